"""Blind denoising of what different instruments record."""

import warnings

import instruments
import numpy as np
import pytest
from instruments import KINDS, MOVIE_SIGMA, SIDE, STRIPE_SIGMA, scene
from scenes import normal, rms
from skimage.transform import iradon

import napari_nlmeans as nlm
from napari_nlmeans.core.plan import tiling
from napari_nlmeans.core.workbench import Settings, make_plan, run

STRIPED = [("column_stripes", 0), ("row_stripes", 1)]  # with the axis that a stripe runs along


def model_of(kind):
    recording = scene(kind)
    return nlm.estimate_noise(recording.noisy, axes=recording.axes)


@pytest.mark.parametrize("kind", KINDS)
def test_the_result_matches_the_best_blur_and_keeps_the_light(kind):
    recording = scene(kind)
    with warnings.catch_warnings():
        warnings.simplefilter("error", nlm.DenoisingWarning)
        result = nlm.denoise(recording.noisy, axes=recording.axes)
    assert recording.gain(result) >= max(recording.best_blur() - 0.5, 0.3)

    light, spread = recording.noisy.mean(), recording.noisy.std()
    assert result.mean(dtype=float) == pytest.approx(light, abs=0.03 * min(light, spread))


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("gamma_corrected", "follows the intensity"),
        ("enlarged", "as in an enlarged image"),
        ("column_stripes", "stripes along columns"),
        ("row_stripes", "stripes along rows"),
        ("grey_as_rgb", "the same in all colours"),
        ("unequal_colours", "Different noise in each colour"),
        ("photons_0.005", "Photon"),
        ("coarse_speckle", "correlated between neighbours"),
        ("zero_filled", "correlated between neighbours"),
        ("parallel_imaging", "varying across the image"),
    ],
)
def test_the_model_says_what_is_there(kind, words):
    assert words in model_of(kind).describe()


def test_a_plain_frame_gets_a_plain_model():
    model = nlm.estimate_noise(instruments.fluorescence(np.random.default_rng(0)).noisy)
    assert model.kind == "poisson_gaussian"
    assert model.gain == pytest.approx(instruments.GAIN, rel=0.15)
    assert (model.row_stripes, model.column_stripes, model.uneven, model.enlarged) == (0, 0, 0, 1)
    assert not model.correlation


def test_each_colour_gets_its_own_variance():
    variances = [float(colour.variance(100)) for colour in model_of("unequal_colours").colours]
    assert variances == pytest.approx([100, 3**2, 15**2], rel=0.2)


@pytest.mark.parametrize("kind", ["photons_0.005", "photons_0.05"])
def test_single_photons_are_not_impulses(kind):
    model = model_of(kind)
    assert model.gain == pytest.approx(1, rel=0.1)
    assert model.impulse == 0


@pytest.mark.parametrize(("kind", "sigma"), [("dense_fibres", 25), ("high_contrast", 6)])
def test_structure_is_not_counted_as_noise(kind, sigma):
    assert model_of(kind).sigma == pytest.approx(sigma, rel=0.1)


def test_stripes_are_measured_in_their_own_direction():
    columns, rows = model_of("column_stripes"), model_of("row_stripes")
    assert columns.column_stripes == pytest.approx(STRIPE_SIGMA, rel=0.3)
    assert rows.row_stripes == pytest.approx(STRIPE_SIGMA, rel=0.3)
    assert columns.row_stripes == rows.column_stripes == 0


def stripes_in(image, truth, axis):
    """The size of the offsets that whole lines share, from the steps between neighbouring lines."""
    offsets = (image - truth).mean(axis)
    return rms(np.diff(offsets)) / np.sqrt(2)


def test_rings_are_no_stripes():
    rng = np.random.default_rng(0)
    views = rng.normal(size=(192, 300)) + 0.25 * rng.normal(size=(192, 1))  # uneven detector columns
    model = nlm.estimate_noise(iradon(views, np.arange(0, 180, 0.6)))
    assert (model.row_stripes, model.column_stripes) == (0, 0)


