"""Two images of one shape, read side by side, for the measures that compare them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.boxes import Box, extent, grow, inside, split
from ..arrays.reading import Array, as_mask, check_image, read

Values = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]

# Values that are read at once: a 2048 x 2048 camera frame. A lazy array decodes or computes a whole chunk for every
# read that touches it, so reads are larger than pieces.
READ_VALUES = 2**22
# Values that are worked on at once. SSIM holds twelve float64 arrays of this size: 6 MB.
PIECE_VALUES = 2**16


@dataclass(frozen=True)
class Piece:
    """A part of one slice of both images. Arrays are (samples, Y, X)."""

    box: Box  # the piece's place in the image, without the margin
    first: Values  # with the margin
    second: Values  # with the margin
    core: Box  # cuts the margin off
    counted: Flags  # without the margin: in the mask, and missing in neither image


@dataclass(frozen=True)
class ImagePair:
    """Two checked images, with their axes and mask. A slice is one Y-X plane with its colour samples."""

    first: Array
    second: Array
    layout: Layout
    mask: Any

    @classmethod
    def of(cls, first: Any, second: Any, axes: str | None, mask: Any, name: str = "reference") -> ImagePair:
        """``name`` is what error messages call the first image."""
        first, second = check_image(first, name), check_image(second)
        if tuple(first.shape) != tuple(second.shape):
            raise ValueError(f"The {name} has the shape {tuple(first.shape)}, but the image has {tuple(second.shape)}.")
        layout = Layout.of(first.shape, axes)
        return cls(first, second, layout, as_mask(mask, layout))

    def _lies_in_slice(self, axis: int) -> bool:
        return self.layout.axes[axis] in self.layout.along + "S"

    def slices(self) -> Iterator[Box]:
        shape = [length if self._lies_in_slice(axis) else 1 for axis, length in enumerate(self.layout.shape)]
        return split(self.layout.everything, shape)

    def pieces(self, slice_box: Box, margin: int = 0, *, whole: bool = False) -> Iterator[Piece]:
        """A slice in pieces of bounded size, or else ``whole``, with a margin on all sides where the image has one."""
        layout = self.layout
        margins = layout.spread((0, margin, margin))
        for block in [slice_box] if whole else self._split(slice_box, READ_VALUES):
            padded_block = grow(block, margins, layout.shape)
            first_block, second_block = read(self.first, padded_block), read(self.second, padded_block)
            mask_block = None if self.mask is None else self.mask[block]
            for box in [block] if whole else self._split(block, PIECE_VALUES):
                padded = grow(box, margins, layout.shape)
                first = self._as_planes(first_block[inside(padded, padded_block)]).astype(np.float64)
                second = self._as_planes(second_block[inside(padded, padded_block)]).astype(np.float64)
                _, rows, columns = layout.pick(inside(box, padded), slice(None))
                core = (slice(None), rows, columns)
                counted = np.isfinite(first[core]) & np.isfinite(second[core])
                if mask_block is not None:
                    counted &= self._as_planes(mask_block[inside(box, block)]) != 0
                yield Piece(box=box, first=first, second=second, core=core, counted=counted)

    def _split(self, box: Box, most_values: int) -> Iterator[Box]:
        """Cut a part of a slice into boxes with all samples, as nearly square as its shape allows."""
        shape = list(extent(box))
        _, height, width = self.layout.pick(shape, 1)
        most_pixels = max(most_values // self.layout.size("S"), 1)
        columns = min(width, max(math.isqrt(most_pixels), most_pixels // height))
        rows = most_pixels // columns
        lengths = self.layout.spread((1, rows, columns))
        for axis in self.layout.searched:
            shape[axis] = lengths[axis]
        return split(box, shape, even=True)

    def _as_planes(self, block: NDArray[Any]) -> NDArray[Any]:
        """A part of a slice as (samples, Y, X)."""
        return self.layout.to_tile(block)[0, :, 0]

    def means(self, totals: Callable[[Box], Sequence[Any]], per_slice: bool) -> Any:
        """The mean of each quantity. ``totals`` gives the `total` of each in one slice."""
        sums, counts = np.moveaxis(np.array([totals(box) for box in self.slices()]), -1, 0)
        if not counts[:, 0].any():
            raise ValueError("There is nothing to measure: every pixel is missing or outside the mask.")
        with np.errstate(invalid="ignore"):  # a slice with no counted pixel gives NaN
            if not per_slice:
                return np.sum(sums, axis=0) / np.sum(counts, axis=0)
            stack_shape = [length for axis, length in enumerate(self.layout.shape) if not self._lies_in_slice(axis)]
            return np.divide(sums, counts).T.reshape(-1, *stack_shape)


def total(values: Values) -> Values:
    """Their sum and their number. The totals of several pieces add up."""
    return np.array([values.sum(), values.size])


def float_or_array(value: Any, per_slice: bool) -> Any:
    """A measure in the type that the caller is promised."""
    return np.asarray(value) if per_slice else float(value)
