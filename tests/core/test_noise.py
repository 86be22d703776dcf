"""Noise models, fitted to noise that NumPy made, and what they bring."""

import json

import numpy as np
import pytest
from scenes import ESTIMATORS, blobs, normal, photograph, rms, step
from scipy import ndimage, stats
from skimage import data

import napari_nlmeans as nlm
from napari_nlmeans import NoiseModel
from napari_nlmeans.core.job.insight import estimated_error
from napari_nlmeans.core.workbench import Settings, make_plan, run

FIELD = blobs((256, 256))


def photons(mean, gain=3.0, offset=100.0, read=4.0, seed=0):
    return offset + gain * np.random.default_rng(seed).poisson(mean) + read * normal(np.shape(mean), seed + 1)


@pytest.mark.parametrize("sigma", [5, 10, 25, 50])
def test_weak_texture_on_photographs(sigma):
    images = [data.camera(), data.moon(), data.coins(), data.astronaut()[..., 1]]
    errors = [nlm.estimate_sigma(image + sigma * normal(image.shape)) / sigma - 1 for image in images]
    assert np.abs(errors).mean() < 0.05


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("shape", [(20, 20), (48, 48), (300, 300), (3000,)])
def test_estimators_are_unbiased_on_pure_noise(estimator, shape):
    assert np.mean([nlm.estimate_sigma(normal(shape, seed), estimator) for seed in range(12)]) == pytest.approx(
        1, abs=0.06
    )


def test_white_gaussian_noise_is_recognised():
    for clean in (data.camera(), 200 * FIELD, np.zeros((100, 100))):
        model = nlm.estimate_noise(clean + 20 * normal(clean.shape))
        assert (model.kind, model.correlation, model.suggestion) == ("gaussian", {}, None)
        assert model.variance(50) == pytest.approx(400, rel=0.08)


@pytest.mark.parametrize("spoil", [lambda x: x, lambda x: np.minimum(x, 400), lambda x: np.pad(x, 90)])
def test_gain_offset_and_read_noise(spoil):
    model = nlm.estimate_noise(spoil(photons(200 * FIELD)))
    assert model.kind == "poisson_gaussian"
    assert (model.gain, model.offset, model.sigma) == (
        pytest.approx(3, rel=0.07),
        pytest.approx(100, abs=2),
        pytest.approx(4, rel=0.2),
    )


def test_clipped_blacks_do_not_lower_the_estimate():
    image = np.clip(data.astronaut() + 20 * normal((512, 512, 3)), 0, 255).astype(np.uint8)
    assert nlm.estimate_sigma(image) == pytest.approx(20, rel=0.06)
    assert nlm.estimate_noise(image).variance(128) == pytest.approx(400, rel=0.15)


def test_photon_counting_under_one_photon():
    clean = 0.2 + 1.5 * FIELD
    image = np.random.default_rng(0).poisson(clean).astype(np.uint8)
    assert nlm.estimate_noise(image).gain == pytest.approx(1, rel=0.12)
    result = nlm.denoise(image)
    assert rms(result - clean) < 0.25 * rms(image - clean)
    assert result.mean() == pytest.approx(image.mean(), rel=0.01)


def test_an_even_field_of_few_photons_is_recognised_by_its_skew():
    image = photons(np.ones((48, 48)), 2, read=0)
    assert nlm.estimate_noise(image).gain == pytest.approx(2, rel=0.25)
    assert nlm.denoise(image, "median").mean() - 100 == pytest.approx(image.mean() - 100, rel=0.01)


def test_correlation_along_each_axis():
    noise = normal((257, 256))
    image = 200 * FIELD + 20 * (noise[1:] + noise[:-1]) / np.sqrt(2)
    model = nlm.estimate_noise(image)
    assert list(model.correlation) == ["Y"]
    assert (model.correlation["Y"][0], model.sigma) == (pytest.approx(0.5, abs=0.05), pytest.approx(20, rel=0.08))
    noise = normal((13, 96, 96))
    between = nlm.estimate_noise(noise[1:] + noise[:-1], axes="ZYX").correlation
    assert between == {"Z": pytest.approx((0.5,), abs=0.08)}


@pytest.mark.parametrize("method", ["auto", "nlm"])
def test_correlated_noise_is_not_kept_as_texture(method):
    noise = ndimage.gaussian_filter(normal(FIELD.shape), 0.9)
    image = 200 * FIELD + 20 * noise / noise.std()
    as_white = nlm.denoise(image, method, sigma=nlm.estimate_sigma(image))
    assert rms(nlm.denoise(image, method) - 200 * FIELD) < 0.45 * rms(as_white - 200 * FIELD)


@pytest.mark.parametrize("method", ["auto", "nlm"])
def test_hot_pixels_go_when_asked_and_diffraction_limited_spots_stay(method):
    points = np.zeros((160, 160))
    points[20::40, 20::40] = 1
    spots = ndimage.gaussian_filter(points, 1.0)
    image = photons(20 + 150 * spots / spots.max())
    image[40::40, 40::40] += 600
    assert nlm.denoise(image, method)[40::40, 40::40].min() > 600  # one frame cannot tell them from stars
    result = nlm.denoise(image, method, hot_pixels=True)
    assert np.abs(result[40::40, 40::40] - 160).max() < 15
    assert result[20::40, 20::40].mean() == pytest.approx(160 + 450, rel=0.08)