@pytest.mark.parametrize(("kind", "axis"), STRIPED)
def test_stripes_go_and_straight_structures_stay(kind, axis):
    recording = scene(kind)
    height = 40
    bars = np.zeros((SIDE, SIDE))
    bars[30:100, 50:52] = height  # a short fibre, parallel to the stripes
    bars[:, 110:118] = height  # a channel through the whole field
    fibre, channel = np.zeros((2, SIDE, SIDE), bool)
    fibre[30:100, 50:52] = channel[:, 110:118] = True
    if axis == 1:
        bars, fibre, channel = bars.T, fibre.T, channel.T

    result = nlm.denoise(recording.noisy + bars)
    assert stripes_in(result, recording.truth + bars, axis) < 0.4 * STRIPE_SIGMA
    for structure in (fibre, channel):
        assert (result - recording.truth)[structure].mean() == pytest.approx(height, rel=0.2)


@pytest.mark.parametrize(("kind", "axis"), STRIPED)
def test_stripes_can_be_kept(kind, axis):
    recording = scene(kind)
    kept = nlm.denoise(recording.noisy, keep_stripes=True)
    removed = nlm.denoise(recording.noisy)
    assert stripes_in(kept, recording.truth, axis) > 0.6 * STRIPE_SIGMA
    assert stripes_in(removed, recording.truth, axis) < 0.3 * STRIPE_SIGMA
    assert recording.gain(kept) > 2


def test_bright_voxels_of_an_mri_are_not_replaced():
    """Vessels that run through all slices look like a sensor's hot pixels. Only the modality says that this is MRI."""
    image = instruments.head() + 30 + 6 * normal((4, SIDE, SIDE))
    vessels = np.s_[:, 45:120:50, 50:115:40]
    image[vessels] += 400

    as_camera = run(make_plan(image, Settings("nlm")), image)
    as_mri = run(make_plan(image, Settings("nlm", modality="MR")), image)
    assert np.median((image - as_camera)[vessels]) > 300
    assert np.abs(image - as_mri).max() < 60
    assert np.abs(image - as_mri).mean() > 2


def test_a_cameras_maps_beat_the_blind_fit():
    recording, maps = instruments.scmos(np.random.default_rng(0))
    blind = nlm.denoise(recording.noisy)
    calibrated = nlm.denoise(recording.noisy, noise=nlm.NoiseModel.from_camera(*maps))
    assert recording.gain(calibrated) > recording.gain(blind) + 0.5


def test_a_stacks_noise_is_measured_across_frames():
    movie = scene("textured_movie").noisy
    assert nlm.estimate_noise(movie, axes="TYX").sigma == pytest.approx(MOVIE_SIGMA, rel=0.05)
    one_frame = nlm.estimate_noise(movie[0])
    assert np.sqrt(one_frame.variance(movie.mean())) > 1.5 * MOVIE_SIGMA


def use_tiles(monkeypatch, side):
    """Cut planes into squares. Returns a list that grows each time that the engine asks for the tiles' shape."""
    asked = []

    def tile_shape(layout, halo, cost, shared):
        asked.append(layout)
        return tuple(min(side, length) for length in layout.shape)

    monkeypatch.setattr(tiling, "tile_shape", tile_shape)
    return asked


@pytest.mark.parametrize("method", ["auto", "nlm"])
@pytest.mark.parametrize("kind", ["enlarged", "parallel_imaging", "column_stripes"])
def test_tiles_leave_no_seams(kind, method, monkeypatch):
    recording = scene(kind)
    use_tiles(monkeypatch, 1000)
    whole = nlm.denoise(recording.noisy, method)
    asked = use_tiles(monkeypatch, 67)  # odd, so that tiles start off an enlarged image's grid
    tiled = nlm.denoise(recording.noisy, method)
    assert asked
    noise = rms(recording.noisy - recording.truth)
    np.testing.assert_allclose(tiled, whole, rtol=0, atol=0.01 * noise)


@pytest.mark.parametrize("kind", ["enlarged", "parallel_imaging", "row_stripes", "unequal_colours", "photons_0.05"])
def test_threads_change_no_bit(kind, monkeypatch):
    recording = scene(kind)
    asked = use_tiles(monkeypatch, 96)
    alone, together = (nlm.denoise(recording.noisy, axes=recording.axes, threads=threads) for threads in (1, 3))
    assert asked
    np.testing.assert_array_equal(together, alone)
