import tracemalloc

import numpy as np
import pytest
from scenes import normal, photograph
from scipy import ndimage
from skimage import metrics

import napari_nlmeans as nlm
from napari_nlmeans.core.quality import image_pair

CLEAN = photograph(64).astype(float)
NOISY = np.clip(np.round(CLEAN + 20 * normal((64, 64))), 0, 255)
WANG = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False, "data_range": 255}


def test_against_scikit_image():
    assert nlm.mse(CLEAN, NOISY) == pytest.approx(metrics.mean_squared_error(CLEAN, NOISY))
    assert nlm.psnr(CLEAN, NOISY, data_range=255) == pytest.approx(
        metrics.peak_signal_noise_ratio(CLEAN, NOISY, data_range=255)
    )
    value, image = metrics.structural_similarity(CLEAN, NOISY, full=True, **WANG)
    assert nlm.ssim(CLEAN, NOISY, data_range=255) == pytest.approx(value, abs=1e-6)
    np.testing.assert_allclose(nlm.ssim_map(CLEAN, NOISY, data_range=255), image, atol=1e-5)
    colour = [np.stack([a, a.T, a[::-1]], -1) for a in (CLEAN, NOISY)]
    assert nlm.ssim(*colour, data_range=255) == pytest.approx(
        metrics.structural_similarity(*colour, channel_axis=-1, **WANG)
    )


@pytest.mark.parametrize("metric", [nlm.psnr, nlm.ssim])
def test_types_do_not_matter_and_the_range_is_never_guessed(metric):
    expected = metric(CLEAN, NOISY, data_range=255)
    assert metric(CLEAN.astype(np.uint8), NOISY.astype(np.uint8)) == expected
    assert metric(CLEAN.astype(">u2"), NOISY.astype(np.float32), data_range=255) == expected
    far = [a + 60000 for a in (CLEAN, NOISY)]
    assert metric(*(a.astype(np.float32) for a in far), data_range=255) == metric(*far, data_range=255)
    for dtype in (float, np.uint16):
        with pytest.raises(ValueError, match="data_range"):
            metric(CLEAN.astype(dtype), NOISY)


def test_slices_masks_and_missing_values():
    clean = np.stack([CLEAN] * 5)
    noisy = clean + np.arange(1, 6)[:, None, None] * normal(clean.shape)
    each = nlm.ssim(clean, noisy, data_range=255, per_slice=True)
    np.testing.assert_allclose(each, [metrics.structural_similarity(CLEAN, plane, **WANG) for plane in noisy])
    assert nlm.ssim(clean, noisy, data_range=255) == pytest.approx(each.mean())
    mask = CLEAN > 100
    np.testing.assert_allclose(
        nlm.mse(clean, noisy, mask=mask, per_slice=True), ((clean - noisy)[:, mask] ** 2).mean(1)
    )
    assert nlm.mse(clean, np.where(mask, noisy, np.nan)) == nlm.mse(clean, noisy, mask=mask)
    assert nlm.ssim(CLEAN, np.where(mask, CLEAN, np.nan), data_range=255) == pytest.approx(1)
    assert -1 <= nlm.ssim(CLEAN[:5, :5], NOISY[:5, :5], data_range=255) < 1
    assert nlm.psnr(CLEAN, CLEAN, data_range=255) == np.inf
    with pytest.raises(ValueError, match="nothing to measure"):
        nlm.mse(CLEAN, NOISY, mask=CLEAN < 0)
    with pytest.raises(ValueError, match="shape"):
        nlm.mse(CLEAN, NOISY[1:])


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((61, 47), "YX"),
        ((2, 40, 33, 3), "ZYXS"),
        ((45, 3, 38), "XCY"),
        ((4, 300), "YX"),
        ((300, 1), "YX"),
        ((700,), "X"),
    ],
)
@pytest.mark.parametrize("region", ["all", "scattered", "border"])
def test_pieces_change_no_value(monkeypatch, shape, axes, region):
    rng = np.random.default_rng(0)
    clean = 1000 + 100 * rng.random(shape)
    noisy = clean + 10 * rng.standard_normal(shape)
    mask = None
    if region == "scattered":
        mask = rng.random(shape) < 0.7
        noisy[rng.random(shape) < 0.05] = np.nan
    elif region == "border":
        mask = np.indices(shape)[axes.index("X")] < 3

    def measure():
        given = {"axes": axes, "mask": mask}
        return [
            nlm.mse(clean, noisy, per_slice=True, **given),
            nlm.psnr(clean, noisy, data_range=255, **given),
            nlm.ssim(clean, noisy, data_range=255, **given),
            nlm.ssim(clean, noisy, data_range=255, per_slice=True, **given),
            nlm.ssim_map(clean, noisy, data_range=255, **given),
        ]

    whole = measure()
    monkeypatch.setattr(image_pair, "READ_VALUES", 500)
    monkeypatch.setattr(image_pair, "PIECE_VALUES", 60)
    for found, expected in zip(measure(), whole, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("metric", [nlm.psnr, nlm.ssim, nlm.ssim_map])
def test_memory_does_not_grow_with_the_plane(metric):
    def working_bytes(side):
        plane = np.zeros((side, side), np.uint8)
        tracemalloc.start()
        try:
            result = metric(plane, plane)
            return tracemalloc.get_traced_memory()[1] - np.asarray(result).nbytes
        finally:
            tracemalloc.stop()

    assert working_bytes(1536) < 1.5 * working_bytes(512)


def test_a_lazy_plane_is_never_read_whole(monkeypatch):
    sizes = []

    class Lazy:
        shape, dtype = NOISY.shape, NOISY.dtype

        def __getitem__(self, box):
            sizes.append(NOISY[box].size)
            return NOISY[box]

    expected = nlm.ssim(CLEAN, NOISY, data_range=255)
    monkeypatch.setattr(image_pair, "READ_VALUES", 16 * 16)
    assert nlm.ssim(CLEAN, Lazy(), data_range=255) == pytest.approx(expected)
    assert max(sizes) == (5 + 16 + 5) ** 2


def test_method_noise_tells_noise_from_structure():
    clean = photograph(128)
    noisy = clean + 10 * normal(clean.shape)
    perfect = nlm.method_noise(noisy, clean)
    assert (perfect.rms, perfect.level, perfect.whiteness) == pytest.approx((10, 1, 1), rel=0.1)
    assert "looks like noise" in perfect.describe()
    blurred = nlm.method_noise(noisy, ndimage.gaussian_filter(noisy, 3))
    assert blurred.level > 1.5
    assert blurred.whiteness < 0.6
    assert "Structure" in blurred.describe()
    noisy[40, 40] = 60000
    assert "looks like noise" in nlm.method_noise(noisy, clean).describe()
    noisy[40, 40] = clean[40, 40]
    assert "noise is left" in nlm.method_noise(noisy, (noisy + clean) / 2).describe()
