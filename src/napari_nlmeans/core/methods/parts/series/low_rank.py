"""The low-rank filter: its sizes, and its way from a tile to a series and back."""

from __future__ import annotations

import math

import numpy as np

from ....filters.tile import Filter, Floats, Tile, triple
from ..context import Context
from .shrinking import Shrinking
from .windows import Grid, Series, Shrink, shrink_into

_WIDTH = {1: 64, 2: 12, 3: 4}  # of a window, by the number of spatial axes. 5 in a volume raises the error of FA by 7%.
_SHORT_WIDTH = 8  # in a plane, for a series of up to `_SHORT` frames
_SHORT = 40
_STEP = 2 / 3  # of the width. A half gains 0.3 dB, and takes 1.8 times as long.
_MOST_FRAMES, _MOST_VOLUMES, _FEWEST = 512, 160, 48
_HELD_VALUES = 3 * 2**23  # a window's length in whole frames, which a streaming job holds a few times over


def frames_per_window(context: Context) -> int:
    most = _MOST_VOLUMES if context.space == 3 else _MOST_FRAMES
    pixels = math.prod(length for length, used in zip(context.shape, context.spatial, strict=True) if used)
    if context.frames <= most and pixels * context.frames <= 4 * _HELD_VALUES:
        return context.frames
    return int(np.clip(_HELD_VALUES // pixels, _FEWEST, most // 2))


def grids_for(context: Context, window_size: int | None, frames: int | None) -> tuple[Grid, ...]:
    """For Z, Y, X and T. Windows count voxels whatever their size, since the rank does not depend on distances."""
    is_short = context.space == 2 and context.frames <= _SHORT
    width = window_size or (_SHORT_WIDTH if is_short else _WIDTH[context.space])
    in_space = [Grid(width, max(int(_STEP * width), 1)) if used else Grid(1, 1) for used in context.spatial]
    frames = frames or frames_per_window(context)
    return *in_space, Grid(frames, frames - frames // 4)


def over_series(context: Context, grids: tuple[Grid, ...], shrink: Shrink) -> Filter:
    """A filter that takes from each pixel what ``shrink`` gives for its windows."""
    in_time = grids[-1]
    halo = [in_time.halo if letter == "T" else grid.halo for letter, grid in zip(context.slots, grids, strict=False)]
    cost = 60.0 * math.prod(grid.width / grid.step for grid in grids)

    def with_time_in_a_slot(tile: Tile) -> Floats:
        slot = context.slots.index("T")
        core = tuple(slice(0, 1) if axis == slot else part for axis, part in enumerate(tile.core))
        result = np.empty(tile.crop().shape, np.float32)
        for image, out in zip(tile.data, result, strict=True):
            time_last = image[..., None].swapaxes(1 + slot, -1)
            series = Series(time_last, (*core, tile.core[slot]), (*tile.origin, tile.origin[slot]))
            shrink_into(out[..., None].swapaxes(1 + slot, -1), shrink, series, grids, tile)
        return result

    def with_time_as_the_batch(tile: Tile) -> Floats:
        wanted = slice(*tile.frames.indices(len(tile.data)))
        series = Series(np.moveaxis(tile.data, 0, -1), (*tile.core, wanted), (*tile.origin, tile.first_frame))
        result = tile.crop().copy()
        shrink_into(np.moveaxis(result[wanted], 0, -1), shrink, series, grids, tile)
        return result

    if "T" in context.slots:
        slack = [width * 3 // 5 if letter == "T" else 0 for letter, width in zip(context.slots, halo, strict=True)]
        return Filter(with_time_in_a_slot, triple(halo), cost, triple(slack), keeps_mean=True, learns_from_series=True)
    return Filter(
        with_time_as_the_batch, triple(halo), cost, keeps_mean=True, learns_from_series=True, frames=in_time.halo
    )


def low_rank(
    context: Context, *, smooth: bool, level: str = "lower", window_size: int | None = None, frames: int | None = None
) -> Filter:
    return over_series(context, grids_for(context, window_size, frames), Shrinking(level, context.strength, smooth))
