import copy
import json
import math
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_nlmeans as nlm
from napari_nlmeans import Recipe, io

FROZEN = Path(__file__).with_name("format_1.json")  # never edit it: users have files like it


def step(*lead, sigma=20.0, seed=0):
    clean = np.broadcast_to(np.where(np.arange(48) < 24, 1000.0, 1400.0), (*lead, 40, 48))
    return np.rint(clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.uint16)


def stored(recipe):
    def refuse(literal):
        raise AssertionError(f"{literal} is not JSON")

    return Recipe.from_dict(json.loads(recipe.to_json(), parse_constant=refuse))


@pytest.mark.parametrize("method", nlm.methods())
def test_every_method_gives_the_same_pixels_again(method):
    image = step()
    assert_array_equal(stored(Recipe.fit(image, method)).apply(image), nlm.denoise(image, method))


@pytest.mark.parametrize(
    "settings",
    [
        {"patch_sigma": math.inf, "strength": 1.5, "dtype": "uint16"},
        {"axes": "CZYX", "along": "ZYX", "spacing": (None, 3, 1, 1), "patch_size": (1, 3, 3)},
        {"axes": "CTYX", "sigma": [10, 30]},
        {"noise": "rician"},
        {"h": 30},
        {"h": 30, "sigma": 20},
        {"h": 30, "subtract_noise": True},
    ],
    ids=str,
)
def test_settings_survive_storage(settings):
    image = step(2, 3)
    recipe = Recipe.fit(image, "nlm", **settings)
    assert stored(recipe) == recipe
    assert_array_equal(stored(recipe).apply(image), nlm.denoise(image, "nlm", **settings))


def test_format_1_still_opens_and_means_the_same():
    recipe = Recipe.load(FROZEN)
    plan = recipe.plan(step(2, 3))
    assert plan.parameters(1) == {
        "search_size": 5,
        "patch_size": (1, 3, 3),
        "patch_sigma": math.inf,
        "subtract_noise": True,
        "center": "max",
    }
    assert (plan.layout.axes, plan.layout.along, plan.settings.strength, plan.dtype) == ("CZYX", "ZYX", 1.25, np.uint16)
    assert plan.noise.variance(150).tolist() == [109, 400]
    assert plan.noise[0].trends[0].factors == (0.9, 1.1)
    assert recipe.apply(step(2, 3))[1, :, :, :16].std() < 10


def test_a_short_recipe_by_hand_is_a_blind_run():
    recipe = Recipe.from_json('{"format": 1, "method": "nlm", "strength": 2}')
    assert_array_equal(recipe.apply(step()), nlm.denoise(step(), "nlm", strength=2))
    assert Recipe.from_dict(recipe.to_dict()) == recipe


def test_out_progress_and_dask():
    image = step(3)
    recipe, calls = Recipe.fit(image, "nlm"), []
    out = np.zeros(image.shape, np.float32)
    assert recipe.apply(image, out=out, progress=lambda *call: calls.append(call)) is out
    assert calls[-1] == (image.size, image.size)
    lazy = recipe.apply(da.from_array(image, (1, 40, 48)))
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy.compute(), out)


def test_other_data_gets_the_stored_noise_or_a_new_fit():
    recipe, other = Recipe.fit(step(), "nlm", strength=1.5), step(2, sigma=50, seed=1)
    assert recipe.plan(other).noise == recipe.noise
    assert_array_equal(recipe.apply(other, refit=True), nlm.denoise(other, "nlm", strength=1.5))


def test_a_new_fit_keeps_a_named_kind_and_a_level_map():
    assert Recipe.fit(step(), "nlm", noise="rician").plan(step(seed=1), refit=True).noise.kind == "rician"
    ramp = np.random.default_rng(0).normal(0, np.linspace(5, 30, 256), (256, 256))
    recipe = Recipe.fit(ramp, "nlm", noise=nlm.estimate_noise(ramp, varying=True))
    level = recipe.plan(ramp[:, ::-1], refit=True).noise[0].level(ramp.shape)
    assert level[128, 0] > 2 * level[128, -1]


