"""`check_intensities` against scenes whose light is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nlmeans import check_intensities

SIGMA = 1.2
WIDTH = 2.355 * SIGMA


def field(lights, step=20):
    """Spots of these total lights on a grid, and their places."""
    image = np.zeros(np.multiply(lights.shape, step))
    image[step // 2 :: step, step // 2 :: step] = lights
    return ndimage.gaussian_filter(image, SIGMA), np.argwhere(image)


def noisy(image, sigma=10.0):
    return image + np.random.default_rng(0).normal(0, sigma, image.shape)


def test_points_give_the_true_light_on_a_slope_and_across_tiles():
    lights = np.random.default_rng(1).uniform(200, 2000, (2, 60))
    spots, places = field(lights)
    slope = 500 + 0.3 * np.arange(spots.shape[1])
    found = check_intensities(slope + spots, slope + 0.6 * spots, places[::-1], width=WIDTH)
    assert_allclose(found.before, lights.ravel()[::-1], rtol=0.03)
    assert_allclose([bias.change for bias in found.bias], -0.4, atol=1e-6)
    assert "lost 40%" in found.describe()
    assert "preserve=2.8" in found.describe()
    assert sorted(check_intensities(noisy(spots, 1), spots).positions.tolist()) == places.tolist()


@pytest.mark.parametrize("kind", ["perfect", "blur", "nothing"])
def test_grouping_makes_no_bias(kind):
    spots, places = field(np.random.default_rng(1).uniform(200, 500, (30, 30)))
    source = noisy(100 + spots)
    result = {"perfect": 100 + spots, "blur": ndimage.gaussian_filter(source, 0.6), "nothing": source}[kind]
    found = check_intensities(source, result, places, width=WIDTH)
    assert max(abs(bias.change) for bias in found.bias) < 0.06
    faint = np.argsort(found.before)[:225]
    assert kind != "perfect" or found.after[faint].sum() > 1.2 * found.before[faint].sum()  # the trap is there
    assert "preserve" not in check_intensities(source, result).describe()


def test_a_loss_of_the_faint_alone_is_seen():
    lights = np.tile([300.0, 3000, 4000, 5000], (16, 4))
    spots, places = field(lights)
    found = check_intensities(noisy(spots), field(np.where(lights < 500, lights / 3, lights))[0], places)
    assert_allclose([bias.change for bias in found.bias], [-2 / 3, 0, 0, 0], atol=0.05)
    assert found.describe().startswith("The faintest 64 of the 256 objects lost")


def test_a_camera_offset_hides_no_loss_from_labels():
    labels = np.zeros((40, 1100), np.uint32)
    for index, left in enumerate(range(12, 1080, 25)):
        labels[10:20, left : left + 10] = 10**9 + index
    source, result = 5000 + 100.0 * (labels > 0), 5000 + 70.0 * (labels > 0)
    source[12, 14] = np.nan
    found = check_intensities(source, result, labels)
    assert_array_equal(found.labels, np.unique(labels)[1:])
    assert_allclose(found.positions, ndimage.center_of_mass(labels > 0, labels, found.labels))
    assert_allclose(found.before, 5100)
    assert_allclose([bias.change for bias in found.bias], -0.3)


def test_spots_in_a_coarse_stack_per_channel():
    image = np.zeros((15, 2, 64, 64))
    image[7, 0, 20, 20], image[6, 1, 40, 30] = 9000, 6000
    image = ndimage.gaussian_filter(image, (0.6, 0, 1.8, 1.8))
    found = check_intensities(noisy(image, 1), image, axes="ZCYX", spacing=(3, 1, 1), width=4.3)
    assert found.positions.tolist() == [[7, 20, 20], [6, 40, 30]]
    assert found.channel.tolist() == [0, 1]
    assert_allclose(found.before, [9000, 6000], rtol=0.06)


def test_cells_are_found_and_flattened_transients_are_named():
    y, x = np.indices((64, 96))
    cells = (np.hypot(y - 30, x - 24) < 7) | (np.hypot(y - 34, x - 70) < 7)
    activity = 20 + 60 * np.exp(-(np.arange(60) % 20) / 3)
    movie = 100 + activity[:, None, None] * cells
    source = noisy(movie)
    found = check_intensities(source, ndimage.uniform_filter1d(movie, 9, axis=0, mode="wrap"), axes="TYX")
    assert_allclose(sorted(found.positions.tolist()), [[30, 24], [34, 70]], atol=1)
    assert "Changes over time lost" in found.describe()
    labelled = check_intensities(source, movie, ndimage.label(cells)[0], axes="TYX")
    assert_allclose(labelled.traces[1], [100 + activity] * 2)
    assert "preserve" not in labelled.describe()


def test_labels_may_move():
    labels = np.zeros((3, 30, 30), int)
    labels[0, 2:6, 2:6] = labels[1, 20:24, 20:24] = 4
    found = check_intensities(labels * 2.0, labels * 1.0, labels, axes="TYX")
    assert_array_equal(found.traces[:, 0], [[8, 8, np.nan], [4, 4, np.nan]])


def test_a_huge_image_is_read_only_near_its_points():
    class Huge:
        shape, dtype = (10**6, 10**6), np.dtype(np.uint16)

        def __getitem__(self, box):
            shape = [part.stop - part.start for part in box]
            assert np.prod(shape) < 10**6
            return np.ones(shape, self.dtype)

    assert_allclose(check_intensities(Huge(), Huge(), [[5, 5], [900_000, 70_000]]).before, 0)


def test_missing_and_masked_pixels():
    spots, places = field(np.full((1, 3), 900.0))
    result, mask = spots.copy(), np.ones(spots.shape)
    result[10, 10], mask[10, 30] = np.nan, 0
    assert np.isnan(check_intensities(spots, result, places, mask=mask).before).tolist() == [True, True, False]
    assert "No object could" in check_intensities(spots, spots * np.nan, places).describe()
    assert "No spots" in check_intensities(np.ones((40, 40)), np.ones((40, 40))).describe()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objects": [[5, 99]]}, "outside the image"),
        ({"objects": [[5, np.nan]]}, "no X coordinate"),
        ({"objects": [[1, 2, 3]]}, "3 coordinate"),
        ({"objects": []}, "no points"),
        ({"objects": "points.csv"}, "file's name"),
        ({"objects": np.zeros((30, 30), int)}, "empty"),
        ({"objects": np.full((30, 30), 0.5)}, "whole numbers"),
        ({"objects": np.ones((20, 30), int)}, "does not fit"),
        ({"objects": np.ones((30, 30), int), "width": 3}, "leave it out"),
        ({"width": 0}, "width"),
        ({"axes": "TX"}, "a Y and an X"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        check_intensities(np.ones((30, 30)), np.ones((30, 30)), **options)


@pytest.mark.parametrize("photons", [0.2, 0.5, 3])
def test_clumps_of_photon_noise_are_no_spots_and_a_perfect_result_passes(photons):
    rng = np.random.default_rng(0)
    spots, places = field(np.full((4, 4), 100 + 50 * photons), step=80)
    source = rng.gamma(rng.poisson(photons + spots))
    found = check_intensities(source, photons + spots)
    assert len(places) - 2 <= len(found.before) <= len(places) + 3
    assert "preserve" not in found.describe()
