"""Taking out impulses and hot pixels. These steps may change the tile's own data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...filters.tile import Filter, Floats, Tile, reflected
from ..kinds import Stabiliser
from ..model import Defects
from .step import wrapping

_HALO = (0, 2, 2)  # both kernels look at 5x5 pixels
_NEIGHBOURS = 24
_STORED_DIGITS = 2e-6  # a model stores its impulse values with seven digits


def replace_hot_pixels(values: Floats, stable: Floats, level: Floats) -> int:
    """Mend planes (..., Y, X) in place, and return the number of pixels mended.

    They are found in ``stable``, the transform of ``values``, whose noise has the standard deviation ``level``.
    """
    from ...kernels.local import find_hot_pixels

    if min(stable.shape[-2:]) < 3:
        return 0
    if not (level == 1).all():
        stable = stable / np.maximum(level, np.float32(1e-6))
    room = stable.size // 8 + 1
    found, sources = np.empty((2, room), np.intp)
    planes = np.ascontiguousarray(stable).reshape(-1, *stable.shape[-2:])
    count = find_hot_pixels(planes, np.empty(_NEIGHBOURS, np.float32), found, sources)
    values.flat[found[:count]] = values.flat[sources[:count]]
    return count


def without_impulses(planes: Floats, sigma: float, impulse_values: Sequence[float]) -> Floats:
    """With no ``impulse_values``, any pixel far from its neighbours is an impulse."""
    from ...kernels.local import replace_impulses

    stack = np.ascontiguousarray(planes).reshape(-1, *planes.shape[-2:])
    out = stack.copy()
    low, high = np.array([*impulse_values, math.nan, math.nan][:2], np.float32).tolist()
    replace_impulses(stack, float(sigma), low, high, np.empty(_NEIGHBOURS, np.float32), out)
    return out.reshape(planes.shape)


@dataclass(frozen=True)
class HotPixels:
    transform: Stabiliser

    def around(self, inner: Filter) -> Filter:
        def apply(tile: Tile) -> Floats:
            replace_hot_pixels(tile.data, self.transform.forward(tile.data), tile.level)
            return inner.apply(tile)

        return wrapping(inner, apply, _HALO)


@dataclass(frozen=True)
class KnownDefects:
    """Each takes the median of the pixels around it."""

    defects: Defects

    def around(self, inner: Filter) -> Filter:
        rows, columns = np.unravel_index(np.array(self.defects.pixels, np.intp), self.defects.shape)
        down, along = np.delete(np.indices((3, 3)).reshape(2, 9), 4, axis=1) - 1

        def apply(tile: Tile) -> Floats:
            (_, top, left), (_, height, width) = tile.origin, tile.shape
            is_here = (top <= rows) & (rows < top + height) & (left <= columns) & (columns < left + width)
            y, x = rows[is_here] - top, columns[is_here] - left
            beside_y, beside_x = reflected(-1, height + 1, height), reflected(-1, width + 1, width)
            around = tile.data[..., beside_y[y[:, None] + down + 1], beside_x[x[:, None] + along + 1]]
            tile.data[..., y, x] = np.median(around, axis=-1)
            return inner.apply(tile)

        return wrapping(inner, apply, _HALO)


@dataclass(frozen=True)
class Impulses:
    impulse_values: tuple[float, ...]  # in the image's units
    unit: float
    sigma: float  # of the noise between them, in that unit

    def around(self, inner: Filter) -> Filter:
        def apply(tile: Tile) -> Floats:
            marks = [(value - tile.site.pivot) / self.unit for value in self.impulse_values]
            tolerance = _STORED_DIGITS * (max(map(abs, marks), default=0) + abs(tile.site.pivot) / self.unit)
            for mark in marks:
                tile.data[np.abs(tile.data - np.float32(mark)) <= tolerance] = mark
            return inner.apply(tile.holding(without_impulses(tile.data, self.sigma, marks)))

        return wrapping(inner, apply, _HALO)
