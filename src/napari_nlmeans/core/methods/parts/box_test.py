"""The test of what was removed. Arrays are shaped (frames, samples, planes, Y, X).

The least squared error erases a faint object, since losing one costs it little. So boxes of several sizes in place and
in time are tested, and light goes back in two ways.

- A box that stands out of the raw data, and has lost light, is filled up again.
- Where what was removed itself stands out, or an object shows in another channel or in the mean of all frames, a gate
  opens. In it, the part of what was removed that is as coarse as the box goes back, whatever its shape.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...arrays.boxes import runs
from ...filters.linear import add_spread
from ...filters.tile import Floats, Site, Tile
from ...noise.steps.stage import Stage
from .repeating import give_back_courses
from .standing_out import NARROW, RAMP, SURE, WIDTHS, Boxes, Places, Shape, Thresholds, beside, measured, ramp

# In standard errors.
_CHANGES = 3.0  # by which a box must differ from the stack's mean, or else it is left to the test of that mean
_MAY_LOSE, _MAY_LOSE_ACROSS = 0.01, 0.05  # of its contrast. Across frames, what goes back is noisier than the result.
_WIDE_MAY_LOSE = 0.8  # more. Filters keep wide objects well, so what those seem to have lost is mostly noise.
_PAST_LUCK = 5.3  # a fainter object that a lowered threshold lets in was found with the help of noise
_OF_PICKING = 0.3  # so it may lose this much more, for each standard error by which it is fainter
_OWN_NOISE = 1.5  # a filter across frames is meant to take that from a box
_RIDGE = 1.65  # by so much a result must be higher along a line than across it, to show a fibre
_OF_RIDGE = 3.0  # times that height, by which a bead must then pass the threshold
_PLAIN = 12.0  # an object that stands out by this much needs no word from elsewhere

_LENGTHS = (16, 4, 1)  # of boxes in time, beside the whole length
_GATE = 1.25  # times a box's width: the area in which what was removed goes back
_OF_POOLED = 1.35  # a factor on that, for the rim of a spot in the mean of all frames
_OF_EVENTS = 0.55  # on the width of what goes back, for a cell's outline. Events are rare enough to afford its noise.
_OPENING = 8.0  # a lone peak opens the gate fully out to two of the gate's standard deviations
_SURROUNDINGS, _LEAST_OUTSIDE = 5.0, 0.3  # pixels; the share of them that lies in no gate
_PIXELS_AT_ONCE = 2**19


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
    return np.stack([values[part].mean(axis=0) for part in runs(len(values), length)])


def _without_beads(lost: Floats, contrast: Floats, places: Places, width: float, threshold: Floats) -> Floats:
    """What the boxes at these peaks have lost. On the back of a fibre, a peak of noise would pass for a bead. So one
    that stands out only with the fibre's help gets no more than the fibre has lost beside it."""
    sign = np.sign(contrast[places])
    lost_beside, raw_beside = (sign * each for each in beside(places, width, lost, contrast))
    kept_beside = raw_beside - lost_beside
    ridge = np.ptp(kept_beside, axis=0)
    ridge *= ramp(ridge, _RIDGE) * _OF_RIDGE
    own, size = sign * lost[places], np.abs(contrast[places])
    of_fibre = np.minimum(lost_beside[kept_beside.argmax(axis=0), np.arange(len(own))], own)
    is_helped = 1 - ramp(size - ridge, threshold) / np.maximum(ramp(size, threshold), 1e-6)
    return own + is_helped * (np.maximum(of_fibre, 0) - own)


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

    def give_back(self, left: Floats, raw: Tile) -> None:
        """Take what must go back out of ``left``, which is what was removed from the raw tile's core. The longest boxes
        come first."""
        frames = len(left)

        def run(each: _Pass, part: slice) -> list[Floats]:
            return [] if raw.stop[0] else self._in_pass(raw.batch(part), left[part], each)

        def run_in_parts(each: _Pass) -> None:
            step = each.length * max(_PIXELS_AT_ONCE // raw.data[0].size, 1)
            list(raw.share(partial(run, each), runs(frames, step)))

        if not self.is_stack:
            run_in_parts(_Pass(1, None))
            return
        steady = run(_Pass(frames, None), slice(None))
        if self.in_time:
            give_back_courses(left, raw, self.shape, self.correlation, across_frames=self.across_frames)
        for length in _LENGTHS:
            if 2 * length <= frames:
                run_in_parts(_Pass(length, steady))

    def _in_pass(self, raw: Tile, left: Floats, each: _Pass) -> list[Floats]:
        """Returns each width's contrast."""
        length = each.length
        counts = np.minimum(len(left) - np.arange(0, len(left), length), length).reshape(-1, 1, 1, 1, 1)
        independent = counts / (1 + 2 * self.correlation * (1 - 1 / counts)) / max(self.strength, 1) ** 2
        level = np.sqrt(_means(np.square(raw.site.level), length))
        found = measured(
            replace(raw, data=_means(raw.data, length), site=Site(level)), self.stage, self.shape, independent
        )

        before = _means(left, length)
        removed = before.copy()
        gates = [
            self._of_one_width(removed, boxes, index, each, self._found_elsewhere(raw, index, each))
            for index, boxes in enumerate(found)
        ]
        if each.is_pooled and not self.across_frames and (opened := reduce(np.maximum, gates)).any():
            removed += opened * self._outside(removed, opened)
        for part, back in zip(runs(len(left), length), before - removed, strict=True):
            left[part] -= back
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

    def _of_one_width(self, removed: Floats, boxes: Boxes, index: int, each: _Pass, elsewhere: list[Floats]) -> Floats:
        """Take what goes back for these boxes out of ``removed``. Returns how far gates opened for that."""
        width = WIDTHS[index]
        lost = self.shape.mean(width).apply(Tile.whole(removed))
        lost /= boxes.error
        places = self.shape.peaks(lost, SURE - RAMP / 2)
        seeds = [(places, ramp(np.abs(lost[places]), SURE))]
        for found in elsewhere:
            places = np.nonzero(found)
            seeds.append((places, found[places] * (1 - ramp(np.abs(boxes.contrast[places]), _PLAIN, _PLAIN / 2))))

        places, weight, due = self._objects(lost, boxes, index, each)
        is_event, deficits = self.across_frames and each.length == 1, np.zeros_like(due)
        if not each.is_pooled:
            own = weight * boxes.is_own_size(places)
            deficits = own * np.copysign(due * boxes.error[places], boxes.contrast[places])
            weight = own if index < NARROW else weight  # a narrow gate on a wide object would bring only noise
        if each.is_pooled or is_event:  # only there does a gate bring little noise along
            seeds.append((places, weight * ramp(due, 0.25, 0.5)))

        if not any(weights.any() for _, weights in seeds):
            self._fill(removed, places, deficits, width)
            return np.zeros(1, np.float32)
        takes_the_rim = each.is_pooled and index < NARROW and not self.across_frames
        gate = self._gate(seeds, removed.shape, width * (_OF_POOLED if takes_the_rim else 1))
        in_gates = removed - self.shape.coarse_part(removed, width * (_OF_EVENTS if is_event else 1))
        self._fill(removed, places, deficits, width)
        in_gates -= removed
        in_gates *= gate
        removed += in_gates
        return gate

    def _objects(self, lost: Floats, boxes: Boxes, index: int, each: _Pass) -> tuple[Places, Floats, Floats]:
        """Where boxes stand out of the raw data, how surely, and how many standard errors too many they have lost."""
        bright, dark = self.thresholds[index] if each.length == 1 else (SURE, SURE)
        if self.across_frames:  # the dark objects that abound are gaps that stand still, and say nothing of events
            dark = SURE
        places = self.shape.peaks(boxes.contrast, min(bright, dark) - RAMP / 2)
        size, sign = np.abs(boxes.contrast[places]), np.sign(boxes.contrast[places])
        threshold = np.where(sign > 0, bright, dark)
        weight = ramp(size, threshold)
        missing = _without_beads(lost, boxes.contrast, places, WIDTHS[index], threshold)
        if each.steady is not None:  # what counts is the change
            steady = each.steady[index][0][places[1:]] / boxes.error[places]
            size = np.minimum(size - sign * steady, size)
            weight *= ramp(size, _CHANGES, 1)
        is_wide = index >= NARROW and not (each.is_pooled or self.across_frames)
        may_lose = _MAY_LOSE_ACROSS if self.across_frames else _MAY_LOSE
        by_luck = _OF_PICKING * np.clip(_PAST_LUCK - size, 0, SURE - min(bright, dark))
        due = np.maximum(missing - may_lose * size - _WIDE_MAY_LOSE * is_wide - by_luck, 0)
        if each.steady is not None and self.across_frames:
            is_flash = (index < NARROW) * boxes.is_own_size(places) * ramp(size, SURE)  # whose light is all in one box
            weight *= np.maximum(ramp(due, _OWN_NOISE, 1), is_flash)
        return places, weight, due

    def _fill(self, removed: Floats, places: Places, deficits: Floats, width: float) -> None:
        """Give back objects of the box's own shape, which raise the boxes' means by these amounts."""
        if width == WIDTHS[0] and deficits.any():
            deficits = deficits * self._for_sharpness(removed, places)
        add_spread(removed, places, -deficits / self.shape.overlap(width, width), self.shape.taps(width))

    def _for_sharpness(self, removed: Floats, places: Places) -> Floats:
        """A factor on the fill of the narrowest boxes, whose shape would give a point twice the light that it lost.
        It comes from fitting that shape and a single pixel to what was removed."""
        width = WIDTHS[0]
        middle, overlap = self.shape.middle(width), self.shape.overlap(width, width)
        means = self.shape.mean(width).apply(Tile.whole(removed))[places]
        sharpness = np.divide(removed[places], means, out=np.zeros_like(means), where=means != 0)
        in_one_pixel = np.clip(middle * (sharpness * overlap - middle) / (overlap - middle**2), 0, 1)
        return 1 - in_one_pixel * (1 - overlap / middle)

    def _gate(self, seeds: list[tuple[Places, Floats]], shape: tuple[int, ...], width: float) -> Floats:
        """Open around each seed, as far as its weight says. Of several in one place, the heaviest counts."""
        indices = np.concatenate([np.ravel_multi_index(places, shape) for places, _ in seeds])
        distinct, among_them = np.unique(indices, return_inverse=True)
        weights = np.zeros(len(distinct), np.float32)
        np.maximum.at(weights, among_them, np.concatenate([each for _, each in seeds], dtype=np.float32))

        gate, taps = np.zeros(shape, np.float32), self.shape.taps(_GATE * width)
        opening = _OPENING / self.shape.middle(_GATE * width)
        add_spread(gate, np.unravel_index(distinct, shape), np.square(weights) * opening, taps)
        return np.minimum(gate, 1, out=gate)
