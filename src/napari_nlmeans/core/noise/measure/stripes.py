"""Offsets that whole rows or columns share."""

from __future__ import annotations

import math

import numpy as np

from ...filters.tile import Floats
from .estimators import MAD
from .sample import Crops

_SHORTEST_LINE = 32  # pixels
_EDGE = 8.0  # standard deviations: a larger step between pixels belongs to an object
_SURE_STRIPES = 5.0  # standard errors
_LEAST_STRIPES = 0.04  # of the noise: weaker offsets are lost in the error of their own estimate
_WHITE_STRIPES = 2.0  # offsets measured over two pixels may seem this much larger than over one; structure seems more
_BROAD = 0.3  # the median power over the mean; random offsets have 0.6 to 1
_TWICE = np.float32(6 / math.sqrt(70))  # restores the unit gain of a second difference that is taken twice
_REMOVED = 0.5  # of their size, which the network must remove


def _second_difference(values: Floats, lag: int, axis: int) -> Floats:
    """Of unit gain for white noise."""
    lines = np.moveaxis(values, axis, 0)
    return np.moveaxis(lines[2 * lag :] + lines[: -2 * lag] - 2 * lines[lag:-lag], 0, axis) / np.float32(math.sqrt(6))


def _shared_variance(first: Floats, second: Floats) -> tuple[float, float]:
    """The covariance of two profiles and its standard error, from medians, so that a few real lines do not count."""
    together, apart = (float(np.median(np.abs(values))) / MAD for values in (first + second, first - second))
    return (together**2 - apart**2) / 4, apart**2 / math.sqrt(len(first))


def _without_edges(detail: Floats) -> Floats:
    sizes = np.abs(detail.ravel()[:: detail.size // 2**13 | 1])
    sizes = sizes[np.isfinite(sizes)]
    limit = _EDGE * float(np.median(sizes)) / MAD if len(sizes) else 0.0
    return np.where(np.abs(detail) > limit, np.float32(0), detail)


def _column_sigma(values: Floats) -> float:
    """An offset shows in both halves of its column alike, and is as strong between next neighbours as further apart.

    The halves are compared quarter by quarter, in the same order, or a round object would agree with its mirror image.
    """
    quarter = values.shape[1] // 4
    if min(values.shape[1:]) < _SHORTEST_LINE:
        return 0.0
    found = []
    for lag in (1, 2):
        # Twice over, a difference of next neighbours is nearly blind to anything that came through a lens.
        detail = _second_difference(values, lag, 2)
        detail = _without_edges(_second_difference(detail, 1, 2) * _TWICE if lag == 1 else detail)
        sizes = np.mean(np.abs(np.nan_to_num(detail)), axis=(1, 2), keepdims=True) + np.float32(1e-20)
        detail *= np.median(sizes) / sizes  # crops of unlike noise would make the error seem smaller than it is
        profiles = detail[:, : 4 * quarter].reshape(len(detail), 2, 2, quarter, -1).mean(axis=3).swapaxes(0, 1)
        known = np.isfinite(profiles[0] + profiles[1])
        if known.sum() < _SHORTEST_LINE - 4:
            return 0.0
        found.append(_shared_variance(profiles[0][known], profiles[1][known]))
    (variance, error), (wider_variance, wider_error) = found
    pixel_variance = error * math.sqrt(known.sum()) / 2 * quarter
    is_sure = variance > _SURE_STRIPES * error and variance > _LEAST_STRIPES**2 * pixel_variance
    is_white = wider_variance - 2 * wider_error < _WHITE_STRIPES * variance
    return math.sqrt(variance) if is_sure and is_white and error > 0 else 0.0


def _is_broad(values: Floats) -> bool:
    """Whether the columns' means have a good part of their fine detail outside of any one peak."""
    profiles = np.nan_to_num(_without_edges(np.diff(values, axis=2))).mean(axis=1)
    power = np.square(np.abs(np.fft.rfft(profiles * np.hanning(profiles.shape[1])))).mean(axis=0)
    return bool(np.median(power) > _BROAD * power.mean())


def stripes(crops: Crops, removed: Floats) -> tuple[float, float]:
    """The standard deviations of the rows' offsets and of the columns', in the crops' units; 0 where there are none.

    They must be what no specimen is: as strong at all frequencies, unlike a grating, and noise to the network.
    """

    def confirmed(values: Floats, noise: Floats) -> float:
        sigma = _column_sigma(values)
        return sigma if sigma and _is_broad(values) and _column_sigma(noise) > _REMOVED * sigma else 0.0

    return confirmed(crops.values.swapaxes(1, 2), removed.swapaxes(1, 2)), confirmed(crops.values, removed)
