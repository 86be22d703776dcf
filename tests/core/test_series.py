"""Movies and diffusion scans: low rank, and `auto` along time."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from series import active_cells, anisotropy, diffusion_scan, gain, moving_cells, rician

import napari_nlmeans as nlm
from napari_nlmeans.core.filters.components import Components
from napari_nlmeans.core.methods.parts.series.courses import smoothed
from napari_nlmeans.core.workbench import Settings, make_plan, region, run

R = np.random.default_rng
IN_TIME = {"axes": "TYX", "along": "TYX"}
IN_4D = {"axes": "TZYX", "along": "TZYX"}


@pytest.mark.parametrize("shape", [(100, 30), (30, 100), (144, 200)])
def test_components_match_the_singular_values_and_find_the_noise(shape):
    rng = R(0)
    windows = rng.normal(0, 2, (4, *shape)) + 3 * rng.normal(size=(4, shape[0], 3)) @ rng.normal(size=(4, 3, shape[1]))
    windows = (windows - windows.mean(axis=2, keepdims=True)).astype(np.float32)
    found = Components.of(windows)
    assert_allclose(found.energies[:, :3], np.linalg.svd(windows, compute_uv=False)[:, :3] ** 2, rtol=1e-3)
    assert_allclose(found.noise_variance(), 4, rtol=0.1)
    factors = found.shrinkage(np.full(4, 4.0))
    assert factors[:, :3].min() > 0.9
    assert factors[:, 3:].max() < 0.25


def test_smoothing_a_course_keeps_its_step_in_place():
    step = 12.0 * (np.arange(100) >= 37)
    noisy = (step + R(0).normal(size=(200, 100))).astype(np.float32)
    result = smoothed(noisy, np.ones(200))
    assert np.abs(result.mean(axis=0) - step).max() < 0.4
    assert np.std(result - step) < 0.5
    assert_allclose(smoothed(noisy, np.zeros(200)), noisy, atol=1e-3)


@pytest.mark.parametrize("method", ["low_rank", "auto"])
def test_a_calcium_movie_keeps_its_onsets_and_its_mean(method):
    clean, cells, onsets = active_cells(R(0))
    raw = R(1).poisson(clean)
    result = nlm.denoise(raw, method, **IN_TIME)
    assert gain(raw, result, clean) > 13
    assert result.mean() == pytest.approx(raw.mean(), rel=0.003)

    def rise(movie, early):
        return np.mean(
            [
                np.diff(movie[frame - 1 - early : frame + 1 - early, cells[cell]], axis=0).mean()
                for cell, frame in onsets
            ]
        )

    assert rise(result, 0) / rise(clean, 0) > 0.88
    assert abs(rise(result, 1) - rise(clean, 1)) / rise(clean, 0) < 0.08
    fine = [image - ndimage.gaussian_filter(image, 1) for image in (clean.mean(axis=0), result.mean(axis=0))]
    assert np.sum(fine[0] * fine[1]) / np.sum(fine[0] ** 2) > 0.9


@pytest.mark.parametrize("method", ["low_rank", "auto"])
def test_a_lone_faint_event_survives(method):
    cell = np.hypot(*(np.indices((40, 40)) - 19)) < 4.5
    clean = np.full((80, 40, 40), 50.0)
    clean[41, cell] += 10
    raw = R(2).poisson(clean)
    before, after = (movie[:, cell].mean(axis=1) - 50 for movie in (raw, nlm.denoise(raw, method, **IN_TIME)))
    assert after[41] > 0.75 * before[41]
    assert np.abs(np.delete(after, 41)).max() < 0.15 * before[41]


@pytest.mark.parametrize("speed", [0.3, 2.0])
def test_moving_cells_gain_from_time_and_leave_no_ghosts(speed):
    clean = moving_cells(R(3), 16, speed)
    raw = R(4).poisson(clean)
    result = nlm.denoise(raw, **IN_TIME)
    assert gain(raw, result, clean) > gain(raw, nlm.denoise(raw, axes="TYX"), clean)
    left_behind = (clean[1:] < 5.5) & (clean[:-1] > 10 if speed > 1 else clean[:-1] > 5.5)
    assert abs(np.mean((result - clean)[1:][left_behind])) < 1


def test_diffusion_gains_and_keeps_its_anisotropy():
    clean, gradients, white = diffusion_scan(R(5))
    raw = rician(R(6), clean, 50)
    for method in ("low_rank", "auto"):
        result = nlm.denoise(raw, method, **IN_4D)
        assert gain(raw, result, clean) > 6.5
        error = anisotropy(result[:, white], gradients) - anisotropy(clean[:, white], gradients)
        assert abs(error.mean()) < 0.035


def test_the_order_of_axes_and_the_threads_change_nothing():
    raw = rician(R(6), diffusion_scan(R(5), (6, 20, 24), 11)[0], 50)
    options = {"sigma": 50, "smooth": False, "along": "TZYX"}
    result = nlm.denoise(raw, "low_rank", axes="TZYX", threads=1, **options)
    assert_array_equal(nlm.denoise(raw, "low_rank", axes="TZYX", threads=3, **options), result)
    assert_allclose(nlm.denoise(raw.T, "low_rank", axes="XYZT", **options).T, result, atol=0.01)
    both = nlm.denoise(np.stack([raw, raw + 9], 2), "low_rank", axes="TZCYX", **options)
    assert_allclose(both[:, :, 1], result + 9, atol=0.1)


@pytest.mark.parametrize("axes", ["TYX", "TZYX"])
def test_any_box_has_the_pixels_of_the_whole(axes):
    clean = active_cells(R(0), frames=150)[0]
    raw = R(1).poisson(clean if axes == "TYX" else np.stack([clean[:, :20, :24]] * 4, 1)).astype(np.float32)
    raw[70, ..., 5, 5] = np.nan
    settings = Settings("low_rank", axes=axes, along=axes, parameters={"frames": 48, "smooth": True})
    plan = make_plan(raw, settings)
    whole = run(plan, raw)
    assert_array_equal(np.isnan(whole), np.isnan(raw))
    for frames in (slice(0, 1), slice(71, 75), slice(140, 150)):
        box = (frames, *(slice(n // 2, n // 2 + 2) for n in raw.shape[1:]))
        assert_allclose(region(plan, raw, box), whole[box], atol=0.05)
    lazy = da.from_array(raw, chunks=(60, *raw.shape[1:]))
    assert_allclose(
        nlm.denoise(lazy, "low_rank", axes=axes, along=axes, noise=plan.noise, frames=48, smooth=True), whole, atol=0.05
    )


def test_there_is_no_seam_in_time():
    raw = R(7).normal(100, 10, (300, 24, 24))
    result = nlm.denoise(raw, "low_rank", frames=64, **IN_TIME)
    assert np.sqrt(np.mean(np.diff(result, axis=0) ** 2, axis=(1, 2))).max() < 1
    assert result.std() < 1.6


def test_the_eigenvalues_mend_a_wrong_level():
    clean = diffusion_scan(R(5))[0]
    raw = R(6).normal(clean, 40)
    gains = {
        level: gain(raw, nlm.denoise(raw, "low_rank", sigma=10, level=level, **IN_4D), clean)
        for level in ("model", "eigenvalues")
    }
    assert gains["model"] < 2 < 6 < gains["eigenvalues"]


def test_other_methods_refuse_four_axes_and_name_those_that_can():
    with pytest.raises(ValueError, match=r"3-D only.*auto, .*low_rank"):
        nlm.denoise(np.zeros((3, 3, 8, 8)), "nlm", **IN_4D)


@pytest.mark.parametrize("method", ["low_rank", "auto"])
def test_a_series_of_a_few_volumes_is_denoised_too(method):
    raw = R(8).normal(100, 10, (3, 8, 24, 24))
    assert nlm.denoise(raw, method, **IN_4D).std() < 4


def test_a_still_texture_does_not_lower_the_noise_that_is_found():
    texture = 100 * ndimage.gaussian_filter(R(0).normal(size=(64, 64)), 1)
    assert nlm.estimate_noise(R(1).normal(texture, 20, (20, 64, 64)), axes="TYX").sigma == pytest.approx(20, rel=0.05)


def test_a_series_shows_the_noise_that_fine_anatomy_hides_in_each_volume():
    rng, (y, x) = R(0), np.indices((96, 96))
    body = np.hypot(y - 48, x - 48) < 40
    tissues = ndimage.gaussian_filter(rng.normal(size=(2, 96, 96)), (0, 1.2, 1.2))
    clean = body * (300 + np.tensordot(rng.uniform(20, 120, (20, 2)), np.tanh(tissues / tissues.std()), 1))
    noise = ndimage.gaussian_filter(rng.normal(size=clean.shape), (0, 0.5, 0.5))
    raw = clean + noise / noise.std() * np.where(body, 6, 0.3)
    model = nlm.Recipe.fit(raw, "low_rank", **IN_TIME).noise[0]
    level = np.broadcast_to(model.level(raw.shape, "TYX"), raw.shape)[:, body].mean()
    assert level * np.sqrt(model.variance(300)) == pytest.approx(6, rel=0.2)
    assert gain(raw[:, body], nlm.denoise(raw, **IN_TIME)[:, body], clean[:, body]) > 4


def test_blinking_molecules_on_a_flickering_ground_are_not_that_noise():
    rng = R(0)
    molecules = ndimage.gaussian_filter(3000.0 * rng.poisson(0.02, (24, 64, 64)), (0, 0.9, 0.9))
    clean = rng.uniform(100, 400, (24, 1, 1)) + molecules
    raw = rng.poisson(clean)
    assert gain(raw, nlm.denoise(raw, **IN_TIME), clean) > -0.3
