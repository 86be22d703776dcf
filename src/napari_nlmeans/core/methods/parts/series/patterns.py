"""Smoothing the spatial patterns of components. In a short series, most of the noise that they keep is there."""

from __future__ import annotations

from functools import lru_cache, reduce

import numpy as np

from ....filters.tile import Floats

_POOLED, _GROWTH = (
    3.3,
    1 / 6,
)  # the width, in cosines, over which energies are averaged: at the coarsest, and per cosine


@lru_cache(maxsize=16)
def _cosines(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The cosine basis of a window, from coarse to fine; and the matrix that averages over neighbours in that order."""
    from scipy.fft import dct

    basis = reduce(np.kron, (dct(np.eye(length), norm="ortho", axis=0) for length in shape))
    frequency = sum(np.square(index / length) for index, length in zip(np.indices(shape), shape, strict=True))
    order = np.argsort(np.ravel(frequency), kind="stable")
    position = np.arange(len(order))
    pooling = np.exp(-0.5 * np.square(np.subtract.outer(position, position) / (_POOLED + _GROWTH * position[:, None])))
    return basis[order].astype(np.float32), (pooling / pooling.sum(axis=1, keepdims=True)).astype(np.float32)


def smoothed_patterns(patterns: Floats, variance: Floats, shape: tuple[int, ...]) -> Floats:
    """A Wiener filter on (window, pixel, component); ``variance`` is that of the noise, per window and component."""
    basis, pooling = _cosines(shape)
    spectrum = basis @ patterns
    energy = pooling @ np.square(spectrum)
    noise = variance[:, None, :] + 1e-30
    kept = 1 - noise / np.maximum(energy, noise)
    return basis.T @ (spectrum * kept.astype(np.float32))
