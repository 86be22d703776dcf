import numpy as np
import pytest
from scenes import normal, photograph
from scipy import ndimage
from skimage import metrics

import napari_nlmeans as nlm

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
