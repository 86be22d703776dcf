"""Recipes that earlier releases wrote open whole, and still denoise. Never edit their files."""

import json
from pathlib import Path

import numpy as np
import pytest
from frozen_cases import IMAGES, RUNS

from napari_nlmeans import Recipe, io

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released_runs.json").read_text("utf-8"))
FORMAT_2 = json.loads((HERE / "format_2.json").read_text("utf-8"))


def holds(new, old):
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def roughness(image):
    return np.nanmedian(np.abs(np.diff(image.astype(float), axis=min(image.ndim - 1, 1))))


@pytest.mark.filterwarnings("ignore:The recipe was made", "ignore::napari_nlmeans.DenoisingWarning")
@pytest.mark.parametrize(
    ("name", "stored"),
    [pytest.param(run[0], stored, id=f"{run[0]}-{run[1]}") for run, stored in zip(RUNS, RELEASED, strict=True)],
)
def test_format_1_opens_whole_and_denoises(name, stored):
    recipe = Recipe.from_dict(stored)
    migrated = ("format", "tuned") if stored["method"] == "auto" else ("format",)
    assert holds(recipe.to_dict(), {key: value for key, value in stored.items() if key not in migrated})
    assert roughness(recipe.apply(IMAGES[name])) < 0.8 * roughness(IMAGES[name])


@pytest.mark.parametrize("name", ["format_2.json", "format_2.tif"])
def test_format_2_opens_whole_and_its_blurs_become_the_network(name):
    recipe = Recipe.load(HERE / name)
    assert holds(recipe.to_dict(), {key: value for key, value in FORMAT_2.items() if key not in ("format", "tuned")})
    assert recipe.tuned == (
        {
            "effort": "lean",
            "blend": pytest.approx({"collaborative": 0.116, "half_scale": 0.388, "learned": 0.482}, 0.02),
        },
        {
            "effort": "lean",
            "blend": pytest.approx({"collaborative": 0.307, "half_scale": 0.388, "learned": 0.306}, 0.02),
        },
    )
    assert Recipe.from_dict(recipe.to_dict()) == recipe
    assert "network" not in recipe.methods_sentence()  # the run that it tells of had none


@pytest.mark.filterwarnings("ignore::napari_nlmeans.DenoisingWarning")
def test_format_2_denoises_and_says_that_the_pixels_may_differ():
    image = io.read(HERE / "format_2.tif")[0].array
    with pytest.warns(UserWarning, match="The recipe was made"):
        assert roughness(Recipe.load(HERE / "format_2.tif").apply(image)) < 0.5 * roughness(image)


@pytest.mark.parametrize("format_", [1, 2])
def test_a_blend_that_was_given_is_migrated_too(format_):
    values = {
        "format": format_,
        "method": "auto",
        "parameters": {"blend": {"blur_1": 0.25, "blur_2": 0.25, "raw": 0.5}},
    }
    assert Recipe.from_dict(values).parameters == {"blend": {"learned": 0.5, "raw": 0.5}}
    with pytest.raises(ValueError, match="blur_1"):
        Recipe.from_dict({**values, "format": 3})
