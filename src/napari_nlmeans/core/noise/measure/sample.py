"""Bounded, evenly spread samples of an image, so that fitting takes the same time on any amount of data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.axes import Layout
from ...arrays.boxes import Box, extent, with_part
from ...arrays.chunk_cache import with_cached_chunks
from ...arrays.reading import Array, Companion, Window, read
from ...filters.tile import Floats

_WHOLE_PLANE = 2**22  # a lazy plane up to this size is read in one go, since its crops often share a chunk
_MOST_TRIES = 4096
_MOST_READ = 64  # times the budget, in search of pixels that are not padding
_BY_CHANCE = 2e-4  # of the pixels of an integer image share its least or its greatest value
CONSTANT_RUN = 5


def spread(counts: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Cells of a grid in an order of which every beginning covers the grid evenly: a Halton sequence, then the rest."""
    varying = [i for i, n in enumerate(counts) if n > 1]
    total, seen = math.prod(counts), set()
    for step in range(1, min(4 * total, _MOST_TRIES) + 1):
        cell = [0] * len(counts)
        for axis, base in zip(varying, (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37), strict=False):
            share, weight, rest = 0.0, 1.0, step
            while rest:
                weight /= base
                rest, digit = divmod(rest, base)
                share += digit * weight
            cell[axis] = int(share * counts[axis])
        if tuple(cell) not in seen:
            seen.add(tuple(cell))
            yield tuple(cell)
            if len(seen) == total:
                return
    if total <= _MOST_TRIES:
        yield from (cell for cell in np.ndindex(*counts) if cell not in seen)


def cell_box(cell: Sequence[int], sizes: Sequence[int], counts: Sequence[int], within: Box) -> Box:
    """One of ``counts`` evenly spaced boxes of these sizes along each axis."""
    starts = (
        s.start + ((s.stop - s.start - size) * i // (n - 1) if n > 1 else (s.stop - s.start - size) // 2)
        for i, size, n, s in zip(cell, sizes, counts, within, strict=True)
    )
    return tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))


def constant_areas(crops: NDArray[Any], rows: bool) -> NDArray[np.bool_]:
    """Padding and saturation: the pixels in squares (or, in rows, runs) of one value."""
    height, width = (1, 2 * CONSTANT_RUN) if rows else (min(CONSTANT_RUN, crops.shape[1]), CONSTANT_RUN)
    found = np.zeros(crops.shape, bool)
    if crops.shape[2] < width:
        return found

    def throughout(flags: NDArray[np.bool_], axis: int, length: int) -> NDArray[np.bool_]:
        for _ in range(length - 1):
            flags = flags[:, 1:] & flags[:, :-1] if axis == 1 else flags[..., 1:] & flags[..., :-1]
        return flags

    corners = throughout(throughout(crops[..., 1:] == crops[..., :-1], 2, width - 1), 1, height)
    if height > 1:
        corners &= throughout(crops[:, 1:] == crops[:, :-1], 1, height - 1)[..., : corners.shape[2]]
    if corners.any():
        for y, x in np.ndindex(height, width):
            found[:, y : y + corners.shape[1], x : x + corners.shape[2]] |= corners
    return found


@dataclass(frozen=True)
class Crops:
    """Equal 2-D crops, holding ``(value - center) / unit``, and NaN where a pixel says nothing about the noise."""

    values: Floats
    corners: NDArray[np.intp]  # each crop's position in the image
    center: float
    unit: float
    rows: bool  # each row is a signal of its own
    stride: int = 1  # they hold every so-manieth pixel of the plane
    scene: Floats | None = None  # the intensities, if the values are differences and so hold only noise

    def holding(self, values: Floats) -> Crops:
        return replace(self, values=values)

    def scaled(self, value: float) -> float:
        return (value - self.center) / self.unit

    def unscaled(self, value: Any) -> Any:
        return self.center + value * self.unit

    def first(self, count: int) -> Crops:
        scene = None if self.scene is None else self.scene[:count]
        return replace(self, values=self.values[:count], corners=self.corners[:count], scene=scene)

    def _without_pile(self, limit: Callable[[Floats], Any], share: float) -> Crops:
        """Without the areas where values pile up at a limit, unless less than this share would be left."""
        if not self.usable or self.scene is not None:
            return self
        near = self.values == limit(self.values)
        if near.sum() <= 2 + _BY_CHANCE * near.size:
            return self
        for axis in (2,) if self.rows else (1, 2):
            line = np.moveaxis(near, axis, 0)
            for distance in (1, 2):  # whole areas go: dropping only the clipped pixels would trim the noise
                line[distance:] |= line[:-distance].copy()
                line[:-distance] |= line[distance:].copy()
        known = np.isfinite(self.values)
        if (known & ~near).sum() < max(share * known.sum(), 400):
            return self
        return self.holding(np.where(near, np.float32(np.nan), self.values))

    @cached_property
    def unsaturated(self) -> Crops:
        return self._without_pile(np.nanmax, 0.1)

    @cached_property
    def unclipped(self) -> Crops:
        """Clipping at black cuts the noise off as saturation does. Photon counts, though, stop at zero by nature."""
        return self.unsaturated._without_pile(np.nanmin, 0.3)

    @cached_property
    def is_whole(self) -> bool:
        """Whether the image holds whole numbers, whatever its type."""
        some = self.unscaled(self.values[0].astype(np.float64))
        return bool((np.abs(some - some.round())[np.isfinite(some)] < 0.05).all()) and self.unit >= 1

    @cached_property
    def usable(self) -> bool:
        return bool(np.isfinite(self.values).any())


