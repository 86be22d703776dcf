"""Inputs that break denoisers, over every method and estimator."""

import dask.array as da
import numpy as np
import pytest
from scenes import ESTIMATORS, METHODS, VOLUMETRIC, noisy_step, normal, rms, step

import napari_nlmeans as nlm
from napari_nlmeans.core.plan import tiling

every_method = pytest.mark.parametrize("method", METHODS)
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)
NOISY = noisy_step()
FLAT = np.s_[..., :14]  # of the step's low side


@every_method
def test_types_give_the_same_result(method):
    expected = nlm.denoise(NOISY.astype(np.float32), method)
    assert expected.dtype == np.float32
    assert expected[:, 34:].mean() - expected[FLAT].mean() == pytest.approx(400, abs=4)
    assert expected[FLAT].std() < 14
    for dtype, result_type in [("u2", "f4"), (">u2", "f4"), (">f4", "f4"), ("f2", "f4"), ("i4", "f8"), ("f8", "f8")]:
        result = nlm.denoise(NOISY.astype(dtype), method)
        assert result.dtype == result_type
        assert rms(result - expected) < 0.05


@every_method
@pytest.mark.parametrize(
    ("scale", "shift", "dtype"), [(1e-6, 0, "f4"), (1e6, 0, "f4"), (1, -30000, "i2"), (1, 64000, "u2"), (1, 1e12, "f8")]
)
def test_results_scale_and_shift(method, scale, shift, dtype):
    result = nlm.denoise((NOISY * scale + shift).astype(dtype), method)
    assert rms((result.astype(float) - shift) / scale - nlm.denoise(NOISY, method)) < 0.1


@every_method
def test_memory_layouts(method):
    expected = nlm.denoise(NOISY, method)
    locked = NOISY.copy()
    locked.flags.writeable = False
    for image in (np.asfortranarray(NOISY), np.repeat(NOISY, 2, 1)[:, ::2], NOISY[::-1].copy()[::-1], locked):
        np.testing.assert_array_equal(nlm.denoise(image, method), expected)
        np.testing.assert_array_equal(image, NOISY)


@every_method
def test_axes_of_length_one_change_nothing(method):
    expected = nlm.denoise(NOISY, method)
    np.testing.assert_array_equal(nlm.denoise(NOISY[None], method), expected[None])
    np.testing.assert_array_equal(nlm.denoise(NOISY[..., None], method), expected[..., None])
    np.testing.assert_array_equal(nlm.denoise(NOISY[None], method, axes="ZYX", along="ZYX"), expected[None])
    row = noisy_step((100,))
    signal = nlm.denoise(row, method)
    assert signal[:30].std() < 0.9 * row[:30].std()  # beside so high a step, the best Gaussian blur leaves 0.8
    np.testing.assert_array_equal(nlm.denoise(row[None], method), signal[None])
    np.testing.assert_array_equal(nlm.denoise(row[:, None], method), signal[:, None])


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (2,), (3, 3), (2, 50), (50, 2), (5, 5, 3), (9, 9), (2, 2, 2, 7, 5)])
def test_tiny_shapes(method, shape):
    image = 1000 + 20 * normal(shape)
    for sigma in (None, 20):
        result = nlm.denoise(image, method, sigma=sigma)
        assert result.shape == shape
        assert np.abs(result - 1000).max() <= np.abs(image - 1000).max() + 10


@every_method
def test_odd_large_shape(method):
    image = noisy_step((513, 517))
    small = {"patch_size": 3, "search_size": 5} if method == "nlm_direct" else {}
    result = nlm.denoise(image, method, sigma=20, **small)
    assert rms((result - step(image.shape))[:, np.r_[:240, 280:517]]) < 14


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.zeros((0, 5)), "empty"),
        (NOISY > 1200, "boolean"),
        (NOISY.astype(object), "object"),
        (np.array(["a"]), "not numeric"),
        (3.0, "single number"),
    ],
)
def test_refusals(image, cause):
    calls = [lambda m=m: nlm.denoise(image, m) for m in METHODS]
    calls += [lambda e=e: nlm.estimate_sigma(image, e) for e in ESTIMATORS]
    calls += [lambda: nlm.estimate_noise(image), lambda: nlm.mse(image, image), lambda: nlm.add_noise(image, 1)]
    for call in calls:
        with pytest.raises((TypeError, ValueError), match=cause):
            call()


def with_gaps():
    for where, value in [((10, 10), np.nan), ((30, 40), np.inf), ((0, 0), -np.inf), (np.s_[:6], np.nan)]:
        image = NOISY.copy()
        image[where] = value
        yield image


