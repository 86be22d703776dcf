import logging

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.batch import run_batch
from napari_nlmeans.core.workbench import Settings, choose_along

pytestmark = pytest.mark.filterwarnings("ignore::napari_nlmeans.DenoisingWarning")


def scene(*widths, shape=(20, 40, 40)):
    rng = np.random.default_rng(0)
    truth = gaussian_filter(rng.normal(size=shape), (*widths, 1.5, 1.5))
    truth = 100 + 20 * truth / truth.std()
    return (truth + rng.normal(0, 10, shape)).astype(np.float32), truth


STILL, UNRELATED = scene(30), scene(0)


@pytest.mark.parametrize(("stack", "along"), [(STILL, "TYX"), (UNRELATED, "YX")])
def test_neighbours_are_used_where_they_pay(stack, along, caplog):
    image, truth = stack
    results = {each: nlm.denoise(image, "nlm", axes="TYX", along=each) for each in ("YX", "TYX")}
    gain = 10 * np.log10(np.mean((results["YX"] - truth) ** 2) / np.mean((results["TYX"] - truth) ** 2))
    assert choose_along(image, Settings("nlm", "TYX")).decibels == pytest.approx(gain, abs=1.5)
    with caplog.at_level(logging.INFO, "napari_nlmeans"):
        assert_array_equal(nlm.denoise(image, "nlm", axes="TYX", along="auto"), results[along])
    assert "eighbouring frames" in caplog.text


@pytest.mark.parametrize(
    ("settings", "along"),
    [
        ({}, "QYX"),
        ({"axes": "ZYX", "modality": "MR"}, "ZYX"),
        ({"axes": "TYX", "modality": "MR"}, "YX"),
        ({"axes": "TYX", "modality": "MR", "diffusion": True}, "TYX"),
        ({"axes": "TYX", "method": "learned"}, "YX"),
        ({"axes": "TYX", "parameters": {"h": 8}}, "TYX"),
        ({"axes": "TYX", "sigma": 10, "mask": np.arange(40) < 25}, "TYX"),
    ],
    ids=str,
)
def test_what_may_be_used(settings, along):
    choice = choose_along(STILL[0], Settings(**{"method": "nlm", **settings}))
    assert (choice.along, choice.uses_neighbours) == (along, along != "YX")
    assert ("Time is left out" in choice.reason) == (along == "YX" and "modality" in settings)


def test_a_scanners_series_of_volumes_still_uses_its_slices(tmp_path):
    io.write(tmp_path / "bold.nii", io.Record(scene(30, 30, shape=(3, 12, 32, 32))[0], "TZYX"))
    (outcome,) = run_batch(tmp_path / "bold.nii", tmp_path / "out", "nlm", along="auto").done
    assert outcome.recipe.along == "ZYX"
    assert "Neighbouring slices are used" in outcome.message


def test_complex_channels_and_a_preset():
    image = np.stack([STILL[0] + 1j * STILL[0][::-1]] * 2)
    preset = nlm.Recipe.from_dict({"format": 3, "method": "nlm", "axes": "CTYX", "along": "auto"})
    assert preset.plan(image).layout.along == "TYX"


@pytest.mark.parametrize("name", ["calcium_imaging", "calcium_mouse"])
def test_a_real_dim_movie_goes_along_time(name, data):
    assert choose_along(tifffile.imread(data / "stacks" / f"{name}.tif"), Settings(axes="TYX")).uses_neighbours