def rician(clean, sigma):
    return np.hypot(clean + sigma * normal(clean.shape), sigma * normal(clean.shape, 1))


def speckled(clean, looks):
    return clean * np.random.default_rng(0).gamma(looks, 1 / looks, clean.shape)


def peppered(clean, sigma):
    draw = np.random.default_rng(0).random(clean.shape)
    return np.where(draw < 0.025, 0, np.where(draw > 0.975, 255, clean + sigma * normal(clean.shape)))


@pytest.mark.parametrize("method", ["auto", "nlm"])
@pytest.mark.parametrize(
    ("kind", "spoil", "amount", "sigma"),
    [
        ("rician", rician, 25, 25),
        ("speckle", speckled, 9, 1 / 3),
        ("impulse", peppered, 10, 10),
        ("impulse", peppered, 0, 0),
    ],
)
def test_the_right_model_beats_the_gaussian_one(method, kind, spoil, amount, sigma):
    clean = photograph(160)
    image = spoil(clean, amount)
    model = nlm.estimate_noise(image, kind)
    assert model.sigma == pytest.approx(sigma, rel=0.15, abs=0 if sigma else 2)
    right, gaussian = (rms(nlm.denoise(image, method, noise=noise) - clean) for noise in (kind, "gaussian"))
    assert right < 0.9 * gaussian


def test_kinds_are_found_or_suggested():
    model = nlm.estimate_noise(peppered(photograph(160), 10))
    assert (model.kind, model.impulse_values, model.impulse) == ("impulse", (0, 255), pytest.approx(0.05, abs=0.01))
    assert nlm.estimate_noise(rician(200 * FIELD, 10)).suggestion == "rician"
    assert nlm.estimate_noise(speckled(20 + 200 * FIELD, 9)).suggestion == "speckle"
    assert nlm.estimate_noise(photons(200 * FIELD)).suggestion is None


def test_impulses_of_any_value():
    clean, rng = photograph(128), np.random.default_rng(0)
    image = np.where(rng.random(clean.shape) < 0.08, rng.uniform(0, 255, clean.shape), clean + 3 * normal(clean.shape))
    assert rms(nlm.denoise(image, "nlm", noise="impulse") - clean) < 0.35 * rms(image - clean)


@pytest.mark.parametrize("method", ["auto", "nlm", "median", "tv"])
def test_rician_and_speckle_plateaus_keep_their_means(method):
    levels = np.array([20, 40, 200])
    clean = np.repeat(levels, 100) * np.ones((200, 1))
    for kind, image in (("rician", rician(clean, 10)), ("speckle", speckled(clean, 4))):
        means = nlm.denoise(image, method, noise=kind).reshape(200, 3, 100)[..., 20:-20].mean((0, 2))
        np.testing.assert_allclose(means, levels, rtol=0.02)


def test_a_level_that_varies_across_the_image():
    sigma = np.linspace(5, 30, 256) * np.ones((256, 1))
    image = 100 * FIELD + sigma * normal(sigma.shape)
    model = nlm.estimate_noise(image, varying=True)
    assert np.median(np.abs(model.sigma * model.level(image.shape) / sigma - 1)) < 0.06
    mapped, even = (rms(nlm.denoise(image, "nlm", noise=noise) - 100 * FIELD) for noise in (model, "gaussian"))
    assert mapped < 0.7 * even


@pytest.mark.parametrize("sigmas", [np.linspace(5, 30, 60), np.repeat([5.0, 30.0], [23, 37])])
def test_noise_is_followed_along_a_stack_without_flicker(sigmas):
    image = step((64, 64)) + sigmas[:, None, None] * normal((60, 64, 64))
    model = nlm.estimate_noise(image)
    found = (np.sqrt(model.variance(1000)) * model.level(image.shape)).ravel() / sigmas
    assert np.abs(found - 1).max() < 0.1
    assert np.median(np.abs(np.diff(found))) < 0.01
    assert ((nlm.denoise(image, "nlm") - step((64, 64))).std((1, 2)) < 0.35 * sigmas).all()


def test_bleaching_needs_no_trend():
    model = nlm.estimate_noise(photons(np.geomspace(200, 20, 20)[:, None, None] * (0.1 + blobs((96, 96)))), axes="TYX")
    assert (model.trends, model.gain) == ((), pytest.approx(3, rel=0.07))


def test_colour_samples_may_have_different_levels():
    clean = np.stack([photograph(96)] * 3, -1)
    errors = (nlm.denoise(clean + (5, 15, 40) * normal(clean.shape), "nlm") - clean).std((0, 1))
    assert (errors < (4.5, 9, 18)).all()