@every_method
def test_missing_values_stay_and_do_not_spread(method):
    whole = nlm.denoise(NOISY, method)
    for image in with_gaps():
        result, known = nlm.denoise(image, method), np.isfinite(image)
        np.testing.assert_array_equal(result[~known], image[~known])
        assert rms(result[known] - whole[known]) < 5
    assert np.isnan(nlm.denoise(np.full((20, 20), np.nan), method)).all()


@every_method
@pytest.mark.parametrize(
    "image", [np.full((48, 48), 7.5), np.zeros((48, 48)), step(), np.add.outer(*[np.arange(48.0)] * 2)]
)
def test_noise_free_images_come_back(method, image):
    # The network has no fit to tell it that there is no noise, and so comes only near.
    allowed = 1e-3 + (method == "learned") * 2e-3 * np.ptp(image)
    np.testing.assert_allclose(nlm.denoise(image, method), image, atol=allowed)


def padded_and_saturated():
    yield np.hstack([NOISY, np.zeros((48, 96))])
    yield np.pad(NOISY, 18, constant_values=1000)
    yield np.minimum(np.hstack([NOISY, 2000 + NOISY, 2000 + NOISY]), 2047)


@every_estimator
def test_estimators_on_hard_inputs(estimator):
    expected = nlm.estimate_sigma(NOISY, estimator)
    assert isinstance(expected, float)
    assert expected == pytest.approx(20, rel=0.1)
    for image in (NOISY.astype(">u2"), np.asfortranarray(NOISY), NOISY[None], NOISY[..., None], NOISY + 1e12):
        assert nlm.estimate_sigma(image, estimator) == pytest.approx(expected, rel=1e-4)
    for scale in (1e-6, 1e6):
        assert nlm.estimate_sigma(NOISY * scale, estimator) == pytest.approx(expected * scale, rel=1e-3)
    for image in (*with_gaps(), *padded_and_saturated()):
        assert nlm.estimate_sigma(image, estimator) == pytest.approx(20, rel=0.12)
    for image in (np.zeros((48, 48)), np.full((48, 48), 3), step(), np.full((9, 9), np.nan), np.ones((1, 1))):
        assert nlm.estimate_sigma(image, estimator) == 0
    for shape in ((3, 3), (1, 100), (2000,), (5, 200), (12, 12)):
        assert nlm.estimate_sigma(20 * normal(shape), estimator) == pytest.approx(
            20, rel=0.5 if np.prod(shape) <= 144 else 0.2
        )


def test_the_model_ignores_padding_and_saturation():
    for image in padded_and_saturated():
        model = nlm.estimate_noise(image)
        assert (model.kind, model.correlation) == ("gaussian", {})
        assert model.sigma == pytest.approx(20, rel=0.1)


CHANNELS = np.stack([noisy_step(sigma=sigma, seed=sigma) for sigma in (2, 10, 50)])


@every_estimator
def test_one_estimate_per_channel_which_the_denoiser_accepts(estimator):
    sigmas = nlm.estimate_sigma(CHANNELS, estimator, axes="CYX")
    np.testing.assert_allclose(sigmas, (2, 10, 50), rtol=0.13)
    last = np.moveaxis(CHANNELS, 0, -1)
    result = nlm.denoise(last, "nlm", axes="YXC", sigma=nlm.estimate_sigma(last, estimator, axes="YXC"))
    for channel, sigma in enumerate(sigmas):
        np.testing.assert_allclose(result[..., channel], nlm.denoise(CHANNELS[channel], "nlm", sigma=sigma), atol=1e-3)


@every_method
def test_channels_do_not_mix(method):
    """An object in one channel makes `auto` keep the light there in the others. It never takes their values."""
    models = nlm.estimate_noise(CHANNELS, axes="CYX")
    result = nlm.denoise(CHANNELS, method, axes="CYX", noise=models)
    for channel, image in enumerate(CHANNELS):
        alone = nlm.denoise(image, method, noise=nlm.estimate_noise(image))
        if method == "auto":
            assert rms(result[channel] - alone) < 0.2 * models[channel].sigma
        else:
            np.testing.assert_array_equal(result[channel], alone)


