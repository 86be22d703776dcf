"""For viewing, or for measuring."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

import napari_nlmeans as nlm
from napari_nlmeans.core.workbench import spot_width
from napari_nlmeans.plugin import denoise_layer
from napari_nlmeans.plugin.panels.batch import BatchPanel

MICRONS = {"scale": (0.2, 0.2), "units": ("um", "um")}


@pytest.fixture
def spots():
    rng, points = np.random.default_rng(0), np.zeros((256, 256))
    points[8::16, 8::16] = rng.uniform(250, 500, (16, 16))
    return (100 + gaussian_filter(points, 1.2) + rng.normal(0, 10, points.shape)).astype(np.float32)


def recipe_of(layer):
    return nlm.Recipe.from_dict(layer.metadata["napari_nlmeans"])


def test_the_width_is_offered_in_both_units(viewer, surveying, fast, wait, press, spots):
    viewer.add_image(spots, **MICRONS)
    assert not fast.purpose.box.visible
    fast.purpose.measuring.native.click()
    wait(lambda: fast.purpose.box.value)
    width = spot_width(spots)
    assert fast.purpose.box.number() == width
    assert fast.purpose.units.value == f"pixels = {0.2 * width:.3g} µm"
    assert fast.timed()[0].preserve == width
    press(fast)
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(spots, "nlm", preserve=width))
    assert recipe_of(viewer.layers[-1]).spacing_unit == "micrometer"


def test_a_run_need_not_wait_for_the_offer(viewer, fast, press, pair):
    noisy = viewer.add_image(pair()[1]).data
    fast.purpose.measuring.native.click()
    press(fast)
    assert recipe_of(viewer.layers[-1]).preserve == (spot_width(noisy) or 3)


def test_a_typed_width_stays_as_a_physical_width(viewer, surveying, fast, wait, press, pair):
    viewer.add_image(pair()[1], **MICRONS)
    fast.purpose.measuring.native.click()
    fast.purpose.box.value = "2"
    viewer.add_image(pair()[1], scale=(100, 100), units=("nm", "nm"))
    wait(lambda: "pixels" in fast.purpose.remark.value)
    assert (fast.purpose.box.value, fast.purpose.units.value) == ("4", "pixels = 400 nm")
    fast.purpose.box.value = "-1"
    assert "Width must be above 0" in press(fast)


def test_the_preview_follows(viewer, fast, wait, pair):
    noisy = viewer.add_image(pair()[1]).data
    fast.purpose.put(2.5)
    fast.preview_fields.switch.value = True
    wait(lambda: not fast.preview_fields.busy)
    (part,), _ = fast.preview_fields._wanted
    assert part.choice.preserve == 2.5
    assert fast.preview_fields.split.pictures[0].source.array is noisy


def test_lost_light_is_mended_in_one_click(viewer, fast, wait, press, spots):
    viewer.add_image(spots)
    fast.fields.strength.box.put(3)
    press(fast)
    assert "use For measuring, at a width of" in fast.warning.value
    assert fast.measure_button.visible
    fast.measure_button.native.click()
    wait(lambda: not fast.worker.busy)
    assert fast.purpose.measuring.value
    assert recipe_of(viewer.layers[-1]).preserve == fast.purpose.box.number()
    assert not fast.measure_button.visible


def test_the_panel_follows_a_recipe(viewer, fast, press, pair):
    from napari.layers import Image

    recipe = recipe_of(denoise_layer(Image(pair()[1], **MICRONS), "nlm", preserve=2.5))
    viewer.add_image(pair()[1], scale=(0.1, 0.1), units=("um", "um"))
    fast.follow(recipe)
    press(fast)
    followed = recipe_of(viewer.layers[-1])
    assert (followed.preserve, followed.spacing) == (5, (0.1, 0.1))
    fast.purpose.viewing.native.click()
    press(fast)
    assert recipe_of(viewer.layers[-1]).preserve is None


def test_the_batch_panel_measures(open_panel, press, pair, tmp_path):
    np.save(tmp_path / "a.npy", pair()[1])
    panel = open_panel(BatchPanel)
    panel.files.addItem(str(tmp_path / "a.npy"))
    panel.output.box.value, panel.fields.method.value = str(tmp_path / "results"), "nlm"
    panel.purpose.put(2.5)
    press(panel)
    assert panel.summary.done[0].recipe.preserve == 2.5