@pytest.mark.parametrize(("method", "parameters"), [("nlm", {}), ("collaborative", {}), ("gaussian", {"width": 1.5})])
def test_the_error_is_estimated_without_a_reference(method, parameters):
    clean = data.camera()[:256, 100:356] / 4
    image = photons(clean)
    plan = make_plan(image, Settings(method, parameters=parameters))
    estimate = estimated_error(plan, image, noise=nlm.ChannelNoise([NoiseModel("poisson_gaussian", 4, 3, 100)]))
    assert estimate == pytest.approx(rms(run(plan, image) - 100 - 3 * clean) ** 2, rel=0.3)


def test_models_survive_json():
    image = step((64, 64)) + np.linspace(5, 30, 8)[:, None, None] * normal((8, 64, 64))
    model = nlm.estimate_noise(image, varying=True)
    assert model.trends
    assert NoiseModel.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False))) == model
    with pytest.raises(ValueError, match="Did you mean 'sigma'"):
        NoiseModel.from_dict({"sigm": 1})


@pytest.mark.parametrize(
    ("model", "mean", "variance"),
    [
        (7, 50, 49),
        (NoiseModel("poisson_gaussian", sigma=3, gain=2, offset=10), 50, 89),
        (NoiseModel("rician", 30), *stats.rice.stats(50 / 30, scale=30)),
        (NoiseModel("speckle", 0.4), 50, 400),
        (NoiseModel("impulse", impulse=0.1, impulse_values=(0, 100)), 50, 250),
        (NoiseModel(sigma=7, correlation={"X": (0.4,)}), 50, 49),
    ],
)
def test_add_noise(model, mean, variance):
    clean = np.full((400, 400), 50, np.uint8)
    noisy = nlm.add_noise(clean, model, seed=3)
    assert (noisy.mean(), noisy.var()) == (pytest.approx(mean, rel=0.005), pytest.approx(variance, rel=0.03))
    np.testing.assert_array_equal(noisy, nlm.add_noise(clean, model, seed=3))
    assert (noisy != nlm.add_noise(clean, model, seed=4)).any()
    if isinstance(model, NoiseModel) and model.kind != "impulse":
        assert model.variance(50) == pytest.approx(variance)
        neighbours = np.corrcoef(noisy[:, 1:].ravel(), noisy[:, :-1].ravel())[0, 1]
        assert neighbours == pytest.approx(model.correlation.get("X", [0])[0], abs=0.02)


@pytest.mark.parametrize("width", [(0, 0.8), (0.7, 0.7)])
def test_correlation_is_found_in_an_image_without_flat_areas(width):
    """Here coarse noise cannot be told from the texture, so the model may hold less of it, and never more."""
    texture = ndimage.gaussian_filter(normal((384, 384), 5), 3)
    noise = ndimage.gaussian_filter(normal(texture.shape), width)
    noise /= noise.std()
    model = nlm.estimate_noise(40 * texture / texture.std() + 10 * noise)
    truth = np.mean(noise[1:] * noise[:-1]), np.mean(noise[:, 1:] * noise[:, :-1])
    for axis, correlation in zip("YX", truth, strict=True):
        assert correlation - 0.15 < model.correlation.get(axis, [0])[0] < correlation + 0.07
    assert 7.5 < model.sigma < 10.5


@pytest.mark.parametrize(("side", "count", "width"), [(64, 20, 0.8), (128, 200, 1.0), (256, 800, 1.0)])
def test_a_field_of_spots_is_not_taken_for_correlated_noise(side, count, width):
    points = np.zeros((side, side))
    points[tuple(np.random.default_rng(1).integers(0, side, (2, count)))] = 1
    spots = 100 * 2 * np.pi * width**2 * ndimage.gaussian_filter(points, width)
    image = photons(10 + spots)
    assert nlm.estimate_noise(image).correlation == {}
    assert np.mean((nlm.denoise(image) - 130)[points > 0]) == pytest.approx(3 * spots[points > 0].mean(), rel=0.1)


def test_the_error_estimate_holds_at_about_one_photon():
    clean = 0.3 + 1.5 * FIELD
    image = np.random.default_rng(0).poisson(clean).astype(float)
    plan = nlm.Recipe("gaussian", noise=(NoiseModel("poisson_gaussian", gain=1),), tuned=({"amount": 1.5},)).plan(image)
    assert estimated_error(plan, image) == pytest.approx(rms(run(plan, image) - clean) ** 2, rel=0.25)


def test_a_model_whose_trend_does_not_fit_the_image_warns():
    image = step((64, 64)) + np.linspace(5, 30, 8)[:, None, None] * normal((8, 64, 64))
    with pytest.warns(UserWarning, match="changes along a stack of 8") as caught:
        nlm.denoise(image[:2], "nlm", noise=nlm.estimate_noise(image))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", ["rician", "speckle"])
def test_magnitude_kinds_refuse_signed_data(kind):
    with pytest.raises(ValueError, match="much of this image is negative"):
        nlm.denoise(step() - 1200 + 20 * normal((48, 48)), "nlm", noise=kind)


def test_the_truth_passes_as_the_result_of_rician_noise():
    clean = 200 * FIELD
    found = nlm.method_noise(rician(clean, 20), clean, noise="rician")
    assert (found.level, found.whiteness) == pytest.approx((1, 1), abs=0.06)
    assert found.describe() == "What was removed looks like noise."
