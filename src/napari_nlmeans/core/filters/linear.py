"""Separable linear filters on tiles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.boxes import extent
from .tile import Filter, Floats, Tile, trailing, triple

Taps = NDArray[np.floating[Any]]
IDENTITY = np.ones(1)
FWHM = 2.355  # a Gaussian's full width at half its height, in standard deviations
_SKIRT = 0.8  # 1 would leave no second moment, but puts 4% too much light in an aperture
_TRUNCATE = 4  # standard deviations, as in scipy.ndimage.gaussian_filter


def gaussian_taps(sigma: float, radius: int | None = None) -> NDArray[np.float64]:
    """Taps that sum to 1. An infinite ``sigma`` gives equal ones."""
    if sigma == 0:
        return IDENTITY
    if radius is None:
        radius = int(_TRUNCATE * sigma + 0.5)
    with np.errstate(over="ignore"):
        taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


def correlation(taps: Sequence[Taps]) -> Filter:
    """Correlate with one odd set of taps along each of Z, Y and X."""
    halo = triple([len(t) // 2 for t in taps])

    def apply(tile: Tile) -> Floats:
        from ..kernels.local import RUN, correlate

        shape = (*tile.data.shape[:2], *(n + 2 * h for n, h in zip(extent(tile.core), halo, strict=True)))
        size = count = math.prod(shape)
        values, other = np.empty((2, size + RUN), np.float32)
        tile.padded(halo, values[:size].reshape(shape))
        # Each axis is one run over the flattened block. Sums that wrap around a row's end land outside the core.
        for axis, along in enumerate(taps, start=2):
            if len(along) > 1 or along[0] != 1:
                values[count : count + RUN] = 0
                stride = math.prod(shape[axis + 1 :])
                count -= (len(along) - 1) * stride
                correlate(values, stride, along.astype(np.float32), other, count)
                values, other = other, values
        return values[:size].reshape(shape)[trailing(map(slice, extent(tile.core)))]

    return Filter(apply, halo, cost=1 + 0.03 * sum(map(len, taps)))


def blur(sigmas: Sequence[float], truncate: float = _TRUNCATE) -> Filter:
    """A Gaussian with these standard deviations along Z, Y and X."""
    return correlation([gaussian_taps(sigma, int(truncate * sigma + 0.5)) for sigma in sigmas])


def flat_topped(sigmas: Sequence[float], truncate: float = _TRUNCATE) -> Filter:
    """A low-pass that spreads next to no light: a Gaussian, less a wider one that takes its skirts away."""
    narrow, wide = blur(sigmas, truncate), blur([math.sqrt(2) * sigma for sigma in sigmas], truncate)

    def apply(tile: Tile) -> Floats:
        return (1 + _SKIRT) * narrow.apply(tile) - _SKIRT * wide.apply(tile)

    return Filter(apply, wide.halo, narrow.cost + wide.cost)
