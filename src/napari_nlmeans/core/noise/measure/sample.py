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
from ...filters.loading import filled
from ...filters.tile import Floats

_WHOLE_PLANE = 2**22  # a lazy plane up to this size is read in one go, since its crops often share a chunk
_MOST_TRIES = 4096
_MOST_READ = 64  # times the budget, in search of pixels that are not padding
_BY_CHANCE = 2e-4  # of the pixels of an integer image share its least or its greatest value
_LEAST_CROPS = 4
_MOST_SEARCHED = 2**16  # crops, which is a thousand megapixels
_PIECES = 4
CONSTANT_RUN = 5


def spread(counts: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """All cells of a grid, in an order of which every beginning covers the grid evenly.

    The steps are powers of a generalised golden ratio (Roberts 2018). Halving would meet only the even planes.
    """
    varying = [axis for axis, count in enumerate(counts) if count > 1]
    ratio = 2.0
    for _ in range(20):
        ratio = (1 + ratio) ** (1 / (len(varying) + 1))
    steps = {axis: ratio ** -(index + 1) for index, axis in enumerate(varying)}
    total, seen = math.prod(counts), set()
    for number in range(min(4 * total, _MOST_TRIES)):
        cell = tuple(int((0.5 + number * steps.get(axis, 0)) % 1 * count) for axis, count in enumerate(counts))
        if cell not in seen:
            seen.add(cell)
            yield cell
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
    whole: Floats  # with the areas of one value, which `values` leaves out
    corners: NDArray[np.intp]  # each crop's position in the image
    center: float
    unit: float
    rows: bool  # each row is a signal of its own
    stride: int = 1  # every so-manieth pixel of the plane holds all of the noise

    def holding(self, values: Floats) -> Crops:
        return replace(self, values=values)

    def scaled(self, value: float) -> float:
        return (value - self.center) / self.unit

    def unscaled(self, value: Any) -> Any:
        return self.center + value * self.unit

    def first(self, count: int) -> Crops:
        return replace(self, values=self.values[:count], whole=self.whole[:count], corners=self.corners[:count])

    def _without_pile(self, limit: Callable[[Floats], Any], share: float) -> Crops:
        """Without the areas where values pile up at a limit, unless less than this share would be left."""
        if not self.usable:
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
    def filled(self) -> Floats:
        """`whole`, mirrored into its gaps."""
        missing = np.isnan(self.whole)
        return filled(self.whole[:, None, None], missing[:, None, None])[:, 0, 0] if missing.any() else self.whole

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
    fills: tuple[float, ...] = ()  # values that count as missing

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

    @property
    def plane_size(self) -> int:
        return math.prod(self.length(axis) for axis in self.plane)

    def by_planes(self) -> Sampler | None:
        """The sampler for slices, whichever axes are searched. None for signals, which have no slices."""
        if self.rows:
            return None
        along = "".join(self.layout.axes[axis] for axis in self.plane)
        return replace(self, layout=Layout(self.layout.shape, self.layout.axes, along))

    def places_of(self, crops: Crops) -> NDArray[np.intp]:
        """Their corners within the plane, as (crop, 2)."""
        return crops.corners[:, [*self.plane[:1], *self.plane][-2:]]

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
        if self.mask is None:
            yield from spread(counts)
            return
        seen = set()
        for cell in itertools.islice(spread(counts), _MOST_TRIES):
            seen.add(cell)
            yield cell
        if len(seen) < math.prod(counts):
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

    def _as_planes(self, block: NDArray[Any], in_mask: NDArray[np.bool_] | None) -> NDArray[np.float64]:
        """A block as (planes, Y, X), with NaN for what is missing or outside the mask."""
        values = block.astype(np.float64)
        values[np.isinf(values) | np.isin(values, self.fills)] = np.nan
        if in_mask is not None:
            values[~in_mask] = np.nan
        values = np.moveaxis(values, self.plane, range(-len(self.plane), 0))
        height, width = (1, *values.shape[-len(self.plane) :])[-2:]
        return values.reshape(-1, height, width)

    def planes(self, budget: int) -> NDArray[np.float64]:
        """About ``budget`` pixels as they are, constant areas too."""
        sizes = self._crop_sizes(128)
        blocks = itertools.islice(self.blocks(sizes), math.ceil(budget / math.prod(sizes)))
        found = [self._as_planes(block, in_mask) for _, block, in_mask in blocks]
        return np.concatenate(found) if found else np.zeros((0, 1, 1))

    def crops(self, budget: int, side: int = 128) -> Crops:
        """About ``budget`` useful pixels. An image that is mostly empty is searched until it has given some."""
        sizes = self._crop_sizes(side)
        found, corners, useful = [], [], 0
        for tries, (box, block, in_mask) in enumerate(self.blocks(sizes)):
            if block.size == 1 or block.min() != block.max():
                plane = self._as_planes(block, in_mask)
                if count := int(np.isfinite(plane).sum()):
                    found.append(plane)
                    corners.append([part.start for part in box])
                    useful += max(count, plane.size // 4)  # crops with few useful pixels cost time too
            has_read_enough = tries * block.size > _MOST_READ * max(budget, 2**18)
            if useful >= budget or (has_read_enough and len(found) >= _LEAST_CROPS) or tries > _MOST_SEARCHED:
                break
        whole = np.concatenate(found) if found else np.zeros((0, 1, 1))
        constant = constant_areas(whole, self.rows)
        center, unit = _center_and_unit(whole[~constant]) or _center_and_unit(whole) or (0.0, 1.0)
        scaled, corner_array = _scaled(whole, center, unit), np.array(corners, np.intp).reshape(-1, len(sizes))
        return Crops(np.where(constant, np.float32(np.nan), scaled), scaled, corner_array, center, unit, self.rows)

    def _read_at(self, corner: Sequence[int], shape: Sequence[int], axis: int, part: slice) -> NDArray[np.float64]:
        """Planes of this shape from a corner, in a part of an axis of the stack."""
        sizes = dict(zip(self.plane[::-1], shape[::-1], strict=False))
        box = with_part(tuple(slice(at, at + sizes.get(i, 1)) for i, at in enumerate(corner)), axis, part)
        return self._as_planes(read(self.image, box), None if self.mask is None else self.mask[box] != 0)

    def moved(self, crops: Crops, axis: int, positions: NDArray[np.intp]) -> Floats:
        """Each crop's place in the plane at its position along an axis."""
        pairs = zip(crops.corners.tolist(), positions.tolist(), strict=True)
        planes = [self._read_at(corner, crops.values.shape[1:], axis, slice(at, at + 1)) for corner, at in pairs]
        return _scaled(np.concatenate(planes), crops.center, crops.unit)

    def first_planes(self, crops: Crops, axis: int, depth: int) -> NDArray[np.intp]:
        """Of so many around each crop."""
        return np.clip(crops.corners[:, axis] - depth // 2, self.within[axis].start, self.within[axis].stop - depth)

    def deepened(self, crops: Crops, axis: int, depth: int) -> Floats:
        """The crops in ``depth`` adjacent planes along an axis, as (plane, crop, Y, X)."""
        pairs = zip(crops.corners.tolist(), self.first_planes(crops, axis, depth).tolist(), strict=True)
        stacks = [self._read_at(corner, crops.values.shape[1:], axis, slice(at, at + depth)) for corner, at in pairs]
        return _scaled(np.stack(stacks, axis=1), crops.center, crops.unit)

    def through(self, crops: Crops, axis: int, positions: NDArray[np.intp], pixels: int) -> Floats:
        """About so many pixels from the crops' places in each of these planes, as (plane, piece, Y, X)."""
        places = crops.corners[np.sort(np.unique(self.places_of(crops), axis=0, return_index=True)[1])][:_PIECES]
        whole = crops.values.shape[1:]
        width = min(whole[1], max(math.isqrt(pixels // len(places)), 16))
        shape = (min(whole[0], max(pixels // len(places) // width, 16)), width)
        for plane_axis, length, side in zip(self.plane[::-1], whole[::-1], shape[::-1], strict=False):
            places[:, plane_axis] += (length - side) // 2
        pieces = [self._read_at(corner, shape, axis, slice(at, at + 1)) for at in positions for corner in places]
        planes = _scaled(np.concatenate(pieces), crops.center, crops.unit)
        return planes.reshape(len(positions), -1, *shape)

    def whole_planes(self, axis: int, count: int) -> Iterator[NDArray[np.float64]]:
        """Evenly spread along an axis, and in the middle of all others."""
        corner = [
            part.start if i in self.plane else (part.start + part.stop) // 2 for i, part in enumerate(self.within)
        ]
        shape = [self.length(each) for each in self.plane]
        for at in np.linspace(self.within[axis].start, self.within[axis].stop - 1, count).round().astype(int):
            yield self._read_at(corner, shape, axis, slice(at, at + 1))[0]


def _scaled(values: NDArray[np.float64], center: float, unit: float) -> Floats:
    return np.clip((values - center) / unit, -1e9, 1e9).astype(np.float32)


def _center_and_unit(values: NDArray[np.float64]) -> tuple[float, float] | None:
    """A dark level and a spread, so that later sums have the same digits whatever the image's units."""
    for some in (values.ravel()[:: values.size // 4096 | 1], values.ravel()):
        if len(some := np.sort(some[np.isfinite(some)])):
            low, high = some[len(some) // 20], some[-1 - len(some) // 20]
            if width := high - low or some[-1] - some[0]:
                return float(low), float(width)
    return None


def samplers(image: Array, layout: Layout, mask: Companion | None, alpha: bool = False) -> list[Sampler]:
    """One per channel, without the alpha sample if there is one."""
    image = with_cached_chunks(image)
    every = [Sampler(image, layout, mask, layout.channel(index)) for index in range(layout.size("C"))]
    return [s.part({layout.axes.index("S"): slice(0, layout.size("S") - 1)}) for s in every] if alpha else every
