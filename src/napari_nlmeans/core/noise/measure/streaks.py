"""Noise whose direction changes from place to place, as along the rays of a CT or across an ultrasound's fan."""

from __future__ import annotations

import math

import numpy as np

from ...filters.tile import Floats
from .sample import Crops
from .table import Values, in_blocks

_SIDE = 16  # pixels, of a block that has one direction
_LOUD = 0.75  # blocks under this quantile of the power count for less
_LEAST_PAIRS = 50  # of blocks side by side. Fewer say little, and their measure shrinks.


def _with_the_next(values: Values) -> float:
    """The sum of each block's value times that of the block below it, and beside it."""
    return float(np.sum(values[:, 1:] * values[:, :-1]) + np.sum(values[..., 1:] * values[..., :-1]))


def _spread(values: Values, weights: Values) -> float:
    """Their standard deviation. Only what neighbouring blocks share counts, so chance adds nothing."""
    shared = _with_the_next(weights * (values - np.average(values, weights=weights)))
    return math.sqrt(max(shared, 0) / max(_with_the_next(weights), _LEAST_PAIRS))


def streaks(crops: Crops, removed: Floats) -> float:
    """A direction that turns changes how the slopes' power is split, both between the axes and between the diagonals.
    Resampling changes only the first. So this is the geometric mean of both spreads."""
    noise = np.where(np.isnan(crops.values), 0, removed.astype(np.float64))[:, :: crops.stride, :: crops.stride]
    rows, columns = noise.shape[1] // _SIDE, noise.shape[2] // _SIDE
    if min(rows, columns) < 2:
        return 0.0
    blocks = in_blocks(noise, (_SIDE, _SIDE)).reshape(-1, rows, columns, _SIDE, _SIDE)
    slopes = blocks[..., 1:, 1:] - blocks[..., :-1, :-1] + 1j * (blocks[..., 1:, :-1] - blocks[..., :-1, 1:])
    power = np.square(np.abs(slopes)).sum(axis=(3, 4)) + 1e-100
    direction, weights = np.square(slopes).sum(axis=(3, 4)) / power, np.minimum(power / np.quantile(power, _LOUD), 1)
    return round(math.sqrt(_spread(direction.real, weights) * _spread(direction.imag, weights)), 3)
