"""What looks like noise and is not: the fit asks for evidence, and the default does no harm."""

import sys

import numpy as np
import pytest
import skimage.data
from instruments import cell
from scenes import normal, rms
from scipy import ndimage, special
from skimage.transform import iradon, radon

import napari_nlmeans as nlm
from napari_nlmeans.core import network

RNG = np.random.default_rng


def gain(noisy, clean, *method, where=..., **options):
    return 20 * np.log10(rms((noisy - clean)[where]) / rms((nlm.denoise(noisy, *method, **options) - clean)[where]))


@pytest.mark.parametrize("method", ["auto", "nlm"])
def test_dense_beads_are_not_correlated_noise(method):
    clean = 20 + ndimage.gaussian_filter(500.0 * RNG(3).poisson(0.08, (96, 96)), 1, mode="wrap")
    assert gain(RNG(4).poisson(clean), clean, method) > -0.1


def test_a_grating_is_not_stripes():
    clean = np.tile(60 + 20 * np.sin(2 * np.pi * np.arange(96) / 2.8), (96, 1))
    noisy = RNG(0).poisson(clean)
    assert nlm.estimate_noise(noisy).column_stripes == 0
    assert gain(noisy, clean) > 1


def test_a_lattice_that_the_network_takes_for_noise_stays(monkeypatch):
    y, x = np.indices((128, 128))
    lattice = 15 * np.sin(0.8 * x + 0.3 * y) * np.sin(0.8 * y - 0.3 * x)
    noisy = 100 + lattice + 3 * normal(lattice.shape)
    monkeypatch.setattr(network, "noise_in", lambda planes: planes - ndimage.gaussian_filter(planes, 6, axes=(1, 2)))
    assert np.sqrt(nlm.estimate_noise(noisy).variance(100)) == pytest.approx(3, rel=0.2)
    assert gain(noisy, 100 + lattice) > 0


def test_fine_texture_beside_a_quiet_area_stays():
    """The network alone takes it for noise."""
    texture = ndimage.gaussian_filter(normal((160, 160), 1), 0.55)
    clean = 100 + 12 * texture / texture.std() * (np.arange(160) >= 64)
    noisy = clean + 3 * normal(clean.shape)
    assert np.sqrt(nlm.estimate_noise(noisy).variance(100)) == pytest.approx(3, rel=0.15)
    assert gain(noisy, clean) > 0


def test_a_band_of_frequencies_is_a_spectrum_too():
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(160)] * 2))
    noise = np.fft.ifft2(np.fft.fft2(normal((160, 160))) * frequency**0.5 * np.exp(-((frequency / 0.35) ** 3))).real
    model = nlm.estimate_noise(60 * cell() + 8 * noise / noise.std())
    along_x = np.array(model.spectrum[0])
    assert along_x[3] > along_x[0]
    assert along_x[3] > 10 * along_x[8]
    assert np.sqrt(model.variance(20)) == pytest.approx(8, rel=0.15)


def test_a_stack_tells_hot_pixels_from_a_still_star():
    clean = np.full((8, 64, 64), 30.0)
    profile = np.diff(special.ndtr((np.arange(6) - 2.5) / 0.3))
    clean[:, 14:19, 14:19] += 1500 * np.outer(profile, profile)
    noisy = RNG(0).poisson(clean)
    noisy[:, 40, 21] += 500
    assert nlm.estimate_noise(noisy, axes="TYX").defects.pixels == (40 * 64 + 21,)
    result = nlm.denoise(noisy, "nlm", axes="TYX").mean(axis=0)
    assert (result[40, 21], result[16, 16]) == (pytest.approx(30, abs=3), pytest.approx(clean[0, 16, 16], rel=0.05))


def test_single_counts_and_thin_letters_are_not_salt():
    assert nlm.estimate_noise(RNG(0).poisson(0.12, (128, 128))).kind == "poisson_gaussian"
    labelled = RNG(0).poisson(40, (128, 128))
    labelled[10:120:12, 20:60] = 255
    assert nlm.estimate_noise(labelled).kind != "impulse"


def test_bright_points_among_lone_photons_are_no_impulses():
    clean = 0.05 + ndimage.gaussian_filter(60.0 * (RNG(0).random((160, 160)) < 0.003), 0.45)
    noisy = RNG(1).poisson(clean)
    assert nlm.estimate_noise(noisy).kind != "impulse"
    assert gain(noisy, clean) > -0.1


