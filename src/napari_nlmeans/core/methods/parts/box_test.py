"""The test of what was removed. Arrays are shaped (frames, samples, planes, Y, X).

The least squared error erases a faint object, since losing one costs it little. So boxes of several sizes in place and
in time are tested, and light goes back in two ways.

- A box that stands out of the raw data, and has lost light, is filled up again.
- Where what was removed itself stands out, or an object shows in another channel or in the mean of all frames, a gate
  opens. In it, the part of what was removed that is as coarse as the box goes back, whatever its shape.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...filters.linear import flat_topped
from ...filters.tile import Floats, Site, Tile
from ...noise.steps.stage import Stage
from .standing_out import NARROW, RAMP, SURE, WIDTHS, Boxes, Places, Shape, Thresholds, measured, ramp

# In standard errors.
_CHANGES = 3.0  # by which a box must differ from the stack's mean, or else it is left to the test of that mean
_MAY_LOSE = 0.07  # of its contrast
_WIDE_MAY_LOSE = 0.8  # more. Filters keep wide objects well, so what those seem to have lost is mostly noise.
_OWN_NOISE = 1.5  # a filter across frames is meant to take that from a box
_PLAIN = 12.0  # an object that stands out by this much needs no word from elsewhere
_ACTIVE = 3.7  # of a place's correlation from frame to frame

_LENGTHS = (16, 4, 1)  # of boxes in time, beside the whole length
_RETURNED, _GATE = 0.9, 1.25  # times a box's width: what goes back, and the area that it goes back in
_OF_EVENTS = 0.55  # a factor on the first, for the outline of a cell. Events are rare enough to afford its noise.
_OF_POOLED = 1.35  # a factor on the second, for the rim of a spot in the mean of all frames
_OPENING = 8.0  # a lone peak opens the gate fully out to two of the gate's standard deviations
_SURROUNDINGS, _LEAST_OUTSIDE = 5.0, 0.3  # pixels; the share of them that lies in no gate
PIXELS_AT_ONCE = 2**18

_COURSE_WIDTH, _PATTERN_WIDTH = 1.5, 0.6  # pixels
_LEAST_COURSE = 16  # frames
# A filter flattens a faint course, so these shares of what it removed from three frames join it. More would bring back
# more light than there was.
_OF_THE_REMOVED = (0.07, 0.09, 0.07)


class _Pass(NamedTuple):
    """Over boxes of one length in time."""

    length: int
    steady: list[Floats] | None  # per width, the contrast of the mean of all frames; None in the pass that finds it

    @property
    def is_pooled(self) -> bool:
        return self.steady is None and self.length > 1


def _means(values: Floats, length: int) -> Floats:
    """Over runs of frames. The last may be shorter."""
    if length == 1:
        return values
    return np.stack([values[start : start + length].mean(axis=0) for start in range(0, len(values), length)])


@dataclass(frozen=True)
class BoxTest:
    stage: Stage
    shape: Shape
    thresholds: Thresholds
    is_stack: bool  # or else each frame is tested on its own
    across_frames: bool  # the filter searched them
    in_time: bool  # rather than in depth
    correlation: float = 0.0  # of the noise between neighbouring frames
    strength: float = 1.0

    def left_of(self, removed: Floats, raw: Tile) -> Floats:
        """What stays removed. ``removed`` covers the raw tile's core. The longest boxes come first."""
        left, frames = removed.copy(), len(removed)

        def run(each: _Pass, part: slice) -> list[Floats]:
            return [] if raw.stop[0] else self._give_back(raw.batch(part), left[part], each)

        def run_in_parts(each: _Pass) -> None:
            step = each.length * max(PIXELS_AT_ONCE // raw.data[0].size, 1)
            list(raw.share(partial(run, each), [slice(start, start + step) for start in range(0, frames, step)]))

        if not self.is_stack:
            run_in_parts(_Pass(1, None))
            return left
        steady = run(_Pass(frames, None), slice(None))
        if self.in_time and frames >= _LEAST_COURSE:
            left -= self._along_courses(raw, left)
        for length in _LENGTHS:
            if 2 * length <= frames:
                run_in_parts(_Pass(length, steady))
        return left

    def _give_back(self, raw: Tile, left: Floats, each: _Pass) -> list[Floats]:
        """From ``left``, in place. Returns each width's contrast."""
        length = each.length
        counts = np.minimum(len(left) - np.arange(0, len(left), length), length).reshape(-1, 1, 1, 1, 1)
        independent = counts / (1 + 2 * self.correlation * (1 - 1 / counts)) / max(self.strength, 1) ** 2
        level = np.sqrt(_means(np.square(raw.site.level), length))
        found = measured(
            replace(raw, data=_means(raw.data, length), site=Site(level)), self.stage, self.shape, independent
        )

        before = _means(left, length)
        removed, opened = before.copy(), np.zeros(1, np.float32)
        for index, boxes in enumerate(found):
            due, gate = self._due(removed, boxes, index, each, self._found_elsewhere(raw, index, each))
            removed -= due
            opened = np.maximum(opened, gate)
        if each.is_pooled and not self.across_frames and opened.any():
            removed += opened * self._outside(removed, opened)
        back = before - removed
        left -= back if length == 1 else np.repeat(back, length, axis=0)[: len(left)]
        return [boxes.contrast * boxes.error for boxes in found] if self.is_stack and each.steady is None else []

    @staticmethod
    def _found_elsewhere(raw: Tile, index: int, each: _Pass) -> list[Floats]:
        sources = ((raw.site.in_stack_mean, each.steady is None), (raw.site.in_other_channels, each.length == 1))
        return [raw.crop(found[index]) for found, applies in sources if found and applies]

    def _outside(self, removed: Floats, opened: Floats) -> Floats:
        """The mean of what was removed around the gates. A filter spreads the light of faint objects there, so they get
        their contrast back only if they rise by as much. The step that restores the mean then lowers both."""
        around = self.shape.mean(_SURROUNDINGS)
        return around.apply(Tile.whole(removed)) / np.maximum(1 - around.apply(Tile.whole(opened)), _LEAST_OUTSIDE)

    def _due(
        self, removed: Floats, boxes: Boxes, index: int, each: _Pass, elsewhere: list[Floats]
    ) -> tuple[Floats, Floats]:
        """What goes back for the boxes of one width, and how far gates opened for that."""
        width = WIDTHS[index]
        lost = self.shape.mean(width).apply(Tile.whole(removed)) / boxes.error
        seeds, deficits = np.zeros((2, *removed.shape), np.float32)
        places = self.shape.peaks(np.abs(lost), SURE - RAMP / 2)
        seeds[places] = ramp(np.abs(lost[places]), SURE)
        for found in elsewhere:
            places = np.nonzero(found)
            is_faint = 1 - ramp(np.abs(boxes.contrast[places]), _PLAIN, _PLAIN / 2)
            seeds[places] = np.maximum(seeds[places], found[places] * is_faint)

        places, weight, due = self._objects(lost, boxes, index, each)
        is_event = self.across_frames and each.length == 1
        if not each.is_pooled:
            own = weight * boxes.is_own_size(places)
            deficits[places] = own * np.copysign(due * boxes.error[places], boxes.contrast[places])
            weight = own if index < NARROW else weight  # a narrow gate on a wide object would bring only noise
        if each.is_pooled or is_event:  # only there does a gate bring little noise along
            seeds[places] = np.maximum(seeds[places], weight * ramp(due, 0.25, 0.5))

        back = self._filling(deficits, width) if deficits.any() else deficits
        if not seeds.any():
            return back, np.zeros(1, np.float32)
        takes_the_rim = each.is_pooled and index < NARROW and not self.across_frames
        gate = self._gate(seeds, width * (_OF_POOLED if takes_the_rim else 1))
        return back + gate * (self._coarse_part(removed, width * (_OF_EVENTS if is_event else 1)) - back), gate

    def _objects(self, lost: Floats, boxes: Boxes, index: int, each: _Pass) -> tuple[Places, Floats, Floats]:
        """Where boxes stand out of the raw data, how surely, and how many standard errors too many they have lost."""
        bright, dark = self.thresholds[index] if each.length == 1 else (SURE, SURE)
        places = self.shape.peaks(np.abs(boxes.contrast), min(bright, dark) - RAMP / 2)
        size, sign = np.abs(boxes.contrast[places]), np.sign(boxes.contrast[places])
        weight = ramp(size, np.where(sign > 0, bright, dark))
        if each.steady is not None:  # what counts is the change
            steady = each.steady[index][0][places[1:]] / boxes.error[places]
            size = np.minimum(size - sign * steady, size)
            weight *= ramp(size, _CHANGES, 1)
        is_wide = index >= NARROW and not (each.is_pooled or self.across_frames)
        due = np.maximum(sign * lost[places] - _MAY_LOSE * size - _WIDE_MAY_LOSE * is_wide, 0)
        if each.steady is not None and self.across_frames:
            weight *= ramp(due, _OWN_NOISE, 1)
        return places, weight, due

    def _filling(self, deficits: Floats, width: float) -> Floats:
        """Objects of the box's own shape, which raise the boxes' means by these amounts."""
        return self.shape.mean(width).apply(Tile.whole(deficits)) / np.float32(self.shape.overlap(width, width))

    def _gate(self, seeds: Floats, width: float) -> Floats:
        """Open around each seed, as far as its weight says."""
        opening = np.float32(_OPENING / math.prod(taps.max() for taps in self.shape.taps(_GATE * width)))
        return np.minimum(self.shape.mean(_GATE * width).apply(Tile.whole(np.square(seeds))) * opening, 1)

    def _coarse_part(self, removed: Floats, width: float) -> Floats:
        widths = [WIDTHS[0] * self.shape.depth, _RETURNED * width, _RETURNED * width]
        return flat_topped(widths, truncate=2.5).apply(Tile.whole(removed))

    def _along_courses(self, raw: Tile, left: Floats) -> Floats:
        """A response that comes again and again may stand out in no one box. Where frames follow on each other by more
        than chance, the box takes the shape of the place's own course in time."""
        from scipy.ndimage import correlate1d

        def over_time(first: Floats, second: Floats) -> Floats:
            return np.einsum("t...,t...->...", first, second)[None]

        local, changes = (
            self.shape.mean(_COURSE_WIDTH),
            Tile.whole(np.clip(raw.crop() - raw.crop().mean(axis=0), -1e15, 1e15)),
        )
        detail = local.apply(changes) - self.shape.mean(3 * _COURSE_WIDTH).apply(changes)
        following = over_time(detail[1:], detail[:-1]) / (over_time(detail, detail) + 1e-20) - self.correlation
        is_active = ramp(following * math.sqrt(len(left)), _ACTIVE, 1)
        if not is_active.any():
            return np.zeros(1, np.float32)
        course = local.apply(changes.holding(changes.data - left + correlate1d(left, _OF_THE_REMOVED, axis=0)))
        course -= course.mean(axis=0)
        pattern = self._coarse_part(over_time(left, course) / (over_time(course, course) + 1e-20), _PATTERN_WIDTH)
        return np.minimum(4 * local.apply(Tile.whole(is_active)), 1) * pattern * course
