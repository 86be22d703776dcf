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
    """An offset shows in both halves of its column alike, and is as strong between next neighbours as further apart."""
    half = values.shape[1] // 2
    if half < _SHORTEST_LINE // 2 or values.shape[2] < _SHORTEST_LINE:
        return 0.0
    found = []
    for lag in (1, 2):
        detail = _without_edges(_second_difference(values, lag, 2))
        profiles = [detail[:, :half].mean(axis=1), detail[:, half:].mean(axis=1)]
        known = np.isfinite(profiles[0] + profiles[1])
        if known.sum() < _SHORTEST_LINE - 4:
            return 0.0
        found.append(_shared_variance(profiles[0][known], profiles[1][known]))
    (variance, error), (wider_variance, wider_error) = found
    pixel_variance = error * math.sqrt(known.sum()) / 2 * half
    is_sure = variance > _SURE_STRIPES * error and variance > _LEAST_STRIPES**2 * pixel_variance
    is_white = wider_variance - 2 * wider_error < _WHITE_STRIPES * variance
    return math.sqrt(variance) if is_sure and is_white and error > 0 else 0.0


def stripes(crops: Crops, removed: Floats) -> tuple[float, float]:
    """The standard deviations of the rows' offsets and of the columns', in the crops' units; 0 where there are none.

    A grating passes the tests on the pixels. But the network keeps it, and removes stripes.
    """

    def confirmed(values: Floats, noise: Floats) -> float:
        sigma = _column_sigma(values)
        return sigma if sigma and _column_sigma(noise) > _REMOVED * sigma else 0.0

    return confirmed(crops.values.swapaxes(1, 2), removed.swapaxes(1, 2)), confirmed(crops.values, removed)
