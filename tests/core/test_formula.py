"""The compiled loops against the formulas, written out."""

import itertools
import math

import numpy as np
import pytest
import pywt
from scenes import normal, photograph, rms
from scipy import ndimage, stats
from skimage import restoration

import napari_nlmeans as nlm
from napari_nlmeans.core.job.insight import window_weights
from napari_nlmeans.core.workbench import Settings, make_plan, run


def pairs(image, patch, search, a=math.inf):
    """For each offset: the offset, the shifted image, and the patch distance. The last axis is colour."""
    p, s = np.array(patch) // 2, np.array(search) // 2
    padded = np.pad(image.astype(float), [*((m, m) for m in p + s), (0, 0)], "reflect")
    taps = list(itertools.product(*(range(-r, r + 1) for r in p)))
    g = np.array([math.exp(-sum(x * x for x in t) / (2 * a * a)) for t in taps])

    def at(shift):
        return padded[tuple(slice(m, m + n) for m, n in zip(p + s + shift, image.shape, strict=False))]

    for offset in itertools.product(*(range(-r, r + 1) for r in s)):
        squares = (np.mean((at(t) - at(np.add(t, offset))) ** 2, -1) for t in taps)
        yield offset, at(offset), sum(weight * square for weight, square in zip(g / g.sum(), squares, strict=True))


def formula(image, patch, search, h, a=math.inf, b=0.0, center="one"):
    offsets, values, distances = map(np.array, zip(*pairs(image, patch, search, a), strict=True))
    logs = -np.maximum(distances - b, 0) / h**2
    own = len(offsets) // 2
    logs[own] = {"one": 0, "zero": -np.inf, "max": np.delete(logs, own, 0).max(0)}[center]
    weights = np.exp(logs - logs.max(0))
    return (weights[..., None] * values).sum(0) / weights.sum(0)[..., None]


NOISY = photograph(40)[:, :37] + 20 * normal((40, 37)).astype(np.float32)
COLOUR = np.stack([NOISY, NOISY[::-1], 255 - NOISY], -1)


@pytest.mark.parametrize("method", ["nlm", "nlm_direct"])
@pytest.mark.parametrize("center", ["one", "max", "zero"])
@pytest.mark.parametrize("a", [math.inf, 1.2])
@pytest.mark.parametrize(("h", "subtract"), [(25, False), (12, True), (2, False), (0.3, True)])
def test_grey_and_colour(method, center, a, h, subtract):
    settings = {"h": h, "patch_size": 5, "search_size": 7, "patch_sigma": a, "center": center}
    for image in (NOISY[..., None], COLOUR):
        result = nlm.denoise(image, method, sigma=20, subtract_noise=subtract, **settings)
        expected = formula(image, (5, 5), (7, 7), h, a, 800 * subtract, center)
        np.testing.assert_allclose(result, expected, atol=0.05 if h > 1 else 0.5)


@pytest.mark.parametrize("method", ["nlm", "nlm_direct"])
@pytest.mark.parametrize(
    ("shape", "axes", "patch", "search"),
    [
        ((90,), "X", (7,), (15,)),
        ((6, 14, 19), "ZYX", (3, 3, 5), (5, 3, 7)),
        ((4, 12, 12), "TYX", (1, 3, 3), (7, 3, 3)),
        ((3, 3), "YX", (5, 5), (9, 9)),
        ((30, 70), "YX", (1, 3), (3, 47)),
        ((30, 30), "YX", (19, 19), (3, 3)),
        *(((21, 50), "YX", (width, width), (5, 9)) for width in (3, 7, 9)),  # widths with loops of their own
    ],
)
def test_any_axes_and_sizes(method, shape, axes, patch, search):
    image = 100 + 40 * normal(shape)
    result = nlm.denoise(image, method, axes=axes, along=axes, h=50, patch_size=patch, search_size=search)
    np.testing.assert_allclose(result, formula(image[..., None], patch, search, 50)[..., 0], atol=0.05)


def test_widths_follow_the_voxel_size():
    image = 100 + 40 * normal((5, 14, 14))
    settings = {"axes": "ZYX", "along": "ZYX", "h": 50, "patch_size": 5, "search_size": 9}
    result = nlm.denoise(image, "nlm", spacing=(0.2, 0.1, 0.1), **settings)
    np.testing.assert_allclose(result, formula(image[..., None], (3, 5, 5), (5, 9, 9), 50)[..., 0], atol=0.05)


def test_the_two_loops_agree_blind():
    np.testing.assert_allclose(nlm.denoise(NOISY, "nlm"), nlm.denoise(NOISY, "nlm_direct"), atol=0.05)


