"""The tick for neighbouring slices and frames, and the panel of low_rank."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import napari_nlmeans as nlm
from napari_nlmeans.core.workbench import Settings, make_plan, run
from napari_nlmeans.plugin import panels
from napari_nlmeans.plugin.layers.axes import axes_of
from napari_nlmeans.plugin.panels.compare import ComparePanel
from napari_nlmeans.plugin.panels.denoise import DenoisePanel
from napari_nlmeans.plugin.panels.tune import TunePanel
from napari_nlmeans.plugin.widgets import preview


def test_a_plane_has_no_tick(viewer, fast, pair):
    viewer.add_image(pair()[1])
    assert not fast.neighbours.visible


def textured(*shape, is_still=True):
    """Fine texture, which one plane cannot tell from the noise, and many planes of a still scene can."""
    rng = np.random.default_rng(0)
    scene = gaussian_filter(rng.normal(0, 300, shape[-2:] if is_still else shape), 1.5, axes=(-2, -1))
    return (1000 + scene + rng.normal(0, 20, shape)).astype(np.float32)


@pytest.fixture
def advised(fast):
    fast.neighbours.follows_advice = True
    return fast


def test_it_starts_ticked_where_neighbours_help_and_one_click_goes_back(viewer, surveying, advised, wait, press):
    layer = viewer.add_image(textured(10, 32, 32), axis_labels=tuple("TYX"))
    fields, along = advised.neighbours, advised.inputs.axes.along
    wait(lambda: ": " in fields.note.value)
    assert fields.tick.value
    assert (fields.tick.text, along.value, fields.meaning.visible) == ("Use neighbouring frames", "TYX", False)
    assert fields.note.value.startswith("Neighbouring frames are used: ")
    fields.tick.native.click()
    assert along.value == "YX" and "as you chose" in fields.note.value
    advised.fields.strength.box.value = "0.9"
    press(advised)
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(layer.data, "nlm", axes="TYX", strength=0.9))
    along.value = "TYX"
    assert fields.tick.value


@pytest.mark.parametrize(("axes", "is_still"), [("QYX", True), ("CZYX", True), ("TYX", False)])
def test_a_quick_press_searches_as_along_auto_does(viewer, advised, press, axes, is_still):
    noisy = textured(*(2, 10, 32, 32)[-len(axes) :], is_still=is_still)
    options = {"channel_axis": 0} if "C" in axes else {}
    viewer.add_image(noisy, axis_labels=tuple(axes[-3:]), **options)
    press(advised)
    recipe = nlm.Recipe.fit(noisy, "nlm", axes=axes, along="auto")
    assert viewer.layers[-1].metadata["napari_nlmeans"]["along"] == recipe.along == (axes[-3:] if is_still else "YX")
    assert axes_of(viewer.layers[-1]) == axes[-3:]  # a stack gets no name that nobody gave it


def test_a_methods_own_panel_stays_slice_by_slice(viewer, open_panel, press, pair):
    viewer.add_image(pair(10, 32, 32)[1], axis_labels=tuple("TYX"))
    press(open_panel(panels.denoiser_nlm))
    assert viewer.layers[-1].metadata["napari_nlmeans"]["along"] == "YX"


def test_an_xz_scan_is_shown_and_filtered_in_its_plane(viewer, advised, press, pair, tmp_path):
    noisy = pair()[1]
    nlm.io.write(tmp_path / "xz.ome.tif", nlm.io.Record(noisy[:, None], "ZYX"))
    (layer,) = viewer.open(tmp_path / "xz.ome.tif", plugin="napari-nlmeans")
    assert layer.data.shape[-2:] == noisy.shape and not advised.neighbours.visible
    press(advised)
    assert_allclose(np.squeeze(viewer.layers[-1].data), nlm.denoise(noisy, "nlm"), atol=0.01)


def test_the_search_follows_the_method(viewer, fast, pair):
    viewer.add_image(pair(10, 5, 24, 24)[1], axis_labels=tuple("TZYX"))
    fast.neighbours.tick.native.click()
    for method, along in (("nlm", "TYX"), ("low_rank", "TZYX"), ("nlm", "TYX")):
        fast.fields.method.value = method
        assert fast.inputs.job().along == along


def test_one_click_names_a_stack(viewer, fast, pair):
    layer = viewer.add_image(pair(10, 48, 56)[1])
    fields = fast.neighbours
    assert fields.meaning.visible
    fields.slices.native.click()
    assert (axes_of(layer), fields.tick.text, fields.tick.value) == ("ZYX", "Use neighbouring slices", False)
    fields.tick.native.click()
    assert fast.inputs.job().along == "ZYX"
    fields.frames.native.click()
    assert (axes_of(layer), fast.inputs.job().along) == ("TYX", "TYX")


def test_low_rank_previews_nearby_frames_at_once(viewer, open_panel, wait, pair, monkeypatch):
    layer = viewer.add_image(pair(20, 48, 56)[1], axis_labels=tuple("TYX"))
    panel = open_panel(panels.denoiser_low_rank)
    assert panel.inputs.job().along == "TYX"
    plan = make_plan(layer.data, Settings("low_rank", axes="TYX", along="TYX")).for_one_frame()
    expected, fields = run(plan, layer.data), panel.preview_fields
    fields.switch.value = True
    wait(lambda: not fields.busy)
    monkeypatch.setattr(preview, "region", None)
    viewer.dims.set_current_step(0, 3)
    wait(lambda: not fields.busy)
    box, after = fields.split.pictures[0].box, fields.split.pictures[0].after
    assert box[0] == slice(3, 4)
    assert_allclose(after, expected[box], atol=1e-2)


def test_the_noise_map_lies_over_its_source(viewer, open_panel, wait, pair):
    layer = viewer.add_image(pair(20, 48, 56)[1], axis_labels=tuple("TYX"), scale=(2, 3, 3), translate=(0, 5, 7))
    panel = open_panel(panels.denoiser_low_rank)
    panel.map_button.native.click()
    wait(lambda: not panel.worker.busy)
    added = viewer.layers[-1]
    assert_array_equal(added.data[4], nlm.noise_map(layer.data))
    assert_array_equal(added.extent.world, layer.extent.world)
    assert panel.inputs.layer.value is layer


@pytest.mark.parametrize("axes", ["YX", "TYX", "TZYX"])
def test_compare_and_tune_take_low_rank(viewer, open_panel, press, pair, axes):
    viewer.add_image(pair(*(10, 3)[: len(axes) - 2], 20, 20)[1], axis_labels=tuple(axes))
    tune, compare = open_panel(TunePanel), open_panel(ComparePanel)
    tune.fields.method.value, tune.inputs.axes.along.value = "low_rank", axes
    assert press(tune).startswith("The least error")
    for name, tick in compare.ticks.items():
        tick.value = name == "low_rank"
    compare.inputs.axes.along.value = axes
    press(compare)
    assert np.isfinite(compare.rows[0]["Error"])


def test_best_previews_and_times_its_widest_search(viewer, surveying, open_panel, wait, pair):
    viewer.add_image(pair(10, 3, 20, 20)[1], axis_labels=tuple("TZYX"))
    panel = open_panel(DenoisePanel)
    panel.neighbours.tick.native.click()
    assert len(panel.inputs.job().along) == nlm.methods()["auto"].max_axes
    panel.preview_fields.switch.value = True
    wait(lambda: not panel.preview_fields.busy and "Trying" not in panel.neighbours.note.value)
    assert "full run" in panel.preview_fields.note.value
    assert "sample" in panel.neighbours.note.value
    assert "(" in panel.automatic.text
