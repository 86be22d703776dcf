"""Boxes: one slice per axis, each with a start and a stop."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

Box = tuple[slice, ...]


def grow(box: Box, margin: Sequence[int], shape: Sequence[int]) -> Box:
    """Widen a box on both sides of each axis, as far as the shape allows."""
    return tuple(slice(max(s.start - m, 0), min(s.stop + m, n)) for s, m, n in zip(box, margin, shape, strict=True))


def inside(box: Box, outer: Box) -> Box:
    """A box's position within another."""
    return tuple(slice(s.start - o.start, s.stop - o.start) for s, o in zip(box, outer, strict=True))


def extent(box: Box) -> tuple[int, ...]:
    return tuple(s.stop - s.start for s in box)


def volume(box: Box) -> int:
    return math.prod(extent(box))


def with_part(box: Box, axis: int, part: slice) -> Box:
    """A box with another part of one axis."""
    return (*box[:axis], part, *box[axis + 1 :])


def runs(length: int, step: int) -> list[slice]:
    """An axis in parts of this length. The last may be shorter."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def split(box: Box, shape: Sequence[int], *, even: bool = False) -> Iterator[Box]:
    """Cut a box into pieces of this shape or, if ``even``, into as many pieces of about equal size."""
    parts_per_axis = []
    for part, size in zip(box, shape, strict=True):
        length = part.stop - part.start
        count = math.ceil(length / size)
        starts = [part.start + (length * i // count if even else size * i) for i in range(count)]
        parts_per_axis.append([slice(a, b) for a, b in itertools.pairwise([*starts, part.stop])])
    return itertools.product(*parts_per_axis)
