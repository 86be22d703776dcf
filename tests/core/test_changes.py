"""What changes between frames is measured as noise only if it can be nothing else."""

import numpy as np
import pytest
import tifffile
from scenes import normal
from scipy import ndimage

import napari_nlmeans as nlm
from napari_nlmeans.core.arrays.axes import Layout
from napari_nlmeans.core.noise.measure import stack
from napari_nlmeans.core.noise.measure.sample import samplers


def grain(seed, width):
    field = ndimage.gaussian_filter(normal((64, 64), seed), width)
    return field / field.std()


SCENE = np.exp(1.4 * grain(1, 1.2))
FRAMES = {
    "noise": lambda n: SCENE + grain(n, 0.55),
    "jitter": lambda n: ndimage.shift(SCENE, 0.3 * normal((2,), n), mode="mirror"),
    "blinking": lambda n: SCENE + grain(n, 1.2),
    "slow change": lambda n: SCENE + 0.1 * n * grain(0, 0.55),
    "other scenes": lambda n: grain(n, 0.55),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_only_noise_passes_for_noise(kind):
    movie = np.array([FRAMES[kind](n) for n in range(2, 26)])
    (sampler,) = samplers(movie, Layout.of(movie.shape, "TYX"), None)
    assert stack.changes(sampler, sampler.crops(2**16, 128), 0, 0.0).are_noise == (kind == "noise")


def test_noise_that_the_network_leaves_in_a_real_movie_is_measured(data):
    movie = tifffile.imread(data / "stacks/calcium_mouse.tif").astype(float)
    between_frames = np.diff(movie, axis=0).var() / 2
    assert nlm.estimate_noise(movie, axes="TYX").variance(movie.mean()) == pytest.approx(between_frames, rel=0.2)