def test_probabilistic():
    total = weighted = 0
    for offset, values, d in pairs(NOISY[..., None], (5, 5), (9, 9)):
        gamma = (50 + max(5 - abs(offset[0]), 0) * max(5 - abs(offset[1]), 0)) / 50
        w = stats.chi2.pdf(25 * d / 800 / gamma, 25 / gamma) if any(offset) else stats.chi2.pdf(25, 25)
        total, weighted = total + w, weighted + w * values[..., 0]
    result = nlm.denoise(NOISY, "probabilistic", sigma=20, search_size=9)
    np.testing.assert_allclose(result, weighted / total, atol=0.05)


def test_asymptotic():
    def one_pass(image, variance, h):
        neighbours = (v[..., 0] for _, v, _ in pairs(variance[..., None], (1, 1), (7, 7)))
        rows = zip(pairs(image[..., None], (5, 5), (7, 7), 1.2), neighbours, strict=True)
        w, v = np.array(
            [(np.exp(-2 * d / h**2 / (variance + other)), v[..., 0]) for (_, v, d), other in rows]
        ).swapaxes(0, 1)
        w[24] = np.maximum(np.delete(w, 24, 0).max(0), 5e-4)
        w /= w.sum(0)
        return (w * v).sum(0), (w * w).sum(0)

    expected = one_pass(*one_pass(NOISY, np.ones(NOISY.shape), 0.9 * 20), 2.5 * 20)[0]
    np.testing.assert_allclose(nlm.denoise(NOISY, "asymptotic", sigma=20, search_size=7), expected, atol=0.05)


def test_two_stage():
    image = 100 + photograph(96) / 8 + 20 * normal((96, 96))
    low = np.zeros(image.shape)
    for shift in itertools.product((0, 1), repeat=2):
        approximation = pywt.dwt2(np.roll(image, shift, (0, 1)), "sym8", "periodization")[0]
        low += (
            np.roll(pywt.idwt2((approximation, (None,) * 3), "sym8", "periodization"), np.negative(shift), (0, 1)) / 4
        )

    def plain(part, h):
        return formula(part[..., None], (5, 5), (9, 9), 20 * h, 1.5, center="max")[..., 0]

    expected = plain(plain(low, 0.27) + plain(image - low, 0.49), 0.49)
    result = nlm.denoise(image, "two_stage", sigma=20, search_size=9)
    assert rms((result - expected)[28:-28, 28:-28]) < 0.3  # ours keeps a pixel that resembles no other


def test_baselines_equal_their_peers():
    def ours(method, **settings):
        return nlm.denoise(NOISY, method, **settings)

    np.testing.assert_allclose(ours("mean", size=5), ndimage.uniform_filter(NOISY, 5, mode="mirror"), atol=1e-3)
    np.testing.assert_allclose(ours("median", size=3), ndimage.median_filter(NOISY, 3, mode="mirror"), atol=1e-3)
    np.testing.assert_allclose(
        ours("gaussian", width=1.3), ndimage.gaussian_filter(NOISY, 1.3, mode="mirror"), atol=1e-3
    )
    assert rms(ours("tv", weight=15) - restoration.denoise_tv_chambolle(NOISY, 15, eps=1e-6)) < 1
    total = weighted = 0
    for (dy, dx), values, d in pairs(NOISY[..., None], (1, 1), (7, 7)):
        w = np.exp(-d / (2 * 40**2) - (dy**2 + dx**2) / 2)
        total, weighted = total + w, weighted + w * values[..., 0]
    np.testing.assert_allclose(ours("bilateral", width=1, tolerance=40), weighted / total, atol=0.05)


def test_one_step_of_diffusion():
    flows = (v[..., 0] - NOISY for offset, v, _ in pairs(NOISY[..., None], (1, 1), (3, 3)) if np.abs(offset).sum() == 1)
    expected = NOISY + 0.2 * sum(flow / (1 + (flow / 30) ** 2) for flow in flows)
    np.testing.assert_allclose(nlm.denoise(NOISY, "diffusion", kappa=30, iterations=1), expected, atol=1e-3)


def test_wavelet_soft_thresholding():
    image = photograph(64) + 20 * normal((64, 64))
    smooth, *details = pywt.swt2(image, "db2", 2, trim_approx=True)
    expected = pywt.iswt2([smooth, *(tuple(pywt.threshold(band, 25, "soft") for band in d) for d in details)], "db2")
    result = nlm.denoise(image, "wavelet", threshold=25, levels=2)
    np.testing.assert_allclose(result[9:-9, 9:-9], expected[9:-9, 9:-9], atol=0.01)


@pytest.mark.parametrize("position", [(20, 20), (1, 35)])
@pytest.mark.parametrize("settings", [{"h": 25, "center": "max"}, {"sigma": 20}])
def test_the_weights_shown_give_the_pixel(position, settings):
    sigma = settings.get("sigma")
    plan = make_plan(NOISY, Settings("nlm", sigma=sigma, parameters={} if sigma else settings))
    box, weights = window_weights(plan, NOISY, position)
    assert weights.sum() == pytest.approx(1)
    assert (weights * NOISY[box]).sum() == pytest.approx(run(plan, NOISY)[position], abs=0.05)
