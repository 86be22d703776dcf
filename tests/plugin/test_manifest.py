import subprocess
import sys

import pytest
from magicgui.widgets import Container
from npe2 import PluginManifest
from npe2.manifest.utils import import_python_name

from napari_nlmeans import io, methods, samples
from napari_nlmeans.core.noise.measure.estimators import ESTIMATORS
from napari_nlmeans.core.quality.metrics import METRICS
from napari_nlmeans.plugin import panels
from napari_nlmeans.plugin.widgets.basic import Fold, Note
from napari_nlmeans.plugin.widgets.panel import WIDTH

CONTRIBUTIONS = PluginManifest.from_distribution("napari-nlmeans").contributions
COMMANDS = {command.id: command for command in CONTRIBUTIONS.commands}
REGISTRIES = {"denoiser": methods(), "estimator": ESTIMATORS, "metric": METRICS}


def reachable(menu):
    for item in CONTRIBUTIONS.menus[menu]:
        yield from reachable(item.submenu) if hasattr(item, "submenu") else [item.command]


def descendants(container):
    for widget in container:
        yield widget
        if isinstance(widget, Container):
            yield from descendants(widget)


@pytest.mark.parametrize(("family", "menu"), [("denoiser", "filter"), ("estimator", "measure"), ("metric", "measure")])
def test_the_manifest_has_a_widget_for_each_description(family, menu):
    prefix = f"napari-nlmeans.{family}_"
    listed = {w.command.removeprefix(prefix): w for w in CONTRIBUTIONS.widgets if w.command.startswith(prefix)}
    assert set(listed) == set(REGISTRIES[family]), "add or remove the command, widget and menu entry in napari.yaml"
    for name, widget in listed.items():
        assert widget.display_name.endswith(REGISTRIES[family][name].title)
        assert widget.command in reachable(f"napari/layers/{menu}")
        assert import_python_name(COMMANDS[widget.command].python_name).subject == name


def test_denoise_is_first_and_alone_outside_the_submenus():
    assert CONTRIBUTIONS.widgets[0].display_name == "Denoise"
    top = [*CONTRIBUTIONS.menus["napari/layers/filter"], *CONTRIBUTIONS.menus["napari/layers/measure"]]
    assert [item.command for item in top if hasattr(item, "command")] == ["napari-nlmeans.denoise"]
    in_menus = {*reachable("napari/layers/filter"), *reachable("napari/layers/measure")}
    assert in_menus == {widget.command for widget in CONTRIBUTIONS.widgets}


def test_the_manifest_lists_every_format_and_sample():
    assert {f"*{suffix}" for suffix in io.READ_SUFFIXES} <= set(CONTRIBUTIONS.readers[0].filename_patterns)
    assert set(CONTRIBUTIONS.writers[0].filename_extensions) == set(io.WRITE_SUFFIXES)
    assert {sample.key for sample in CONTRIBUTIONS.sample_data} == set(samples.SAMPLES)


def test_an_unknown_panel_is_no_attribute():
    assert not hasattr(panels, "denoiser_nothing")


@pytest.mark.parametrize("widget", CONTRIBUTIONS.widgets, ids=lambda widget: widget.command.partition(".")[2])
def test_every_panel_fits_the_dock_and_asks_for_an_input(widget, open_panel, press):
    from napari.qt import get_stylesheet

    panel = open_panel(import_python_name(COMMANDS[widget.command].python_name))
    panel.native.setStyleSheet(get_stylesheet("dark"))
    parts = list(descendants(panel))
    for fold in (part for part in parts if isinstance(part, Fold)):
        fold.heading.native.click()
    assert press(panel).startswith(("Open an image first", "Add some files"))
    assert panel.content.minimumSizeHint().width() <= WIDTH - 16  # with room for the scroll bar
    if subject := getattr(panel, "subject", None):
        described = REGISTRIES[widget.command.partition(".")[2].partition("_")[0]][subject]
        assert {described.description, described.citation} <= {part.value for part in parts if isinstance(part, Note)}


def test_a_sample_opens_over_its_hidden_twin(viewer):
    viewer.open_sample("napari-nlmeans", "time_lapse")
    clean, noisy = viewer.layers
    assert (noisy.visible, clean.visible, noisy.axis_labels) == (True, False, ("T", "Y", "X"))
    assert [str(unit) for unit in noisy.units] == ["second", "micrometer", "micrometer"]
    assert noisy.data.shape == clean.data.shape


def test_a_sample_opens_with_a_layer_for_each_channel(viewer):
    viewer.open_sample("napari-nlmeans", "two_channels")
    shown = [(layer.name, layer.colormap.name, layer.blending) for layer in viewer.layers if layer.visible]
    assert shown == [("Nuclei", "magenta", "additive"), ("Cytoplasm", "green", "additive")]
    assert {(layer.axis_labels, *layer.scale) for layer in viewer.layers} == {(("Z", "Y", "X"), 0.32, 0.16, 0.16)}


def test_discovery_and_import_load_no_numba():
    code = (
        "import sys, npe2, napari_nlmeans.plugin as plugin, napari_nlmeans.plugin.layers.files\n"
        "manager = npe2.PluginManager.instance(); manager.discover(); manager.get_manifest('napari-nlmeans')\n"
        "print(plugin.__all__, {'numba', 'qtpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "['denoise_layer'] set()"
