"""What a user meets in an ordinary session: channels, a small screen, names and words."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTabBar

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.plugin.panels.tune import TunePanel
from napari_nlmeans.plugin.widgets.basic import NumberBox


def test_channels_are_previewed_in_their_colours(viewer, fast, wait, pair):
    a, b = viewer.add_image(np.stack([pair(sigma=5)[1], pair(sigma=40)[1]]), channel_axis=0, name=["a", "b"])
    viewer.layers.select_all()
    fields = fast.preview_fields
    fields.switch.value, fields.divider.value = True, 0
    wait(lambda: not fields.busy)
    assert [layer.blending for layer in fields.split.layers] == ["translucent", "additive"]
    for channel, preview in zip((a, b), fields.split.layers, strict=True):
        assert preview.colormap.name == channel.colormap.name
        assert_array_equal(preview.data, nlm.denoise(channel.data, "nlm"))

    viewer.layers.selection.active, fast.all_layers.value = b, False
    wait(lambda: not fields.busy)
    assert_array_equal([layer.data for layer in fields.split.layers], [a.data, nlm.denoise(b.data, "nlm")])
    a.visible = False
    wait(lambda: not fields.busy)
    assert [layer.name for layer in viewer.layers] == ["a", "b", "Preview", "Divider"]


def test_a_grid_has_before_and_after_in_tiles_of_their_own(viewer, fast, wait, pair):
    noisy, fields = viewer.add_image(pair()[1], name="a").data, fast.preview_fields
    fields.switch.value = True
    wait(lambda: not fields.busy)
    viewer.canvas.grid.enabled = True
    wait(lambda: not fields.busy)
    assert [layer.name for layer in viewer.layers] == ["a", "Preview"]
    assert_array_equal(fields.split.layer.data, nlm.denoise(noisy, "nlm"))
    viewer.canvas.grid.enabled = False
    wait(lambda: not fields.busy)
    assert "Divider" in viewer.layers


def test_tune_starts_from_the_method_in_use(viewer, fast, open_panel, pair):
    assert open_panel(TunePanel).fields.method.value == "nlm"
    viewer.add_image(pair(3, 32, 32)[1], axis_labels=tuple("ZYX"))
    fast.inputs.axes.search("ZYX")
    fast.automatic.native.click()
    tune = open_panel(TunePanel)
    assert (tune.fields.method.value, tune.inputs.job().along) == ("auto", "ZYX")
    fast.nlm.native.click()
    assert tune.fields.method.value == "nlm"


@pytest.mark.parametrize("axes", ["YX", "ZYX"])
def test_pixel_sizes_that_naparis_reader_drops_are_saved(viewer, fast, press, pair, tmp_path, axes):
    noisy = pair(*(5, 48, 56)[-len(axes) :])[1]
    metadata = {"axes": axes, "spacing": 2.0, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", noisy, imagej=True, resolution=(4, 4), metadata=metadata)
    (source,) = viewer.open(tmp_path / "a.tif", plugin="napari")
    press(fast)
    result = viewer.layers[-1]
    assert_array_equal(result.scale, source.scale)
    result.save(str(tmp_path / "b.tif"), plugin="napari-nlmeans")
    (saved,), (original,) = io.read(tmp_path / "b.tif"), io.read(tmp_path / "a.tif")
    assert (saved.axes, saved.spacing, saved.units) == (axes, (2, 0.25, 0.25)[-len(axes) :], original.units)


def test_panels_share_the_dock_as_tabs(real_viewer, qtbot):
    first, _ = real_viewer.window.add_plugin_dock_widget("napari-nlmeans", "Denoise")
    second, _ = real_viewer.window.add_plugin_dock_widget("napari-nlmeans", "Compare methods")
    qtbot.waitUntil(lambda: second in first.parentWidget().tabifiedDockWidgets(first))
    qtbot.waitUntil(lambda: not second.visibleRegion().isEmpty())
    (bar,) = (bar for bar in first.parentWidget().findChildren(QTabBar) if bar.tabText(0) == "Denoise")
    assert (bar.tabText(1), bar.elideMode()) == ("Compare methods", Qt.TextElideMode.ElideNone)


def test_one_plain_line_and_names_that_tell_runs_apart(viewer, fast, press, pair):
    viewer.add_image(pair(sigma=2520)[1], name="a")
    assert press(fast).partition(" s: ")[2].startswith("denoised with Non-local means. The check ")
    assert fast.details_fold.visible and not fast.details.visible
    assert "sigma 2" in fast.details.value and "e+0" not in fast.details.value
    press(fast)
    fast.fields.strength.box.value = "0.8"
    fast.purpose.put(3)
    press(fast)
    endings = [layer.name.removeprefix("a denoised ") for layer in viewer.layers[1:]]
    assert endings == [
        "(Non-local means)",
        "(Non-local means, run 2)",
        "(Non-local means, for measuring, strength 0.8)",
    ]


@pytest.mark.parametrize(
    ("typed", "key", "expected"),
    [("2x0", "Up", 21), ("0,25", "Down", 0.24), ("3e-6", "Up", 4e-6), ("5", "PageUp", 15), ("0", "Down", 0)],
)
def test_a_number_box_steps_and_takes_no_letters(qtbot, typed, key, expected):
    box = NumberBox("Sigma")
    qtbot.keyClicks(box.native, typed)
    qtbot.keyClick(box.native, getattr(Qt.Key, f"Key_{key}"))
    assert box.number() == expected
