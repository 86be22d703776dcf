import gc
import os
import sys
import threading
import warnings

import numpy as np
import pytest

os.environ.setdefault("NAPARI_CONFIG", "")  # leave the user's settings alone
NO_SCREEN = sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
if NO_SCREEN:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
PATIENCE = 300_000  # milliseconds; a first compilation on a busy machine


def _working():
    return [thread for thread in threading.enumerate() if thread.name.startswith("napari-nlmeans")]


@pytest.fixture
def wait(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)


@pytest.fixture
def threads_end(wait):
    return lambda: wait(lambda: not _working())


@pytest.fixture(scope="session")
def plugins():
    """Only a viewer with a window looks for plugins by itself."""
    from npe2 import PluginManager

    PluginManager.instance().discover()


@pytest.fixture
def viewer(qapp, plugins):
    """A viewer without a window."""
    from napari.components import ViewerModel

    return ViewerModel()


@pytest.fixture
def real_viewer(qtbot, threads_end):
    import napari

    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        pytest.skip("a real viewer needs a screen, such as Xvfb")
    made = napari.Viewer()
    yield made
    if made in napari.Viewer._instances:
        made.close()
    threads_end()


@pytest.fixture
def open_panel(viewer, threads_end):
    opened = []

    def make(kind):
        opened.append(kind(viewer))
        opened[-1].native.resize(300, 700)
        opened[-1].show()
        return opened[-1]

    yield make
    for panel in opened:
        panel.close()
        panel.native.deleteLater()
    threads_end()


@pytest.fixture
def fast(open_panel, monkeypatch):
    """The Denoise panel, set to non-local means, slice by slice, and spared the estimate of the default's time."""
    from napari_nlmeans.plugin.panels.denoise import DenoisePanel
    from napari_nlmeans.plugin.panels.filtering import FilterPanel

    monkeypatch.setattr(DenoisePanel, "timed", FilterPanel.timed)
    panel = open_panel(DenoisePanel)
    panel.nlm.native.click()
    panel.neighbours.follows_advice = False
    return panel


@pytest.fixture(autouse=True)
def _no_work_ahead(request, monkeypatch):
    """Compiling ahead and estimating times cost more than most tests do. Ask for `surveying` to have the latter."""
    from napari_nlmeans.plugin.panels import denoise, filtering

    monkeypatch.setattr(denoise, "compile_ahead", lambda: None)
    if "surveying" not in request.fixturenames:
        monkeypatch.setattr(filtering.FilterPanel, "_survey", lambda panel: None)


@pytest.fixture
def surveying():
    """Panels measure the noise, the time and the spots' width in the background, as they do for users."""


@pytest.fixture
def press(wait):
    """Press a panel's button, wait for the work to end, and return what the panel then says."""

    def click(panel):
        assert panel.call_button.enabled
        panel.call_button.native.click()
        wait(lambda: not panel.worker.busy)
        return panel.status.value

    return click


@pytest.fixture
def pair():
    """Clean and noisy stripes with a square, in any shape that ends in Y and X."""

    def make(*shape, sigma=20.0, seed=0):
        shape = shape or (48, 56)
        y, x = np.indices(shape[-2:])
        plane = 1000 + 300 * (x > shape[-1] // 2) + 100 * np.sin(y / 4) + 200 * ((abs(y - 20) < 6) & (abs(x - 12) < 6))
        clean = np.broadcast_to(plane, shape).astype(np.float32)
        return clean, clean + sigma * np.random.default_rng(seed).standard_normal(shape, np.float32)

    return make


@pytest.fixture
def denoised():
    """The pixels that `denoise` gives, for settings whose verdict is beside the point."""
    from napari_nlmeans import DenoisingWarning, denoise

    def run(*arguments, **settings):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DenoisingWarning)
            return denoise(*arguments, **settings)

    return run


@pytest.fixture
def choose_file(monkeypatch):
    """Answer the file dialogs with a path."""
    from qtpy.QtWidgets import QFileDialog

    def answer(path):
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return answer


class Gated:
    """An array whose reads, off the GUI thread, wait at a gate: a run that lasts as long as a test needs."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.ndim, self.size = (
            array,
            array.shape,
            array.dtype,
            array.ndim,
            array.size,
        )
        self.gate, self.reached = threading.Event(), threading.Event()

    def __getitem__(self, key):
        if threading.current_thread() is not threading.main_thread():
            self.reached.set()
            self.gate.wait(PATIENCE / 1000)
        return self.array[key]


@pytest.fixture
def gated(pair):
    array = Gated(pair()[1])
    yield array
    array.gate.set()


@pytest.fixture(autouse=True, scope="module")
def _collect_on_the_gui_thread():
    """Left to chance, the collector might delete a closed viewer's Qt objects from another test's worker thread."""
    gc.freeze()  # what is there already, which each collection would go through again
    yield
    gc.collect()
    gc.unfreeze()


@pytest.fixture(autouse=True)
def _trust_magicguis_backend(monkeypatch):
    """It checks each new widget's class against a protocol, which takes a quarter of the time to build a panel."""
    monkeypatch.setattr("magicgui.widgets.protocols.assert_protocol", lambda *_: None)