@pytest.mark.parametrize("format_", [1, 2])
@pytest.mark.parametrize("asked", [{"noise": "gaussian"}, {"sigma": 20}, {"noise": nlm.NoiseModel(sigma=20)}], ids=str)
def test_a_new_fit_repeats_what_was_asked(asked, format_):
    stars = step()
    stars[10::10, 10] += 2000
    assert Recipe.fit(stars, "nlm", **asked).noise_request.kind == "gaussian"
    values = Recipe.fit(stars, "nlm", **asked).to_dict()
    if format_ == 1:
        values |= {"format": 1, "noise_request": None}
    assert Recipe.from_dict(values).apply(stars, refit=True)[10::10, 10].min() > 2900


def test_a_level_map_is_not_stretched_over_a_crop():
    ramp = np.random.default_rng(0).normal(0, np.linspace(5, 30, 128), (96, 128))
    model = nlm.estimate_noise(ramp, varying=True)
    recipe, crop = stored(Recipe.fit(ramp, "nlm", noise=model)), ramp[:, :40]
    with pytest.raises(ValueError, match=r"96 x 128.*96 x 40"):
        nlm.denoise(crop, noise=model)
    with pytest.raises(ValueError, match=r"96 x 128.*96 x 40"):
        recipe.apply(crop)
    assert recipe.apply(crop, refit=True).std() < 0.5 * crop.std()
    with pytest.raises(ValueError, match=r"40 x 48.*40 x 30"):
        Recipe.load(FROZEN).apply(step(2, 3)[..., :30])


def test_a_format_1_recipe_with_h_claims_only_the_sigma_that_it_used():
    values = {"format": 1, "method": "nlm", "parameters": {"h": 30}, "noise": [{"kind": "rician", "sigma": 20}]}
    recipe = Recipe.from_dict(values)
    assert_array_equal(recipe.apply(step()), nlm.denoise(step(), "nlm", h=30, sigma=20))
    assert "Rician" not in recipe.methods_sentence()


def test_a_wrong_parameter_in_the_constructor_is_named():
    with pytest.raises(TypeError, match="no parameter 'bogus'"):
        Recipe("nlm", parameters={"bogus": 1}).apply(step())


def test_other_axes_and_channels():
    recipe = Recipe.fit(step(2, 3), "nlm", axes="CZYX", spacing=(1, 3, 1, 1))
    with pytest.raises(ValueError, match=r"noise of 2 channel.*has 3"):
        recipe.plan(step(3, 3))
    assert len(recipe.plan(step(3, 3), refit=True).noise) == 3
    with pytest.raises(ValueError, match="axes CZYX"):
        recipe.plan(step(3), refit=True)
    assert recipe.plan(step(3), refit=True, axes="ZYX").settings.spacing == (3, 1, 1)
    colour = np.moveaxis(step(3), 0, -1)
    assert Recipe.fit(step(5), "nlm", axes="ZYX").plan(colour, refit=True).layout.axes == "YXS"
    with pytest.raises(ValueError, match="needs one Z axis"):
        Recipe.fit(step(5), "nlm", axes="ZYX", along="ZYX").plan(step(), refit=True)


