import pytest
from numpy.testing import assert_array_equal
from stacks import camera_frame

import napari_nlmeans as nlm
from napari_nlmeans import Recipe
from napari_nlmeans.core.job import planning

FRAME, MAPS = camera_frame()
CAMERA = nlm.NoiseModel.from_camera(*MAPS)


@pytest.fixture(scope="module")
def recipe():
    return Recipe.fit(FRAME, "nlm", noise=CAMERA)


def test_the_maps_are_not_stored(recipe):
    assert Recipe.from_json(recipe.to_json()) == recipe
    for each in (recipe, Recipe("nlm", noise=nlm.ChannelNoise([CAMERA]))):
        assert each.to_dict()["used_camera_maps"]
        assert each.to_dict()["noise"][0]["camera"] is None


def test_it_runs_with_the_camera_and_its_stored_tuning(recipe, monkeypatch):
    with pytest.raises(ValueError, match="from_camera"):
        recipe.apply(FRAME)
    expected = nlm.denoise(FRAME, "nlm", noise=CAMERA)
    monkeypatch.delattr(planning, "_tune")
    assert_array_equal(recipe.apply(FRAME, noise=CAMERA), expected)


def test_its_texts_show_where_the_maps_go(recipe):
    names = dict(zip(("offset", "gain", "variance"), MAPS, strict=True), image=FRAME)
    exec(recipe.as_python(), names)
    assert_array_equal(names["denoised"], nlm.denoise(FRAME, "nlm", noise=CAMERA))
    assert "--camera-gain GAIN_FILE" in recipe.as_command()
    assert "calibrated for each pixel" in recipe.methods_sentence()


def test_numbers_are_stored_and_a_refit_needs_no_camera(recipe):
    from_numbers = Recipe.fit(FRAME, "nlm", noise=nlm.NoiseModel.from_camera(100, 2, 5))
    assert not from_numbers.used_camera_maps
    assert from_numbers.plan(FRAME).noise[0].gain == 2
    for each in (recipe, from_numbers):
        (model,) = each.plan(FRAME, refit=True).noise
        assert model.kind == "poisson_gaussian" and model.camera is None and model.gain != 2
