import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scenes import photograph

import napari_nlmeans as nlm
from napari_nlmeans import NoiseModel, Recipe
from napari_nlmeans.core.network import weights_name
from napari_nlmeans.core.noise.model import Defects

FLAT = np.random.default_rng(0).normal(1000, 20, (48, 48))
STAR = FLAT + 2000 * (np.arange(48 * 48).reshape(48, 48) == 500)
quiet = pytest.mark.filterwarnings("ignore::napari_nlmeans.DenoisingWarning")


@quiet
@pytest.mark.parametrize(
    "settings", [{"method": "nlm"}, {"method": "nlm", "sigma": 20}, {"method": "learned"}], ids=str
)
def test_hot_pixels_of_a_single_frame_go_when_asked(settings):
    recipe = Recipe.from_json(Recipe.fit(STAR, hot_pixels=True, **settings).to_json())
    assert recipe.apply(STAR).flat[500] < 1100
    assert nlm.denoise(STAR, **settings).flat[500] > 2000
    assert recipe.apply(STAR, hot_pixels=False).flat[500] > 2000


@quiet
def test_known_hot_pixels_can_be_kept_but_not_salt():
    model = NoiseModel(sigma=20, defects=Defects((48, 48), (500,)))
    assert nlm.denoise(STAR, "nlm", noise=model).flat[500] < 1100
    assert nlm.denoise(STAR, "nlm", noise=model, hot_pixels=False).flat[500] > 2000
    salted = np.where(np.random.default_rng(1).random(FLAT.shape) < 0.05, 4095, FLAT)
    assert nlm.denoise(salted, "nlm", hot_pixels=False).max() < 1200


def test_the_weights_are_named_where_they_were_used():
    assert Recipe.fit(FLAT, "nlm").weights == Recipe.fit(FLAT, "learned").weights == weights_name()
    assert Recipe.fit(FLAT, "nlm", sigma=20).weights is None


@pytest.mark.parametrize(("change", "words"), [({"weights": "abc"}, "weights abc"), ({"version": "0.0.1"}, "0.0.1")])
def test_another_maker_is_named(change, words):
    with pytest.warns(UserWarning, match=words):
        replace(Recipe.fit(FLAT, "nlm"), **change).apply(FLAT)


def test_the_places_of_a_fit_stay_with_its_planes():
    detector = {"sigma": 20, "spectrum": [[1, 1], [1, 1]], "fill_values": [0], "saturation": 4095}
    model = NoiseModel(**detector, level_map=[[0.8, 1.2]], uneven=0.2, defects=Defects((48, 48), (500,)))
    recipe = Recipe("nlm", (48, 48), "YX", noise=[model])
    assert recipe.plan(np.stack([FLAT] * 2)).noise[0] == model
    assert recipe.plan(FLAT[:, :30]).noise[0] == NoiseModel(**detector)


@pytest.mark.parametrize("method", ["nlm", "median", "wavelet"])
def test_noise_that_is_right_is_not_blamed(method):
    image = photograph(128) + np.random.default_rng(0).normal(0, 3, (128, 128))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Recipe.fit(image, method).apply(image)
    assert not [each for each in caught if "that was given" in str(each.message)]
    with pytest.warns(nlm.DenoisingWarning, match="too low"):
        nlm.denoise(np.tile(FLAT, (2, 2)), "nlm", sigma=6)


@pytest.mark.parametrize("method", nlm.methods())
def test_the_methods_text_gives_each_paper_a_title(method):
    paragraph, references = Recipe(method).methods_sentence().split("\n\n")
    assert nlm.__version__ in paragraph
    assert ("trained only on simulated" in paragraph) == (method in ("auto", "learned"))
    for line in references.splitlines():
        assert re.search(r"https://doi.org/10\.\S+$|^Xing|^Achddou|chapter \d$", line)


def test_the_methods_text_covers_every_channel():
    tuned = [{"blend": {"learned": 0.75, "half_scale": 0.25}}, {"blend": {"movie": 1.0}}]
    text = Recipe(noise=[NoiseModel(sigma=3), NoiseModel(sigma=7)], tuned=tuned, weights="abc").methods_sentence()
    for part in (
        "channel 0 was Gaussian noise (sigma 3)",
        "channel 1 was Gaussian noise (sigma 7)",
        "75% for the network",
    ):
        assert part in text
    assert "Denoising of diffusion MRI using random matrix theory" in text
