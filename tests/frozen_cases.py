"""Runs across methods, noise kinds and axes. recipe/released_runs.json holds the first release's recipes for them."""

import numpy as np
from scenes import blobs, normal, photograph, step


def _images():
    rng = np.random.default_rng(0)
    picture, cells = photograph(64).astype(float), blobs((6, 48, 56))
    pairs = normal((65, 64))
    camera = 100 + 2.0 * rng.poisson(5 + 100 * cells)
    camera[:, 20, 30] += 900
    return {
        "gaussian": picture + 15 * normal(picture.shape),
        "camera": camera.astype(np.uint16),
        "rician": np.hypot(picture + 15 * normal(picture.shape), 15 * normal(picture.shape, 1)),
        "speckle": picture * rng.gamma(9, 1 / 9, picture.shape),
        "impulse": np.where(rng.random(picture.shape) < 0.05, 255, picture + 5 * normal(picture.shape)),
        "correlated": step((64, 64)) + 15 * (pairs[1:] + pairs[:-1]),
        "colour": np.dstack([picture, picture.T, picture[::-1]]) + 15 * normal((64, 64, 3)),
        "channels": step((2, 40, 48)) + np.array([5, 30])[:, None, None] * normal((2, 40, 48)),
        "holes": np.where(normal(picture.shape, 2) > 2.5, np.nan, picture + 15 * normal(picture.shape)),
        "signal": step((400,)) + 20 * normal(400),
    }


IMAGES = _images()
RUNS = [
    ("gaussian", "auto", {}),
    ("gaussian", "nlm", {"h": 18, "sigma": 15}),
    ("gaussian", "two_stage", {}),
    ("gaussian", "separable", {}),
    ("gaussian", "wavelet", {"strength": 1.3}),
    ("camera", "auto", {}),
    ("camera", "nlm", {"axes": "TYX", "along": "TYX"}),
    ("camera", "collaborative", {"axes": "ZYX", "along": "ZYX", "spacing": (3, 1, 1)}),
    ("camera", "median", {"dtype": "uint16"}),
    ("rician", "nlm", {"noise": "rician"}),
    ("rician", "multiresolution", {"noise": "rician"}),
    ("speckle", "auto", {"noise": "speckle"}),
    ("speckle", "tv", {"noise": "speckle"}),
    ("impulse", "nlm", {}),
    ("correlated", "auto", {}),
    ("correlated", "probabilistic", {}),
    ("colour", "collaborative", {}),
    ("channels", "asymptotic", {"axes": "CYX"}),
    ("holes", "bilateral", {}),
    ("signal", "nlm", {}),
]