def test_frames_of_two_detectors_each_get_their_own_level():
    steps = np.resize([0.1, 1], 64)[:, None, None]
    noisy = RNG(0).poisson((50 + 100 * cell()[:48, :48]) / steps) * steps
    level = nlm.estimate_noise(noisy, axes="TYX").level(noisy.shape, "TYX").ravel()
    np.testing.assert_allclose(level[1::2] / level[::2], 10**0.5, rtol=0.12)


def test_one_piece_in_an_empty_stack_is_found():
    stack = np.zeros((40, 1024, 1024), np.uint16)
    stack[27, 300:400, 700:800] = 500 + 20 * normal((100, 100))
    assert np.sqrt(nlm.estimate_noise(stack, axes="ZYX").variance(500)) == pytest.approx(20, rel=0.1)


def test_a_detectors_gap_stays_and_blinds_nothing():
    clean = 100 + 100 * cell()[:96, :96]
    noisy = (clean + 10 * normal(clean.shape)).round().astype(np.uint32)
    noisy[40:42] = 2**32 - 1
    assert (nlm.denoise(noisy)[40:42] == 2**32 - 1).all()
    assert gain(noisy, clean, where=np.r_[37:40, 42:45]) > 4


def test_a_saturated_area_stays_saturated():
    y, x = np.indices((96, 96))
    noisy = np.minimum(RNG(0).poisson(40 + 300 * np.exp(-((y - 48) ** 2 + (x - 48) ** 2) / 700)), 255)
    assert (nlm.denoise(noisy) == 255).sum() > 0.9 * (noisy == 255).sum()


def test_a_mirror_or_a_shift_changes_little():
    clean = 3 + 20 * cell()
    noisy = RNG(0).poisson(clean)
    cuts = (np.s_[:-3, :-3], np.s_[3:, 3:], np.s_[-4::-1, -4::-1])
    assert np.ptp([gain(noisy[cut], clean[cut]) for cut in cuts]) < 0.3


def test_lone_photons_are_smoothed_wherever_they_fall():
    """A free curve would fit their noise by chance, and mislead the blend."""
    scene = np.exp(12 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 3))
    truth = 0.005 * scene / scene.mean()
    for seed in range(4):
        raw = np.random.default_rng(seed).poisson(truth)
        assert nlm.estimate_noise(raw).kind == "poisson_gaussian"
        assert np.std(nlm.denoise(raw) - truth) < 0.2 * np.std(raw - truth)


def shares(noisy, monkeypatch):
    """Those of a job that counts as large."""
    monkeypatch.setattr(sys.modules["napari_nlmeans.core.methods.auto"], "LARGE_JOB", noisy.size)
    return set(nlm.Recipe.fit(noisy).tuned[0]["blend"])


def test_a_large_job_does_with_one_witness_at_little_cost(monkeypatch):
    clean = 100 + 20 * np.sin(np.add.outer(np.arange(192) / 1.1, np.arange(192) / 1.7))
    noisy = clean + 10 * normal(clean.shape)
    both = {"learned": 0.04} | nlm.Recipe.fit(noisy, effort="lean").tuned[0]["blend"]
    assert "learned" not in shares(noisy, monkeypatch)
    assert gain(noisy, clean, effort="lean") > gain(noisy, clean, effort="lean", blend=both) - 0.3


def test_a_large_job_does_not_rely_on_a_witness_that_had_to_give_way(monkeypatch):
    texture = ndimage.gaussian_filter(normal((160, 160), 1), 0.55)
    clean = 100 + 12 * texture / texture.std() * (np.arange(160) >= 64)
    noisy = clean + 3 * normal(clean.shape)
    assert shares(noisy, monkeypatch) != {"learned"}
    assert gain(noisy, clean) > 0


def test_a_detectors_slow_blotches_go_with_its_fine_noise():
    rng = np.random.default_rng(0)
    blotches = ndimage.gaussian_filter(rng.normal(size=(320, 320)), 2)
    noisy = 100 + rng.normal(0, 10, blotches.shape) + 2 * blotches / blotches.std()
    assert nlm.denoise(noisy).std() < 0.5 * 2


