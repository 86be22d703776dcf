"""Finite in, finite out: at any contrast, offset and shape."""

import numpy as np
import pytest
from scenes import METHODS, VOLUMETRIC, normal, rms

import napari_nlmeans as nlm

BLURRING = ("gaussian", "mean", "median")  # their error at an edge grows with its height, by definition
GEOMETRIES = {"YX": (48, 48), "YXS": (40, 40, 3), "ZYX": (10, 24, 24)}


def distance_to_rim(shape):
    """From a round object's rim, in pixels; negative inside."""
    offsets = [index - length / 2 + 0.3 for index, length in zip(np.indices(shape), shape, strict=True)]
    return np.linalg.norm(offsets, axis=0) - 0.3 * shape[-1]


@pytest.mark.parametrize(
    ("method", "axes"),
    [(m, axes) for m in METHODS if m not in BLURRING for axes in GEOMETRIES if axes != "ZYX" or m in VOLUMETRIC],
)
def test_a_disc_is_denoised_at_any_contrast(method, axes):
    shape, along = GEOMETRIES[axes], axes.removesuffix("S")
    distance = distance_to_rim(shape[: len(along)])
    if axes == "YXS":
        distance = np.repeat(distance[..., None], 3, axis=-1)
    for contrast in (1e2, 1e3, 1e5, 1e7):
        clean = contrast * (distance < 0)
        image = (clean + normal(shape)).astype(np.float32)
        error = nlm.denoise(image, method, sigma=1, axes=axes, along=along) - clean
        near_an_edge_that_stops_it = method == "learned" and contrast > 100  # see docs/learned.md
        assert rms(error) < (1.05 if near_an_edge_that_stops_it else 0.85), contrast
        assert np.abs(error).max() < 7, contrast
        if method in ("auto", "collaborative"):
            assert rms(error[np.abs(distance) < 1.5]) < 0.95, contrast
            assert rms(error[(distance > 1.5) & (distance < 4)]) < 0.55, contrast


def random_image(rng):
    """An image and its axes, with structure up to 10^12 times the noise, on an offset up to 10^9 times."""
    axes = str(rng.choice(["X", "YX", "YX", "YXS", "ZYX"]))
    longest = 14 if axes == "ZYX" else 36
    shape = tuple(3 if letter == "S" else int(rng.integers(2, longest)) for letter in axes)
    distance = distance_to_rim(shape)
    structures = [distance < 0, np.clip(distance, 0, 2), np.sin(distance), rng.random(shape) < 0.03]
    contrast = 10 ** rng.uniform(0, rng.choice([4, 12]))
    offset = rng.choice([-1, 0, 1]) * 10 ** rng.uniform(0, 9)
    image = contrast * structures[rng.integers(len(structures))] + offset + rng.standard_normal(shape)
    return image.astype(rng.choice(["f4", "f8"])), axes


@pytest.mark.parametrize("method", METHODS)
def test_finite_in_finite_out(method):
    rng = np.random.default_rng(METHODS.index(method))
    for case in range(12):
        image, axes = random_image(rng)
        along = axes.removesuffix("S") if method in VOLUMETRIC or axes != "ZYX" else "YX"
        sigma = None if case % 3 == 0 else 1
        result = nlm.denoise(image, method, sigma=sigma, axes=axes, along=along)
        assert np.isfinite(result).all(), case
        assert np.abs(result - image).max() <= 1.5 * np.ptp(image), case
