"""Laying overlapping windows over a series, in space and time, and blending their results."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....arrays.boxes import Box, inside, runs
from ....filters.tile import Floats, Tile
from ....threads.blas import one_blas_thread

_BATCH_VALUES = 2**19  # of the windows that are worked on at once
_SIDE_BY_SIDE = 16  # windows, which fill the widest vectors
_LARGEST = 1e7  # in the noise's units: its fourth power must fit float32

Shrink = Callable[[Floats], Floats]  # from windows to what is removed from them


@dataclass(frozen=True)
class Grid:
    """Windows along one axis. They lie on the whole image's grid, so a tile gives what the whole would."""

    width: int
    step: int

    @property
    def halo(self) -> int:
        return self.width if self.width > 1 else 0

    def windows(self, length: int, core: slice, origin: int) -> list[slice]:
        """Those that touch the core. The last is moved back to fit, which with this halo happens at the image's end."""
        width = min(self.width, length)
        last = length - width
        starts = sorted({*range(-origin % self.step, last, self.step), last})
        return [slice(start, start + width) for start in starts if start < core.stop and start + width > core.start]

    def taper(self, width: int) -> Floats:
        """It rises over the overlap with the window before, and falls likewise."""
        from_edge = np.minimum(np.arange(width), np.arange(width)[::-1]) + 0.5
        overlap = np.clip(self.width - self.step, 1, max(width / 2, 1))
        return np.sin(np.pi / 2 * np.minimum(from_edge / overlap, 1)).astype(np.float32) ** 2 + np.float32(1e-3)


@dataclass(frozen=True)
class Series:
    """One image of a tile, with time last."""

    data: Floats  # (samples, Z, Y, X, T)
    core: Box  # of Z, Y, X and T
    origin: tuple[int, ...]


def _by_rows(tile: Tile, series: Floats, work: Callable[[Any], object]) -> None:
    """``work`` gets an index to some of a series' rows. Moving the time axis is slow, and so is shared."""
    step = max(_BATCH_VALUES * series.shape[2] // series.size, 1)
    list(tile.share(work, [np.s_[:, :, part] for part in runs(series.shape[2], step)]))


@one_blas_thread()
def shrink_into(out: Floats, shrink: Shrink, series: Series, grids: tuple[Grid, ...], tile: Tile) -> None:
    """The core, less what ``shrink`` removes from the windows, blended. ``grids`` are for Z, Y, X and T."""
    data = series.data
    per_axis = [
        grid.windows(length, core, origin)
        for grid, length, core, origin in zip(grids, data.shape[1:], series.core, series.origin, strict=True)
    ]
    covered = tuple(slice(windows[0].start, windows[-1].stop) for windows in per_axis)
    widths = [windows[0].stop - windows[0].start for windows in per_axis]
    tapers = [grid.taper(width) for grid, width in zip(grids, widths, strict=True)]
    taper = math.prod(np.ix_(*tapers))

    source = data[(slice(None), *covered)]
    pixels, total = np.empty(source.shape, np.float32), np.zeros(source.shape, np.float32)
    _by_rows(tile, pixels, lambda rows: np.clip(source[rows], -_LARGEST, _LARGEST, out=pixels[rows]))
    within = [[inside((each,), (part,))[0] for each in along] for along, part in zip(per_axis, covered, strict=True)]
    boxes = list(itertools.product([slice(None)], *within))
    count = max(_BATCH_VALUES // (len(data) * math.prod(widths)) // _SIDE_BY_SIDE, 1) * _SIDE_BY_SIDE
    batches = [boxes[first : first + count] for first in range(0, len(boxes), count)]

    def removed_from(batch: list[Box]) -> Floats:
        windows = np.stack([pixels[box] for box in batch])
        return windows if tile.stop[0] else shrink(windows) * taper

    for batch, removed in zip(batches, tile.share(removed_from, batches), strict=True):
        for box, part in zip(batch, removed, strict=True):
            total[box] += part

    weights = []
    for windows_along, along, core, length in zip(per_axis, tapers, series.core, data.shape[1:], strict=True):
        summed = np.zeros(length, np.float32)
        for window in windows_along:
            summed[window] += along
        weights.append(summed[core])
    own, sums = data[(slice(None), *series.core)], total[(slice(None), *inside(series.core, covered))]
    in_space = np.einsum("z,y,x->zyx", *weights[:3])[None, ..., None]
    _by_rows(tile, out, lambda rows: np.subtract(own[rows], sums[rows] / (in_space[rows] * weights[3]), out=out[rows]))
