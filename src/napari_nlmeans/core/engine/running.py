"""A plan's pixels for any box. Whole images, previews, dask and clusters all come here."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.boxes import Box, extent, inside, split, volume, with_part
from ..arrays.chunk_cache import with_cached_chunks
from ..arrays.reading import Array, Window, check_memory, read
from ..filters.tile import Share
from ..plan import tiling
from ..plan.plan import Plan
from ..threads.cancel import Cancel
from ..threads.control import Control, Progress, thread_count
from .pixels import tile_result

_SHARED_BY = 4  # threads, in effect, when one tile has them all


class _Underway:
    """Progress within large tiles, from the time that their shared pieces have taken beside the filter's rough cost."""

    def __init__(self, plan: Plan, share: Share, progress: Progress | None) -> None:
        self._share, self._progress = share, progress
        self._seconds_per_pixel = 1e-9 * max(inner.cost for inner in plan.filters)
        self._tiles: dict[int, tuple[int, list[float]]] = {}  # the pixels of each, and the seconds of its pieces
        self._reported = 0

    def run(self, block: _Block, tile: Box, cancel: Cancel) -> int:
        seconds: list[float] = []

        def share(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
            def timed(item: Any) -> Any:
                cancel.check()
                started = time.thread_time()
                result = function(item)
                seconds.append(time.thread_time() - started)
                return result

            return self._share(timed, items)

        self._tiles[threading.get_ident()] = volume(tile), seconds
        try:
            return block.run(tile, share, cancel)
        finally:
            del self._tiles[threading.get_ident()]

    def report(self, done: int, total: int) -> None:
        """It never goes back, and a tile that takes longer than expected slows down short of its end."""
        for pixels, seconds in self._tiles.copy().values():
            spent = sum(seconds) / (pixels * self._seconds_per_pixel)
            done += int((pixels - 1) * (1 - math.exp(-spent)))
        self._reported = max(self._reported, done)
        if self._progress:
            self._progress(self._reported, total)


class _Block:
    """A block that is read once, by the first of its tiles to run, and written once, by the last."""

    def __init__(self, plan: Plan, image: Array, box: Box, write: Callable[[Box, Any], None]) -> None:
        self._plan, self._image, self._box, self._write = plan, image, box, write
        self.tiles = list(plan.tiles(box))
        self._left, self._lock = len(self.tiles), threading.Lock()
        self._result = np.empty(extent(box) if len(self.tiles) > 1 else 0, plan.dtype)

    def run(self, tile: Box, share: Share, cancel: Cancel) -> int:
        with self._lock:
            if not isinstance(self._image, np.ndarray | Window):
                self._image = surroundings(self._plan, self._image, self._box)
        values = tile_result(self._plan, self._image, tile, cancel, share)
        if len(self.tiles) > 1:
            self._result[inside(tile, self._box)] = values
            values = self._result
        with self._lock:
            self._left -= 1
            is_last = not self._left
        if is_last and not cancel.is_set:
            self._write(self._box, values)
        return volume(tile)


def surroundings(plan: Plan, image: Array, box: Box) -> Window:
    """All of the image that a box's result depends on, in memory."""
    outer = plan.around(box)
    return Window(read(image, outer), outer)


def _fill(plan: Plan, image: Array, box: Box, out: Array, control: Control) -> None:
    def write(part: Box, values: NDArray[Any]) -> None:
        out[inside(part, box)] = values

    image = with_cached_chunks(image)
    if isinstance(image, np.ndarray | Window) and isinstance(out, np.ndarray):
        parts = plan.tiles(box)
    else:
        parts = split(box, tiling.block_shape(plan.layout, plan.tile_shape, out, image, plan.stack_axis))
    blocks = (_Block(plan, image, part, write) for part in parts)
    tiles = math.prod(math.ceil(length / size) for length, size in zip(extent(box), plan.tile_shape, strict=True))
    with control.sharing(tiles) as share:
        underway = _Underway(plan, share, control.progress)
        tasks = (partial(underway.run, block, tile) for block in blocks for tile in block.tiles)
        replace(control, progress=underway.report).run(tasks, total=volume(box), count=tiles)


def region(plan: Plan, image: Array, box: Box, control: Control | None = None) -> NDArray[Any]:
    """The result within a box."""
    colour = plan.layout.find("S")
    computed = box if colour is None else with_part(box, colour, plan.layout.everything[colour])
    fix = "Stream it to disk: pass a zarr array as out=, or write OME-Zarr from the command line."
    check_memory(volume(computed) * plan.dtype.itemsize, "The result", fix)
    out = np.empty(extent(computed), plan.dtype)
    _fill(plan, image, computed, out, control or Control())
    return out if computed == box else out[inside(box, computed)]


def run(plan: Plan, image: Array, out: Array = None, control: Control | None = None) -> Array:
    """The whole result. ``out`` is written in whole chunks, if it has chunks."""
    if out is None:
        return region(plan, image, plan.layout.everything, control)
    _fill(plan, image, plan.layout.everything, out, control or Control())
    return out


def independent_blocks(plan: Plan, image: Array, out: Array) -> list[Box]:
    """Boxes for `region` that can be computed and written to ``out`` in any order, as on a cluster."""
    shape = tiling.block_shape(plan.layout, plan.tile_shape, out, image, plan.stack_axis)
    return list(split(plan.layout.everything, shape))


def estimated_seconds(plan: Plan, image: Array) -> float:
    """About how long the whole job will take on all cores, from timing one tile in the middle."""
    layout, plan = plan.layout, plan.for_one_frame()
    starts = [(length - size) // 2 for length, size in zip(layout.shape, plan.tile_shape, strict=True)]
    tile = tuple(slice(start, start + size) for start, size in zip(starts, plan.tile_shape, strict=True))
    pixel = tuple(part if letter == "S" else slice(part.start, part.start + 1) for letter, part in layout.label(tile))
    window, unmasked = surroundings(plan, image, tile), replace(plan, mask=None)

    tile_result(unmasked, window, pixel, Cancel())  # so that compiling is not timed
    started = time.perf_counter()
    tile_result(unmasked, window, tile, Cancel())
    per_tile = time.perf_counter() - started
    tiles = math.prod(layout.shape) / volume(tile)
    threads = thread_count(None)
    return per_tile * max(tiles / threads, 1 / min(threads, _SHARED_BY) if plan.shares_work else 1)