@pytest.mark.parametrize("method", ["auto", "nlm"])
@pytest.mark.parametrize("corner", [0, 60, 120])
def test_texture_that_the_network_removes_in_patches_stays(method, corner):
    grass = ndimage.zoom(ndimage.gaussian_filter(skimage.data.grass().astype(float), 0.6), 0.7)
    clean = grass[corner : corner + 192, corner : corner + 192]
    assert gain(clean + 1.5 * normal(clean.shape), clean, method) > -0.5


@pytest.fixture(scope="module")
def water():
    """The noise of a CT of an oval of water, 30 HU strong as at a quarter of the dose; and where the water is."""
    y, x = np.indices((192, 192)) - 96
    is_water, angles = np.hypot(1.3 * y, x) < 92, np.linspace(0, 180, 180, endpoint=False)
    photons = 1e5 * np.exp(-radon(is_water / 40, angles))
    noise = iradon(np.log(photons / RNG(0).poisson(photons)), angles, filter_name="cosine")
    return 30 * noise / noise[is_water].std(), is_water


def test_streaks_are_measured_in_a_ct_and_not_in_resampled_tiles(water):
    tiles = [ndimage.shift(normal((192, 96), seed), np.roll((0.5, 0), seed), order=1, mode="wrap") for seed in (0, 1)]
    assert nlm.estimate_noise(water[0]).streaks > 0.1
    assert nlm.estimate_noise(np.hstack(tiles)).streaks < 0.05


def test_a_faint_lesion_keeps_most_of_its_contrast_among_streaks(water):
    """The lesions are 5 pixels wide, and lie under the noise."""
    noise, is_water = water
    y, x = np.indices(noise.shape) % 24 - 12
    lesions = is_water & (np.hypot(y, x) < 2.7)
    result = nlm.denoise(noise)
    assert (result - nlm.denoise(noise - 20 * lesions))[lesions].mean() > 0.5 * 20
    assert result[is_water].std() < 0.4 * 30


def test_a_crop_of_a_real_ct_slice_does_not_change_what_nlm_chooses(data):
    image = np.asarray(nlm.io.read(data / "ct" / "L143_soft0_noisy.dcm")[0].array).squeeze()
    first, *others = (nlm.Recipe.fit(image[cut:, cut:], "nlm").tuned for cut in (0, 2, 4, 6))
    assert others == [first] * 3


def labyrinth():
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(160)] * 2))
    waves = np.fft.ifft2(np.fft.fft2(normal((160, 160), 5)) * np.exp(-(((frequency - 0.22) / 0.04) ** 2))).real
    return np.tanh(2 * waves / waves.std())


def shaken_lattice():
    places = np.indices((36, 36)).reshape(2, -1) * 4.5 + 0.7 * normal((2, 36**2), 5)
    image = ndimage.gaussian_filter(np.histogram2d(*places, 480, [(0, 160)] * 2)[0], 3)[::3, ::3]
    return image / image.max()


def spokes():
    y, x = np.indices((160, 160)) - 79.7
    return ndimage.gaussian_filter(1.0 * (np.sin(70 * np.arctan2(y, x)) > 0), 0.6)


@pytest.mark.parametrize("method", ["auto", "nlm"])
@pytest.mark.parametrize("scene", [labyrinth, shaken_lattice, spokes])
def test_a_fine_pattern_that_fills_the_frame_stays(scene, method):
    clean = scene()
    assert gain(clean + 0.03 * normal(clean.shape), clean, method) > -0.5


def test_saturation_all_over_the_frame_does_not_hide_the_noise():
    walls = 330 * np.exp(-np.square(ndimage.gaussian_filter(normal((160, 160), 2), 2) / 0.03)) - 8
    exposures = (walls + 5 * normal((41, 160, 160))).clip(0, 255).round()
    assert gain(exposures[0], exposures[1:].mean(axis=0)) > -0.5


def test_a_crop_of_a_real_movie_changes_its_fit_little(data):
    movie = np.asarray(nlm.io.read(data / "stacks" / "calcium_mouse.tif")[0].array)[:200:2]
    variances = [nlm.estimate_noise(movie[:, y:, x:]).variance(movie.mean()) for y, x in ((0, 0), (3, 5), (5, 3))]
    assert max(variances) < 1.2 * min(variances)