@dataclass(frozen=True)
class Sampler:
    """Draws samples from one channel of an image, or from a part of it."""

    image: Array
    layout: Layout
    mask: Companion | None
    within: Box

    @cached_property
    def plane(self) -> tuple[int, ...]:
        """The axes of a crop: the last two searched ones or, for 1-D signals, a stack of them."""
        searched = self.layout.searched[-2:]
        if len(searched) == 2 and min(self.layout.shape[i] for i in searched) < 4:  # too thin for 2-D statistics
            searched = tuple(sorted(searched, key=lambda i: self.layout.shape[i]))
        others = [i for i in self.layout.stacked if self.layout.shape[i] > 1]
        return searched if len(searched) == 2 else (*others[-1:], *searched)

    @property
    def rows(self) -> bool:
        return len(self.layout.searched) < 2 or self.layout.shape[self.plane[0]] < 4

    @property
    def stack(self) -> tuple[int, ...]:
        """The axes along which crops are stacked."""
        return tuple(i for i, n in enumerate(extent(self.within)) if n > 1 and i not in self.plane)

    @property
    def has_planes(self) -> bool:
        """Whether crops lie along Y and X."""
        return not self.rows and [self.layout.axes[axis] for axis in self.plane] == ["Y", "X"]

    def length(self, axis: int) -> int:
        return self.within[axis].stop - self.within[axis].start

    def part(self, parts: Mapping[int, slice]) -> Sampler:
        return replace(self, within=tuple(parts.get(i, s) for i, s in enumerate(self.within)))

    def blocks(self, sizes: Sequence[int]) -> Iterator[tuple[Box, NDArray[Any], NDArray[np.bool_] | None]]:
        """Evenly spread boxes of these sizes that touch the mask, with their pixels and their part of it."""
        counts = [int(n / size + 0.75) for n, size in zip(extent(self.within), sizes, strict=True)]
        source, planes = self.image, [s if i in self.plane else None for i, s in enumerate(self.within)]
        lazy = not isinstance(self.image, np.ndarray)
        for cell in self._cells(sizes, counts):
            box = cell_box(cell, sizes, counts, self.within)
            chosen = None if self.mask is None else self.mask[box] != 0
            if chosen is not None and not chosen.any():
                continue
            whole = tuple(plane or s for plane, s in zip(planes, box, strict=True))
            if lazy and extent(whole) == extent(self.within) and math.prod(extent(whole)) <= _WHOLE_PLANE:
                source, lazy = Window(read(self.image, whole), whole), False
            yield box, read(source, box), chosen

    def _cells(self, sizes: Sequence[int], counts: Sequence[int]) -> Iterator[tuple[int, ...]]:
        """Evenly spread cells. They can all miss a small mask in a large image, so the mask's own cells follow."""
        seen = set()
        for cell in spread(counts):
            seen.add(cell)
            yield cell
        if self.mask is not None and len(seen) < math.prod(counts):
            yield from (cell for cell in self._cells_in_mask(self.mask, sizes, counts) if cell not in seen)

    def _cells_in_mask(self, mask: Companion, sizes: Sequence[int], counts: Sequence[int]) -> Iterator[tuple[int, ...]]:
        """The mask is read one row of cells at a time."""
        last = self.plane[-1]
        rows = [1 if axis == last else count for axis, count in enumerate(counts)]
        for first in np.ndindex(*rows):
            row = with_part(cell_box(first, sizes, counts, self.within), last, self.within[last])
            if mask.compact(row).any():
                yield from ((*first[:last], index, *first[last + 1 :]) for index in range(counts[last]))

    def square_crop(self, side: int) -> list[int]:
        """The sizes of a crop of one plane with all its colours: near this side, and such that equal crops fill it."""
        sizes = [length if letter == "S" else 1 for letter, length in self.layout.label(extent(self.within))]
        for axis in self.plane:
            sizes[axis] = self.length(axis) // max(round(self.length(axis) / side), 1)
        return sizes

    def _crop_sizes(self, side: int) -> list[int]:
        """A thin plane gets long crops, and they are equal so that nothing is left over."""
        sizes = [1] * len(self.within)
        if not self.plane:  # a single pixel
            return sizes
        *others, last = self.plane
        across = min(side, math.prod(self.length(axis) for axis in others))
        for axis in (last, *others):
            wanted = side * side / across
            sizes[axis] = across = self.length(axis) // max(round(self.length(axis) / wanted), 1)
        return sizes

    def _as_planes(self, block: NDArray[Any], in_mask: NDArray[np.bool_] | None, stride: int) -> NDArray[np.float64]:
        """A block as (planes, Y, X), with NaN for what is missing or outside the mask."""
        values = block.astype(np.float64)
        values[np.isinf(values)] = np.nan
        if in_mask is not None:
            values[~in_mask] = np.nan
        values = np.moveaxis(values, self.plane, range(-len(self.plane), 0))
        height, width = (1, *values.shape[-len(self.plane) :])[-2:]
        return values.reshape(-1, height, width)[:, ::stride, ::stride]

    def planes(self, budget: int) -> NDArray[np.float64]:
        """About ``budget`` pixels as they are, constant areas too."""
        sizes = self._crop_sizes(128)
        blocks = itertools.islice(self.blocks(sizes), math.ceil(budget / math.prod(sizes)))
        found = [self._as_planes(block, in_mask, 1) for _, block, in_mask in blocks]
        return np.concatenate(found) if found else np.zeros((0, 1, 1))

    def crops(self, budget: int, side: int = 128, *, like: Crops | None = None, stride: int = 1) -> Crops:
        """About ``budget`` useful pixels, in the units of ``like`` if it is given."""
        sizes = self._crop_sizes(side * stride)
        found, corners, useful = [], [], 0
        for tries, (box, block, in_mask) in enumerate(self.blocks(sizes)):
            plane = self._as_planes(block, in_mask, stride)
            count = int(np.isfinite(plane).sum())
            is_constant = block.size > 1 and block.min() == block.max()
            if count and not is_constant:
                found.append(plane)
                corners.append([part.start for part in box])
                useful += max(count, plane.size // 4)  # crops with few useful pixels cost time too
            if useful >= budget or tries * block.size > _MOST_READ * max(budget, 2**18):
                break
        values = np.concatenate(found) if found else np.zeros((0, 1, 1))
        values[constant_areas(values, self.rows)] = np.nan
        center, unit = (like.center, like.unit) if like else _center_and_unit(values)
        corner_array = np.array(corners, np.intp).reshape(-1, len(sizes))
        return Crops(_scaled(values, center, unit), corner_array, center, unit, self.rows, stride)

    def deepened(self, crops: Crops, axis: int, depth: int) -> tuple[Floats, NDArray[np.intp]]:
        """The crops in ``depth`` adjacent planes along an axis, as (plane, crop, Y, X); and the middle corners."""
        sizes = [1] * len(self.within)
        for plane_axis, length in zip(self.plane, crops.values.shape[1:], strict=True):
            sizes[plane_axis] = (length - 1) * crops.stride + 1
        sizes[axis] = depth
        corners = crops.corners.copy()
        corners[:, axis] = np.clip(
            corners[:, axis] - depth // 2, self.within[axis].start, self.within[axis].stop - depth
        )
        stacks = []
        for corner in corners.tolist():
            box = tuple(slice(start, start + size) for start, size in zip(corner, sizes, strict=True))
            in_mask = None if self.mask is None else self.mask[box] != 0
            planes = self._as_planes(read(self.image, box), in_mask, crops.stride)
            planes[constant_areas(planes, self.rows)] = np.nan
            stacks.append(planes)
        corners[:, axis] += depth // 2
        return _scaled(np.stack(stacks, axis=1), crops.center, crops.unit), corners


def _scaled(values: NDArray[np.float64], center: float, unit: float) -> Floats:
    return np.clip((values - center) / unit, -1e9, 1e9).astype(np.float32)


def _center_and_unit(values: NDArray[np.float64]) -> tuple[float, float]:
    """A dark level and a spread, so that later sums have the same digits whatever the image's units."""
    for some in (values.ravel()[:: values.size // 4096 | 1], values.ravel()):
        if len(some := np.sort(some[np.isfinite(some)])):
            low, high = some[len(some) // 20], some[-1 - len(some) // 20]
            if width := high - low or some[-1] - some[0]:
                return float(low), float(width)
    return 0.0, 1.0


def samplers(image: Array, layout: Layout, mask: Companion | None, alpha: bool = False) -> list[Sampler]:
    """One per channel, without the alpha sample if there is one."""
    image = with_cached_chunks(image)
    every = [Sampler(image, layout, mask, layout.channel(index)) for index in range(layout.size("C"))]
    return [s.part({layout.axes.index("S"): slice(0, layout.size("S") - 1)}) for s in every] if alpha else every