@every_method
def test_a_sigma_map_is_honoured(method):
    sigma = np.where(np.arange(96) < 48, 5.0, 30.0) * np.ones((64, 1))
    sigma[:12, :12] = 0
    stripes = 100 + 20 * (np.arange(64) // 8 % 2)[:, None]  # above the weak noise, and under the strong
    image = stripes + sigma * normal(sigma.shape)
    result = nlm.denoise(image, method, sigma=sigma)
    np.testing.assert_allclose(result[:12, :12], image[:12, :12], atol=1e-4)
    assert rms((result - stripes)[:, 54:]) < 0.6 * 30
    if method not in ("mean", "median", "gaussian"):  # these have one width for the whole image
        assert rms((result - stripes)[16:, :40]) < 0.8 * 5


@every_method
def test_bright_outliers_leave_no_trace_far_away(method):
    calm = (100 + 20 * normal((64, 4096))).astype(np.float32)
    strip = calm.copy()
    strip[::3, :40:3] = 1e9
    fixed = {
        "auto": {"blend": {"half_scale": 1, "learned": 1}},
        "nlm_direct": {"patch_size": 3, "search_size": 3},
        "mean": {"size": 3},
        "median": {"size": 3},
        "gaussian": {"width": 1},
    }.get(method, {})
    # Not against a crop: its groups are summed in other bands, and that rounding can swap a patch in the next pass.
    disturbed, expected = (nlm.denoise(image, method, sigma=20, **fixed) for image in (strip, calm))
    assert np.isfinite(disturbed).all()
    np.testing.assert_allclose(disturbed[:, -256:], expected[:, -256:], atol=1e-3)


@every_method
def test_tiles_chunks_and_threads_leave_no_seams(method, monkeypatch):
    image = np.random.default_rng(0).poisson(step((150, 170)) / 100).astype(np.float32)
    image[70:75, 80:90] = np.nan
    noise = nlm.NoiseModel("poisson_gaussian", gain=1, hot_pixels=True, correlation={"X": (0.1,)})
    settings = {"patch_size": 3, "search_size": 5} if method == "nlm_direct" else {}
    whole = nlm.denoise(image, method, noise=noise, threads=1, **settings)
    lazy = nlm.denoise(da.from_array(image, (64, 47)), method, noise=noise, **settings)
    np.testing.assert_allclose(lazy.compute(), whole, atol=2e-3)
    monkeypatch.setattr(tiling, "tile_shape", lambda *_, **__: (77, 61))
    tiled = [nlm.denoise(image, method, noise=noise, threads=threads, **settings) for threads in (1, 3)]
    np.testing.assert_array_equal(*tiled)
    np.testing.assert_allclose(tiled[0], whole, atol=2e-3)


@every_method
def test_photon_plateaus_keep_their_means(method):
    photons = np.array([1, 5, 50, 500])
    image = 100 + 2 * np.random.default_rng(1).poisson(np.repeat(photons, 96) * np.ones((128, 1)))
    small = {"patch_size": 3, "search_size": 7} if method == "nlm_direct" else {}
    result = nlm.denoise(image.astype(np.uint16), method, **small)
    before, after = ((a.reshape(128, 4, 96)[..., 20:-20] - 100) / 2 for a in (image, result))
    np.testing.assert_allclose(after.mean((0, 2)), before.mean((0, 2)), rtol=0.01)
    assert (after.std((0, 2)) < 0.7 * np.sqrt(photons)).all()


def test_a_rician_phantom_has_one_sigma_however_it_is_cut():
    inside = np.hypot(*np.mgrid[-64:64, -64:64]) < 44
    image = nlm.add_noise(100.0 * inside, nlm.NoiseModel("rician", 10), seed=0)
    for version in (image, image[34:94, 34:94], image * inside):
        assert nlm.estimate_noise(version, "rician").sigma == pytest.approx(10, rel=0.06)


@every_method
def test_upsampled_noise_is_removed(method):
    image = step() + 20 * np.kron(normal((24, 24)), np.ones((2, 2)))
    model = nlm.estimate_noise(image)
    assert [model.correlation[axis][0] for axis in "YX"] == pytest.approx([0.5, 0.5], abs=0.12)
    assert rms(nlm.denoise(image, method)[FLAT] - 1000) < (10 if nlm.methods()[method].family != "baseline" else 18)


@pytest.mark.parametrize(
    ("method", "along"),
    [(m, "YX") for m in METHODS] + [(m, "TYX") for m in ("auto", "collaborative", "multiresolution", "nlm")],
)
def test_a_flash_stays_in_its_frame(method, along):
    clean = np.full((7, 48, 48), 1000.0)
    clean[3, 12:36, 12:36] += 200
    result = nlm.denoise(clean + 20 * normal(clean.shape), method, axes="TYX", along=along)
    np.testing.assert_allclose(result[:, 18:30, 18:30].mean((1, 2)), clean[:, 24, 24], atol=5)


@pytest.mark.parametrize("method", VOLUMETRIC)
def test_volumes_gain_over_slices(method):
    """All slices are alike. Their texture repeats nowhere within a slice, so only the other slices can give the gain.
    Methods that would blur the texture get a flat field."""
    texture = 0 if method in ("bilateral", "gaussian", "mean", "median") else 60
    clean = 1000 + texture * normal((24, 24), seed=1) * np.ones((12, 1, 1))
    image = clean + 40 * normal(clean.shape)
    slices, volume = (nlm.denoise(image, method, sigma=40, axes="ZYX", along=along) for along in ("YX", "ZYX"))
    assert rms(volume - clean) < 0.9 * rms(slices - clean)
