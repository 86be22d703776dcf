"""Faint objects: what the default puts back, what `preserve` keeps, and what the check says about both."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_nlmeans as nlm
from napari_nlmeans.core.workbench import Settings, make_plan, region, run, spot_width

NOISE = 5.0


def spots(heights, sigmas, shape=(256, 256), step=(16, 16), seed=0):
    """Noisy and clean images, and per height the places of its spots."""
    places = np.stack(np.meshgrid(*(np.arange(s // 2, n, s) for n, s in zip(shape, step, strict=True))), -1)
    places = places.reshape(-1, len(shape))
    groups = [places[index :: len(heights)] for index in range(len(heights))]
    points = np.zeros(shape)
    for height, group in zip(heights, groups, strict=True):
        points[tuple(group.T)] = height * NOISE
    one = ndimage.gaussian_filter(np.pad(np.ones((1,) * len(shape)), 12), sigmas).max()
    clean = 100 + ndimage.gaussian_filter(points, sigmas) / one
    return np.random.default_rng(seed).normal(clean, NOISE), clean, groups


def light(image, places, sigmas):
    """Above the true background, within three standard deviations."""
    reach = np.ceil(3 * np.broadcast_to(sigmas, image.ndim) - 0.5).astype(int)
    return np.mean([np.sum(image[tuple(map(slice, place - reach, place + reach + 1))] - 100) for place in places])


@pytest.mark.parametrize(("sigma", "sign"), [(0.8, 1), (1.3, 1), (0.9, -1)])
def test_the_default_keeps_most_of_faint_spots(sigma, sign):
    noisy, clean, (places,) = spots([3 * sign], sigma)
    result = nlm.denoise(noisy)
    assert 0.7 < light(result, places, sigma) / light(noisy, places, sigma) < 1.1
    assert np.std(result - clean) < 0.3 * NOISE


def test_the_default_keeps_faint_spots_in_a_volume():
    noisy, _, (places,) = spots([2], 0.9, shape=(24, 96, 96), step=(12, 12, 12))
    result = nlm.denoise(noisy, axes="ZYX", along="ZYX")
    assert light(result, places, 0.9) / light(noisy, places, 0.9) > 0.7


def test_the_default_keeps_short_faint_lines():
    """Each stands 8 standard deviations out under a filter of its own shape. Under 6, chance makes as good a line
    somewhere in the frame at some angle, and to keep such lines is to keep that noise."""
    rng = np.random.default_rng(1)
    lines = np.zeros((256, 256))
    for y, x in np.ndindex(8, 8):
        angle, steps = rng.uniform(0, np.pi), np.linspace(-7, 7, 60)
        lines[(32 * y + 16 + steps * np.sin(angle)).astype(int), (32 * x + 16 + steps * np.cos(angle)).astype(int)] = 1
    clean = 3.1 * NOISE * ndimage.gaussian_filter(lines, 0.7)
    noisy = rng.normal(clean, NOISE)
    kept = [
        np.mean(nlm.denoise(noisy, method)[lines > 0]) / clean[lines > 0].mean() for method in ("auto", "collaborative")
    ]
    assert kept[0] > max(0.6, kept[1] + 0.1)


@pytest.mark.parametrize("photons", [None, 0.2, 3])
def test_pure_noise_gives_next_to_no_spots(photons):
    rng = np.random.default_rng(2)
    noise = rng.normal(size=(400, 400)) if photons is None else rng.poisson(photons, (400, 400))
    result = nlm.denoise(noise)
    assert ndimage.label(np.abs(result - noise.mean()) > 0.7 * noise.std())[1] <= 2


@pytest.mark.parametrize("method", nlm.methods())
def test_preserve_keeps_the_ratios_of_spots(method):
    """The raw light of a faint spot is half noise, of which the step gives back only the coarse part. So it takes 128
    spots of each height for that to stay under 2.5%."""
    noisy, _, groups = spots([2, 5, 10], 1.1, shape=(256, 384))
    result = nlm.denoise(noisy, method, preserve=2.6)
    assert_allclose([light(result, group, 1.4) / light(noisy, group, 1.4) for group in groups], 1, atol=0.07)
    assert np.std(result[::16, ::16]) < 0.6 * NOISE


def test_preserve_follows_the_voxel_size():
    sigmas = (0.6, 1.5, 1.5)
    noisy, clean, groups = spots([2, 10], sigmas, shape=(16, 96, 96), step=(8, 16, 16))
    result = nlm.denoise(noisy, "nlm", axes="ZYX", along="ZYX", spacing=(0.25, 0.1, 0.1), preserve=3.5)
    aperture = (0.9, 1.8, 1.8)  # it must hold the dark rim of `flat_topped` too, or faint spots read 10% high
    assert_allclose([light(result, group, aperture) / light(noisy, group, aperture) for group in groups], 1, atol=0.07)
    assert np.std(result - clean) < 0.35 * NOISE


def test_preserve_keeps_a_flash_in_its_frame():
    _, flash, (places,) = spots([2], 1.3, shape=(96, 96))
    movie = np.random.default_rng(3).normal([flash if frame == 4 else 0 * flash + 100 for frame in range(9)], NOISE)
    result = nlm.denoise(movie, "gaussian", width=2, axes="TYX", along="TYX", preserve=3)
    before, after = ([light(frame, places, 1.3) for frame in frames] for frames in (movie, result))
    assert_allclose(after, before, atol=0.1 * before[4])


def test_objects_of_one_pixel_can_be_preserved():
    image = np.random.default_rng(4).normal(100, NOISE, (96, 96))
    image[40, 40] = 600
    assert nlm.denoise(image, "nlm", hot_pixels=True)[40, 40] < 150
    assert nlm.denoise(image, "nlm", hot_pixels=True, preserve=1)[40, 40] > 550


@pytest.mark.parametrize("preserve", [None, 2.5])
def test_a_part_has_the_pixels_of_the_whole(preserve):
    noisy, _, _ = spots([3], 0.9, shape=(160, 400))
    plan = make_plan(noisy, Settings(preserve=preserve))
    box = (slice(30, 90), slice(190, 230))
    assert_allclose(region(plan, noisy, box), run(plan, noisy)[box], atol=0.01 * NOISE)


def test_the_check_offers_preserve_and_is_content_with_it():
    noisy, _, _ = spots([3], 1.1)
    with pytest.warns(nlm.DenoisingWarning, match=r"Faint spots kept only \d+% .* preserve=[12]\.\d"):
        nlm.denoise(noisy, "nlm")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        nlm.denoise(noisy, "nlm", preserve=2.6)


def test_the_offered_width_is_near_that_of_the_spots():
    for sigma in (0.9, 1.5, 2.2):
        assert spot_width(spots([8], sigma)[0]) == pytest.approx(2.355 * sigma, rel=0.3)
    assert spot_width(np.random.default_rng(0).normal(size=(200, 200))) is None


def test_bad_widths_are_refused():
    image = np.random.default_rng(0).normal(size=(32, 32))
    for width in (-1, np.nan, 1000, True, "wide"):
        with pytest.raises((TypeError, ValueError), match="preserve"):
            nlm.denoise(image, "nlm", preserve=width)
    assert_array_equal(nlm.denoise(image, "nlm", preserve=0), nlm.denoise(image, "nlm"))


def test_noise_puts_no_beads_on_a_fibre():
    """A bead is a bump along the fibre, whose true height is even."""
    on_fibre = np.arange(256) % 16 == 8
    clean = 3 * NOISE * np.exp(-(((np.arange(256) % 16 - 8) / 1.2) ** 2) / 2) + np.zeros((256, 1))
    result = nlm.denoise(np.random.default_rng(0).normal(clean, NOISE))
    bumps = (result - ndimage.gaussian_filter1d(result, 6, axis=0))[8:-8, on_fibre]
    assert np.mean(bumps > 0.4 * NOISE) < 0.005


def test_points_get_back_little_more_light_than_they_lost():
    noisy, clean, (places,) = spots([11], 0.2, step=(32, 32))
    assert 0.7 < light(nlm.denoise(noisy), places, 1.0) / light(clean, places, 1.0) < 1.2


def test_the_faint_traces_of_flukes_are_smoothed_away():
    """The strongest fine pattern in each of several frames of pure photon noise, over that noise."""
    strongest = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        result = nlm.denoise(rng.gamma(rng.poisson(3, (160, 160))))
        strongest.append(
            np.sqrt(ndimage.gaussian_filter((result - ndimage.gaussian_filter(result, 2)) ** 2, 3).max() / 6)
        )
    assert np.median(strongest) < 0.003
    assert max(strongest) < 0.015
