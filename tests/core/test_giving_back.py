"""What stands out in the raw data stays: across channels, in a stack's mean, in time, and under motion."""

import dask.array as da
import numpy as np
import pytest
from instruments import cell
from scenes import normal, rms
from scipy import ndimage, signal

import napari_nlmeans as nlm
from napari_nlmeans.core.methods.parts.standing_out import SURE
from napari_nlmeans.core.plan import tiling
from napari_nlmeans.core.threads.control import Control
from napari_nlmeans.core.workbench import Settings, carry_out, make_plan, run

RNG = np.random.default_rng


def spots(side, step=16, width=1.3):
    """With a peak of 1."""
    points = np.zeros((side, side))
    points[step // 2 :: step, step // 2 :: step] = 2 * np.pi * width**2
    return ndimage.gaussian_filter(points, width)


def kept(image, objects):
    inside = objects > 0.1 * objects.max()
    return (image[inside].mean() - image[objects < 1e-3 * objects.max()].mean()) / objects[inside].mean()


def test_spots_of_one_channel_keep_their_light_in_a_fainter_one():
    shapes = spots(160)
    raw = RNG(0).poisson([20 + 30 * shapes, 20 + 5 * shapes])
    alone, together = nlm.denoise(raw[1]), nlm.denoise(raw, axes="CYX")[1]
    assert kept(together, shapes) == pytest.approx(kept(raw[1], shapes), rel=0.15)
    assert kept(alone, shapes) < 0.7 * kept(raw[1], shapes)


@pytest.mark.parametrize("frames_at_once", [64, 8])
def test_spots_that_only_the_mean_shows_keep_their_light(frames_at_once, monkeypatch):
    """With 8 at once, no tile holds enough frames to show them."""
    monkeypatch.setattr(tiling, "_TESTED_PIXELS", frames_at_once * 64 * 64)
    shapes = 0.4 * spots(64)
    raw = RNG(0).poisson(0.5 + shapes, (64, 64, 64))
    result = nlm.denoise(raw, axes="TYX")
    assert kept(result.mean(axis=0), shapes) > 0.87 * kept(raw.mean(axis=0), shapes)
    assert rms(result - 0.5 - shapes) < 0.25 * rms(raw - 0.5 - shapes)


def test_frames_are_tested_together_alike_in_any_chunks(monkeypatch):
    monkeypatch.setattr(tiling, "_TESTED_PIXELS", 4 * 48 * 48)
    raw = RNG(0).poisson(2 + 2 * spots(48), (10, 2, 48, 48)).astype(np.float32)
    lazy = nlm.denoise(da.from_array(raw, (3, 1, 48, 48)), axes="TCYX")
    np.testing.assert_allclose(lazy.compute(), nlm.denoise(raw, axes="TCYX"), atol=1e-3)


@pytest.mark.parametrize("along", ["YX", "TYX"])
def test_a_repeated_response_keeps_its_height(along):
    course = ndimage.gaussian_filter1d(1.0 * (np.arange(120) % 20 >= 10), 1.5) - 0.5
    active = spots(48, 24, 1.9) > 0.5
    rest = 1000 + 400 * ndimage.gaussian_filter(normal((48, 48), 1), 2)
    raw = rest + 20 * active * course[:, None, None] + 30 * normal((120, 48, 48))
    before, after = (
        np.tensordot(course, each, 1)[active].mean() for each in (raw, nlm.denoise(raw, axes="TYX", along=along))
    )
    assert 0.8 < after / before < 1.1


def test_calcium_events_neither_fade_nor_grow_slice_by_slice():
    cells = ndimage.gaussian_filter(1.0 * (spots(64, 16, 3.4) > 0.5), 0.7)
    course = 0.5 * 0.85 ** (np.arange(160) % 40)
    raw = RNG(0).poisson(5 * (0.7 + (0.3 + course[:, None, None]) * cells))
    before, after = (
        np.tensordot(course - course.mean(), each, 1)[cells > 0.5].mean()
        for each in (raw, nlm.denoise(raw, axes="TYX"))
    )
    assert after / before == pytest.approx(1, abs=0.07)


def test_clear_flashes_keep_their_light_in_a_search_across_frames():
    shapes = spots(96, 12) * (
        np.arange(32)[:, None, None] == RNG(1).integers(2, 30, (8, 8)).repeat(12, 0).repeat(12, 1)
    )
    raw = RNG(0).poisson(30 + 19 * shapes)
    result = nlm.denoise(raw, axes="TYX", along="TYX", blend={"unmerged": 0.9, "movie": 0.1})
    assert kept(result, shapes) > 0.92 * kept(raw, shapes)


def test_a_fading_scene_gets_no_noise_back_with_its_course():
    clean = (0.5 + 12 * cell()[40:136, 40:136]) * np.exp(-np.arange(32) / 6)[:, None, None]
    raw = RNG(0).poisson(clean)
    with_test, without = (rms(nlm.denoise(raw, method, axes="TYX") - clean) for method in ("auto", "learned"))
    assert with_test < 1.03 * without


def test_a_moving_specimen_gains_as_much_as_a_still_one():
    rng, scene = RNG(0), 2 + 15 * cell()
    shifts = np.cumsum(rng.normal(0, 0.7, (32, 2)), axis=0)

    def error_and_plan(shifts):
        clean = np.array([ndimage.shift(scene, shift)[40:120, 40:120] for shift in shifts])
        raw = RNG(1).poisson(np.maximum(clean, 0))
        plan = make_plan(raw, Settings(axes="TYX", along="TYX"))
        return rms(run(plan, raw) - clean), plan

    (still, plan_of_still), (moving, plan) = error_and_plan(0 * shifts), error_and_plan(shifts)
    assert plan_of_still.shifts is None
    assert np.std(plan.shifts - shifts @ (1j, 1)) < 0.25
    assert 20 * np.log10(moving / still) < 1


def test_far_shifts_are_found_as_exactly_as_near_ones():
    shifts = np.linspace((-18, 0), (18, 6), 24)
    scene = 2 + 30 * cell()
    raw = RNG(0).poisson([ndimage.shift(scene, shift, order=1)[40:136, 40:136] for shift in shifts])
    assert np.std(make_plan(raw, Settings("mean", axes="TYX", along="TYX")).shifts - shifts @ (1j, 1)) < 0.3


def test_a_specimen_in_one_half_of_the_field_is_followed():
    shifts = np.cumsum(RNG(0).normal(0, 0.7, (16, 2)), axis=0)
    scene = 15 * spots(96, 12, 2) * (np.arange(96) < 36) * RNG(1).random((96, 1))
    raw = RNG(2).poisson([2 + ndimage.shift(scene, shift, order=1) for shift in shifts])
    assert np.std(make_plan(raw, Settings("nlm", axes="TYX", along="TYX")).shifts - shifts @ (1j, 1)) < 0.25


@pytest.mark.parametrize("seed", range(3))
def test_a_dim_scene_whose_cells_flash_is_followed(seed):
    """Most frames show only the two or three cells that are lit, and each of those looks like any other."""
    rng, (y, x) = RNG(seed), np.indices((96, 96))
    cells = np.array([np.hypot(y - a, x - b) < 5 for a, b in rng.uniform(8, 88, (10, 2))], float)
    courses = signal.lfilter([1], [1, -0.85], rng.random((10, 48)) < 0.08)
    still = 3 * (1.1 + np.tensordot(courses.T + 0.1, cells, 1))
    shifts = np.cumsum(rng.normal(0, 0.6, (48, 2)), axis=0)
    moving = [ndimage.shift(frame, shift, order=1, mode="nearest") for frame, shift in zip(still, shifts, strict=True)]
    found, of_still = (
        make_plan(rng.poisson(each), Settings("mean", axes="TYX", along="TYX")) for each in (moving, still)
    )
    assert of_still.shifts is None
    assert np.std(found.shifts - shifts @ (1j, 1)) < 0.5


def test_one_object_that_moves_before_a_still_scene_is_no_moving_specimen():
    y, x = np.indices((64, 96))
    moving = np.array([80.0 * (np.hypot(y - 32, x - 10 - 6 * frame) < 5) for frame in range(12)])
    raw = moving + 60 * cell()[:64, :96] + 10 * normal(moving.shape)
    assert make_plan(raw, Settings("nlm", axes="TYX", along="TYX")).shifts is None


def verdict_on(image, **settings):
    return carry_out(make_plan(image, Settings(**settings)), image, None, Control()).verdict


@pytest.mark.parametrize("method", ["auto", "nlm"])
def test_the_verdict_names_a_limit_that_holds(method):
    noisy = 100 + 10 * normal((160, 160))
    verdict = verdict_on(noisy, method=method)
    (limit,) = verdict.limits
    assert "Spots 3 pixels wide keep 90% of their light above" in verdict.describe()
    shapes = spots(160, 40, 3 / 2.355)
    shares = [
        kept(nlm.denoise(noisy + peak * shapes, method), peak * shapes) for peak in limit.peak * np.array([0.5, 1.6])
    ]
    assert shares[0] < 0.8
    assert shares[1] > 0.88


def test_the_verdict_says_when_frames_hold_too_few_photons():
    verdict = verdict_on(RNG(0).poisson(0.1, (8, 64, 64)), axes="TYX")
    assert verdict.limits[0].photons == pytest.approx(0.1, rel=0.3)


def test_the_verdict_fails_where_a_movies_spots_are_lost():
    raw = RNG(0).poisson(0.3 + 0.5 * spots(96, 12), (60, 96, 96))
    result = carry_out(make_plan(raw, Settings("gaussian", axes="TYX")), raw, None, Control())
    assert "lost" in nlm.check_intensities(raw, result.pixels, axes="TYX").describe()
    assert result.verdict.offered_width


def test_the_verdict_fails_where_spots_far_from_the_middle_are_lost():
    shapes = np.zeros((600, 600))
    shapes[:128, :128] = spots(128)
    raw = 100 + 40 * shapes + 10 * normal(shapes.shape)
    result = carry_out(make_plan(raw, Settings("gaussian", sigma=10)), raw, None, Control())
    assert "lost" in nlm.check_intensities(raw, result.pixels).describe()
    assert result.verdict.offered_width


def test_gaps_between_bright_structures_are_no_field_of_dark_objects(data):
    for path in sorted(data.glob("fmd/*_gt.png")):
        scene = ndimage.gaussian_filter(nlm.io.read(path)[0].array.astype(float), 0.7)[128:384, 128:384]
        noisy = RNG(0).poisson(4 + 30 * (scene - scene.min()) / np.quantile(scene - scene.min(), 0.999))
        turned = ndimage.rotate(noisy.astype(float), 7, order=1, reshape=False, mode="mirror")
        assert min(dark for _, dark in make_plan(turned, Settings()).thresholds[0]) > SURE - 1, path.name


def test_copies_that_fill_a_gap_make_no_spots_beside_it():
    is_known = ndimage.gaussian_filter(normal((320, 320), 1), 3) > 0.03
    result = nlm.denoise(np.where(is_known, normal((320, 320)), np.nan))
    islands = ndimage.label(is_known)[0]
    has_room = np.bincount(islands.ravel())[islands] > 50
    assert ndimage.label(has_room & (np.abs(result) > 1), np.ones((3, 3)))[1] <= 1


def test_padding_does_not_keep_the_noise_beside_it():
    y, x = np.indices((160, 160))
    from_edge = x - 20 - y / 8
    clean = np.where(from_edge > 0, 100 + 2 * (5 + 25 * x / 160), 0)
    noisy = np.where(from_edge > 0, 100 + 2 * RNG(0).poisson(np.maximum(clean - 100, 0) / 2), 0)
    beside = (from_edge > 0) & (from_edge < 4)
    result = nlm.denoise(noisy)
    assert not result[from_edge <= 0].any()
    assert rms((result - clean)[beside]) < 0.25 * rms((noisy - clean)[beside])


@pytest.mark.parametrize("gain", [1, 50])
def test_pixels_without_a_photon_are_no_padding(gain):
    light = 0.02 + 60 * spots(128, 64, 3)
    assert nlm.estimate_noise(gain * RNG(0).poisson(light)).fill_values == ()


def test_the_wild_pixels_of_a_ratio_seldom_come_back_as_spots():
    rng, below, true_ratio = RNG(0), 22 + 120 * cell(), 0.6 + 1.2 * cell()
    above, below = (rng.poisson(photons) + rng.normal(0, 1.5, photons.shape) for photons in (true_ratio * below, below))
    is_too_high = nlm.denoise(above / below) - true_ratio > 0.2
    assert ndimage.label(is_too_high & (cell() < 0.05))[1] <= 12
