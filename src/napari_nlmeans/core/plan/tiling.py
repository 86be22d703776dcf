"""The sizes of tiles, which are filtered, and of blocks, which are read and written.

They depend on the job alone, never on the number of threads, so that number changes no bit of the result.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.axes import Layout
from ..filters.tile import Triple

_TILE_TIME = 1e9  # nanoseconds; slow methods have wide halos, which smaller tiles would mostly consist of
_SHORT_TIME = 0.02e9  # less is not worth a second thread
_SHORTEST_TIME = 0.005e9  # in a shorter tile Python's share, which threads cannot divide, is too large
_ENOUGH_TILES = 128  # two for each thread of a large workstation
_HALOS_PER_CHEAP_CUT = 24  # halving an axis this many halos long adds a twelfth to what is loaded
_TILE_PIXELS = 2**20  # in smaller tiles a quick filter waits for Python, and larger ones leave the cache
_BATCH_PIXELS = 2**17  # of small images
_SHARED_TILE_PIXELS = 2**20  # about 100 MB of working memory
_MOST_OF_IMAGE = 0.6  # so that a small, slow job still gets two tiles
_HALOS_PER_TILE = 5  # an axis shorter than this many halos is not cut again
_SHORTEST_ROW = 64
_TILES_PER_BLOCK = 4  # along each searched axis
_LOADED_PIXELS = 2**24  # of a series, with the halo. The steps hold about five copies, of four bytes a pixel.
_TESTED_PIXELS = 2**22  # of frames that are tested together
BLOCK_PIXELS = 2**23


def _wanted_pixels(layout: Layout, cost: float, shared: bool) -> float:
    if shared:  # such filters have wide halos, and keep all threads busy within a tile
        return _SHARED_TILE_PIXELS * (2 if len(layout.searched) == 3 else 1) / layout.size("S")
    of_image = _MOST_OF_IMAGE * math.prod(layout.shape) / layout.size("S")
    return min(_TILE_TIME / cost, _TILE_PIXELS, max(of_image, _SHORT_TIME / cost))


def _axis_to_halve(layout: Layout, shape: Sequence[int], margins: Sequence[int], halos: int) -> int | None:
    """The one that is longest beside its halo. Rows are kept longer, since the kernels' vectors run along them."""
    room = {}
    for axis in layout.searched:
        is_row = axis == layout.searched[-1]
        shortest = max(halos * margins[axis], _SHORTEST_ROW if is_row else 1)
        if shape[axis] > shortest:
            room[axis] = shape[axis] / (margins[axis] + 1) / (2 if is_row else 1)
    return max(room, key=room.__getitem__, default=None)


def tile_shape(layout: Layout, halo: Triple, cost: float, *, shared: bool = False) -> tuple[int, ...]:
    """As large as time and cache allow, but no thinner than would leave most of the work in the halo."""
    pixels, margins = _wanted_pixels(layout, cost, shared), layout.spread(halo)
    shape = [n if axis in layout.searched or layout.axes[axis] == "S" else 1 for axis, n in enumerate(layout.shape)]

    def halve_to(most_pixels: float, halos: int) -> None:
        while math.prod(shape[axis] for axis in layout.searched) > most_pixels:
            longest = _axis_to_halve(layout, shape, margins, halos)
            if longest is None:
                break
            shape[longest] = math.ceil(shape[longest] / 2)

    halve_to(pixels, _HALOS_PER_TILE)
    if not shared:  # more tiles for many threads, as far as that costs few threads little
        for_many_threads = math.prod(layout.shape) / layout.size("S") / _ENOUGH_TILES
        pixels = min(pixels, max(for_many_threads, _SHORTEST_TIME / cost))
        halve_to(pixels, _HALOS_PER_CHEAP_CUT)
    for axis in layout.stacked[::-1]:  # small images go in batches, or Python's share would hold the threads back
        shape[axis] = int(np.clip(min(pixels / 2, _BATCH_PIXELS) // math.prod(shape), 1, layout.shape[axis]))
    return tuple(shape)


def within_memory(layout: Layout, tile: Sequence[int], margins: Sequence[int]) -> tuple[int, ...]:
    """A series is searched in long stretches, so its tiles are cut in space until they fit with their halo."""
    if layout.series is None and not ("T" in layout.slots and len(layout.searched) > 1):
        return tuple(tile)
    shape = list(tile)
    if layout.series is not None:
        for axis in layout.stacked:
            shape[axis] = 1
        shape[layout.series] = min(2 * margins[layout.series] or 1, layout.shape[layout.series])

    def loaded(lengths: Sequence[int]) -> int:
        return math.prod(min(n + 2 * m, whole) for n, m, whole in zip(lengths, margins, layout.shape, strict=True))

    def cut(axis: int) -> list[int]:
        """Into one more part."""
        parts = math.ceil(layout.shape[axis] / shape[axis]) + 1
        length = min(math.ceil(layout.shape[axis] / parts), shape[axis] * 7 // 8)
        return [*shape[:axis], length, *shape[axis + 1 :]]

    spatial = [axis for axis in layout.searched if layout.axes[axis] != "T"]
    while loaded(shape) > _LOADED_PIXELS:
        roomy = [axis for axis in spatial if shape[axis] > max(2 * margins[axis], 8)]
        if not roomy:
            break
        shape = cut(max(roomy, key=lambda axis: shape[axis] / (margins[axis] + 1)))
    return tuple(int(length) for length in shape)


def with_frames(layout: Layout, tile: Sequence[int], axis: int) -> tuple[int, ...]:
    """A tile whose batch runs along one axis alone, as far as memory allows. A power of two fits most chunks."""
    if axis in layout.searched or axis == layout.series:
        return tuple(tile)
    shape = [1 if each in layout.stacked else length for each, length in enumerate(tile)]
    fitting = max(_TESTED_PIXELS // math.prod(shape), 1)
    shape[axis] = layout.shape[axis] if layout.shape[axis] <= fitting else 2 ** int(math.log2(fitting))
    return tuple(shape)


def _chunks_of(array: Any) -> Sequence[int] | None:
    return getattr(array, "shards", None) or getattr(array, "chunksize", None) or getattr(array, "chunks", None)


def block_shape(layout: Layout, tile: Sequence[int], out: Any, image: Any, stack_axis: int | None) -> tuple[int, ...]:
    """Whole chunks of ``out``, and whole chunks of the image and whole tiles as far as memory allows."""
    shape = [n if letter == "S" else 1 for letter, n in zip(layout.axes, layout.shape, strict=True)]

    if stack_axis is not None:  # or else frames that are tested together would be filtered for each of their blocks
        shape[stack_axis] = tile[stack_axis]

    def cover(wanted: Sequence[int] | None, most_pixels: int) -> None:
        if not wanted:
            return
        for axis in reversed(range(len(shape))):
            needed = math.ceil(wanted[axis] / shape[axis])
            allowed = max(most_pixels // math.prod(shape), 1)
            shape[axis] = min(shape[axis] * min(needed, allowed), layout.shape[axis])

    cover(_chunks_of(out), 2**62)
    cover(_chunks_of(image), 2 * BLOCK_PIXELS)
    cover(tile, 2 * BLOCK_PIXELS)
    cover([_TILES_PER_BLOCK * n if axis in layout.searched else n for axis, n in enumerate(tile)], BLOCK_PIXELS)
    return tuple(shape)
