"""The shipped weights. `test_hard_inputs` holds the method to the engine's contract."""

import subprocess
import sys
from importlib import resources

import numpy as np
import pytest
from instruments import cell
from scenes import normal, rms
from scipy import ndimage

import napari_nlmeans as nlm
from napari_nlmeans.core import network
from napari_nlmeans.core.workbench import Settings, make_plan

CLEAN = 100 * cell()


def gain(noisy, clean):
    return 20 * np.log10(rms(noisy - clean) / rms(nlm.denoise(noisy, "learned") - clean))


@pytest.mark.parametrize("grain", [0, (0, 0.9), 0.7])
def test_it_beats_the_best_blur_without_a_noise_model(grain):
    noise = ndimage.gaussian_filter(normal(CLEAN.shape), grain)
    noisy = CLEAN + 10 * noise / noise.std()
    assert make_plan(noisy, Settings("learned")).noise is None
    blurred = min(rms(ndimage.gaussian_filter(noisy, width) - CLEAN) for width in (0.7, 1, 1.4, 2, 2.8))
    assert gain(noisy, CLEAN) > 20 * np.log10(10 / blurred) + 0.3


@pytest.mark.parametrize("photons", [0.05, 0.5, 20])
def test_pure_noise_leaves_no_specks(photons):
    noisy = np.random.default_rng(1).poisson(photons, (192, 192))
    result = nlm.denoise(noisy, "learned")
    assert np.abs(result - photons).max() < 0.5 * photons**0.5
    assert rms(result - ndimage.gaussian_filter(result, 2)) < 0.01 * photons**0.5


@pytest.mark.parametrize("angle", [0, 0.5, np.pi / 2])
def test_a_grating_is_no_noise(angle):
    y, x = np.indices((96, 96))
    clean = 50 + 25 * np.sin(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / 3.4)
    assert gain(np.random.default_rng(0).poisson(clean), clean) > 1


def test_dense_beads_are_no_noise():
    rng = np.random.default_rng(0)
    clean = 20 + ndimage.gaussian_filter(400.0 * rng.poisson(0.1, (96, 96)), 1.1)
    assert gain(rng.poisson(clean), clean) > 0


@pytest.mark.parametrize("start", [0, 1])
def test_enlarged_noise_goes_wherever_the_image_is_cut(start):
    noise = ndimage.zoom(normal((65, 65)), 2, order=3, grid_mode=True, mode="reflect")[start:, start:][:128, :128]
    assert gain(CLEAN[:128, :128] + 15 * noise, CLEAN[:128, :128]) > 3


def test_strength_and_a_given_sigma_hold_it_back():
    noisy = CLEAN + 10 * normal(CLEAN.shape)
    full = noisy - nlm.denoise(noisy, "learned")
    np.testing.assert_allclose(noisy - nlm.denoise(noisy, "learned", strength=0.5), full / 2, atol=1e-3)
    with pytest.warns(nlm.DenoisingWarning):
        assert rms(noisy - nlm.denoise(noisy, "learned", sigma=2)) < 2


def test_the_weights_are_small_and_need_no_training_library():
    assert len(resources.files(network).joinpath("weights.onnx").read_bytes()) < 3e6
    code = "import sys, napari_nlmeans as n; n.denoise([[1.0, 2], [3, 5]], 'learned')"
    code += "; print({'torch', 'numba'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
