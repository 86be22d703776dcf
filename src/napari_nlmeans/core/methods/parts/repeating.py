"""A response that comes again and again may stand out in no one box. Where frames follow on each other by more than
chance, the box takes the shape of the place's own course in time.

Arrays are shaped (frames, samples, planes, Y, X), and are worked on a few frames at a time.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from ...arrays.boxes import runs
from ...filters.tile import Floats, Tile, reflected
from .standing_out import Shape, ramp

_COURSE_WIDTH, _PATTERN_WIDTH = 1.5, 0.6  # pixels
_LEAST_FRAMES = _FRAMES_AT_ONCE = 16
_ACTIVE = 3.2  # standard errors of a place's correlation from frame to frame
_FLATTENED = 0.22  # of a course. One that has surely lost less, as a bleaching scene's, would get back only noise.
# A filter flattens a faint course, so these shares of what it removed from a frame, and from each one beside it, join
# it. More would bring back more light than there was.
_OF_OWN, _OF_NEXT = 0.1, 0.07
_LEAST_ALIKE = 0.2  # the correlation of a course with its witness; with less, their ratio would be mostly chance
_LARGEST = 1e15


def _over_time(first: Floats, second: Floats) -> Floats:
    return np.einsum("t...,t...->...", first, second)[None]


def _beside(values: Floats, part: slice) -> Floats:
    """For each frame of a part, the sum of the frames before and after it."""
    frames = reflected(part.start - 1, part.stop + 1, len(values))
    return values[frames[:-2]] + values[frames[2:]]


def give_back_courses(left: Floats, raw: Tile, shape: Shape, correlation: float, *, across_frames: bool) -> None:
    """Take them out of ``left``, which is what was removed from the raw tile's core."""
    frames, pixels = len(left), raw.crop()
    if frames < _LEAST_FRAMES:
        return
    local, around, steady = shape.mean(_COURSE_WIDTH), shape.mean(3 * _COURSE_WIDTH), pixels.mean(axis=0)
    parts = runs(frames, _FRAMES_AT_ONCE)

    def changes_in(part: slice) -> Floats:
        changes = pixels[part] - steady
        return np.clip(changes, -_LARGEST, _LARGEST, out=changes)

    def products_of_detail(part: slice) -> Floats:
        """With the next frame's, and with itself."""
        changes = Tile.whole(changes_in(slice(part.start, part.stop + 1)))
        detail = local.apply(changes)
        detail -= around.apply(changes)
        own = detail[: part.stop - part.start]
        return np.array([_over_time(detail[1:], detail[:-1]), _over_time(own, own)])

    with_next, power = reduce(np.add, raw.share(products_of_detail, parts))
    is_active = ramp((with_next / (power + 1e-20) - correlation) * math.sqrt(frames), _ACTIVE, 1)
    if not is_active.any():
        return

    def course_in(part: slice) -> Floats:
        kept = changes_in(part)
        kept -= (1 - _OF_OWN) * left[part]
        kept += _OF_NEXT * _beside(left, part)
        return local.apply(Tile.whole(kept))

    def witness_of(course: Floats, part: slice) -> Floats:
        """A course shares noise with what was removed from its own frame, which would count as light that was lost.
        The frames beside it share none, unless the filter has mixed them in."""
        if across_frames:
            return course
        return local.apply(Tile.whole(np.clip(_beside(pixels, part) - 2 * steady, -_LARGEST, _LARGEST)))

    courses = list(raw.share(course_in, parts))
    usual = sum(course.sum(axis=0) for course in courses) / frames
    with_left, with_course, power, of_witness, chance = np.zeros((5, 1, *left.shape[1:]), np.float32)
    for part, course in zip(parts, courses, strict=True):
        course -= usual
        witness = witness_of(course, part)
        products = np.clip(left[part] * witness, -_LARGEST, _LARGEST)
        with_left += products.sum(axis=0)
        chance += _over_time(products, products)
        with_course += _over_time(course, witness)
        power += _over_time(course, course)
        of_witness += _over_time(witness, witness)
    with_course = np.maximum(with_course, _LEAST_ALIKE * np.sqrt(power) * np.sqrt(of_witness)) + 1e-20
    error = np.sqrt(local.apply(Tile.whole(chance)) * shape.overlap(_COURSE_WIDTH, _COURSE_WIDTH))
    most_lost = (local.apply(Tile.whole(with_left)) + 2 * error) / local.apply(Tile.whole(with_course))
    is_flattened = ramp(most_lost, _FLATTENED, _FLATTENED / 2)
    pattern = shape.coarse_part(with_left / with_course, _PATTERN_WIDTH)
    pattern *= np.minimum(4 * local.apply(Tile.whole(is_active * is_flattened)), 1)
    for part, course in zip(parts, courses, strict=True):
        left[part] -= pattern * course