def test_an_8_bit_recipe_does_not_clip_16_bit_data():
    recipe = Recipe.fit((step() // 8).astype(np.uint8), "nlm", dtype="uint8")
    assert recipe.apply(step(), refit=True).max() > 1350


def test_overrides():
    image = step()
    recipe = Recipe.fit(image, "nlm", patch_size=3, center="max")
    assert recipe.plan(image, patch_size=7, center=None).settings.parameters == {"patch_size": 7}
    assert_array_equal(recipe.apply(image, method="gaussian"), nlm.denoise(image, "gaussian"))
    assert_array_equal(recipe.apply(image, h=30), nlm.denoise(image, "nlm", patch_size=3, center="max", h=30))
    with pytest.raises(TypeError, match="Did you mean 'patch_size'"):
        recipe.plan(image, patchsize=3)


def test_a_mask_is_asked_for_again():
    image, mask = step(), np.arange(48) < 30
    recipe = stored(Recipe.fit(image, "nlm", mask=mask))
    with pytest.raises(ValueError, match="made with a mask"):
        recipe.apply(image)
    assert_array_equal(recipe.apply(image, mask=mask), nlm.denoise(image, "nlm", mask=mask))
    assert recipe.plan(image, mask=False).mask is None
    assert "mask=mask" in recipe.as_python()
    assert "--mask" in recipe.as_command()


def test_a_sigma_map_is_asked_for_again():
    image, sigma = step(), np.linspace(10, 30, 48) * np.ones((40, 1))
    recipe = stored(Recipe.fit(image, "nlm", sigma=sigma))
    with pytest.raises(ValueError, match="made with a sigma map"):
        recipe.apply(image)
    assert_array_equal(recipe.apply(image, sigma=sigma), nlm.denoise(image, "nlm", sigma=sigma))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_from_windows_editors(tmp_path, encoding):
    (tmp_path / "r.txt").write_bytes(FROZEN.read_text().replace("\n", "\r\n").encode(encoding))
    assert Recipe.load(tmp_path / "r.txt") == Recipe.load(FROZEN)


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        (["strenght"], 1, "Did you mean 'strength'"),
        (["parameters", "patchsize"], 3, "Did you mean 'patch_size'"),
        (["tuned", 0, "serch_size"], 3, "Did you mean 'search_size'"),
        (["noise", 1, "sigam"], 3, "Did you mean 'sigma'"),
        (["noise", 0, "trends", 0, "factor"], [1], "Did you mean 'factors'"),
        (["format"], 4, "format 4.*Update napari-nlmeans"),
        (["format"], "1", "whole number"),
        (["format"], None, "'format' is missing"),
        (["method"], "nml", "Did you mean 'nlm'"),
        (["strength"], "1,5", "must be a number"),
        (["strength"], math.nan, "finite"),
        (["alpha"], "false", "true or false"),
        (["dtype"], "bool", "integer, float or complex type"),
        (["axes"], "ZYX", "names 3 axes"),
        (["tuned", 0], 5, "tuned must be a mapping of names to values, not 5"),
        (["noise", 0], 5, "mapping"),
    ],
)
def test_mistakes_are_named(tmp_path, where, value, message):
    values = inner = copy.deepcopy(json.loads(FROZEN.read_text()))
    for key in where[:-1]:
        inner = inner[key]
    inner[where[-1]] = value
    (tmp_path / "r.json").write_text(json.dumps(values))
    with pytest.raises(ValueError, match=f"r.json: .*{message}"):
        Recipe.load(tmp_path / "r.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "empty"),
        (b"[1]", "JSON object"),
        (b'{"format": 1,\n"method" "nlm"}', "line 2"),
        (b'{"format": 1, "method": "nlm", "method": "tv"}', "twice"),
        (b'{"format": 4, "novel": 1}', "format 4"),
        (b"\x89\xff\x81abc", "UTF-8"),
    ],
)
def test_what_is_no_recipe(text, message):
    with pytest.raises(ValueError, match=message):
        Recipe.from_json(text)


def test_save_and_images_that_carry_a_recipe(tmp_path):
    recipe = Recipe.load(FROZEN)
    recipe.save(tmp_path / "r.json")
    io.write(tmp_path / "with.tif", io.Record(step(), recipe=recipe.to_dict()))
    io.write(tmp_path / "without.tif", io.Record(step()))
    assert Recipe.load(tmp_path / "r.json") == Recipe.load(tmp_path / "with.tif") == recipe
    with pytest.raises(ValueError, match="carries no recipe"):
        Recipe.load(tmp_path / "without.tif")
    with pytest.raises(ValueError, match="names an image"):
        recipe.save(tmp_path / "without.tif")
    with pytest.raises(FileExistsError):
        recipe.save(tmp_path / "r.json", overwrite=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.json", "with.tif", "without.tif"]


def test_the_script_gives_the_same_pixels(tmp_path):
    image, path = step(3), tmp_path / "it's {a} ) #.tif"
    io.write(path, io.Record(image))
    recipe = Recipe.fit(image, "nlm", patch_sigma=math.inf)
    for script, names in ((recipe.as_python(path), {}), (recipe.as_python(), {"image": image})):
        exec(script, names)
        assert_array_equal(names["denoised"], recipe.apply(image))


def test_the_methods_sentence():
    sentence = Recipe.load(FROZEN).methods_sentence()
    for part in ("along ZYX", "Buades", "napari-nlmeans 0.1.0", "strength 1.25", "gain 2", "in channel 1", "Foi"):
        assert part in sentence
    assert "you can choose" not in sentence
