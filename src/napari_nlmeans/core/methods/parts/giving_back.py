"""What stands out in the raw data stays.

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
from typing import Literal

import numpy as np

from ...arrays.boxes import extent, grow, inside
from ...filters.linear import flat_topped
from ...filters.tile import Filter, Floats, Site, Tile, add_margins, trailing, widest
from ...noise.steps.stage import Stage
from .standing_out import SURE, WIDTHS, Shape, Thresholds, measured, ramp

# In standard errors.
_RAMP = 0.6
_CHANGES = 3.0  # by which a box must differ from the stack's mean, or else it is left to the test of that mean
_MAY_LOSE = 0.07  # of its contrast
_ACTIVE = 3.7  # of a place's correlation from frame to frame
_OWN_NOISE = 1.5  # a filter across planes is meant to take that from a box
_PLAIN = 12.0  # an object that stands out by this much needs no word from another channel

_LENGTHS = (16, 4)  # of boxes in time, beside the tile's whole length and single frames
_RETURNED, _GATE = 1.15, 1.25  # times a box's width: what goes back, and the area that it goes back in
_OPENING = 8.0  # a lone peak opens the gate fully out to two of the gate's standard deviations
_COURSE_WIDTH, _LEAST_COURSE = 1.5, 16  # pixels, and frames
_PATTERN_WIDTH = 0.6
# A filter flattens a faint course, so these shares of what it removed from three frames join it. More would bring back
# more light than there was.
_OF_THE_REMOVED = (0.07, 0.09, 0.07)
_PIXELS_AT_ONCE = 2**18
_REACH = 28  # into what was removed: a gate and a box of the widest size, and what finer ones changed at their rim


def _means(values: Floats, length: int) -> Floats:
    """Over runs of frames. The last may be shorter."""
    if length == 1:
        return values
    return np.stack([values[start : start + length].mean(axis=0) for start in range(0, len(values), length)])


@dataclass(frozen=True)
class GiveBack:
    """A step around a filter on intensities. A tile's frames are tested together, so tiles must lie on a fixed grid."""

    stage: Stage
    shape: Shape
    thresholds: Thresholds
    frames: Literal["batch", "slot", "apart"]  # where a tile has them, or that each plane is tested on its own
    across_frames: bool  # the filter searches them
    in_time: bool  # rather than in depth
    correlation: float = 0.0  # of the noise between neighbouring frames
    strength: float = 1.0

    @property
    def _own_noise(self) -> float:
        """Under motion every object differs from the stack's mean, so more boxes are tested."""
        return _OWN_NOISE + (self.stage.shifts is not None)

    def around(self, inner: Filter) -> Filter:
        reach = (2 * self.shape.halo[0], _REACH, _REACH)
        raw_reach = add_margins(reach, self.shape.halo)

        def apply(tile: Tile) -> Floats:
            result = tile.then(lambda wide: _in_batches(inner, wide), reach)
            raw = tile.then(Tile.crop, raw_reach)
            within = inside(grow(tile.core, reach, tile.shape), grow(tile.core, raw_reach, tile.shape))
            removed = self._by_frames(raw.data[trailing(within)] - result.data, tile)
            left = self._tested(self._raw_by_frames(raw, within), np.ascontiguousarray(removed))
            self._by_frames(result.data, tile)[...] += removed - left
            return result.crop()

        halo = widest([add_margins(inner.halo, reach), raw_reach])
        slack = add_margins(inner.slack, np.subtract(halo, add_margins(inner.halo, reach)).tolist())
        return replace(inner, apply=apply, halo=halo, slack=slack, cost=inner.cost + 100)

    def _by_frames(self, values: Floats, tile: Tile) -> Floats:
        """A view with the wanted frames first."""
        if self.frames == "slot":
            return values.swapaxes(0, 2)
        return values[tile.frames] if self.frames == "batch" else values

    def _raw_by_frames(self, raw: Tile, core: tuple[slice, ...]) -> Tile:
        """With the site cut to the tile, and arranged alike."""

        def arranged(values: Floats) -> Floats:
            values = raw.cut(values)
            lengths = (raw.data.shape[0], values.shape[1], raw.shape[0], *values.shape[3:])
            return self._by_frames(np.broadcast_to(values, lengths), raw)

        data, site = self._by_frames(raw.data, raw), raw.site
        found = Site(
            arranged(site.level),
            in_other_channels=tuple(map(arranged, site.in_other_channels)),
            in_stack_mean=tuple(arranged(values)[:1] for values in site.in_stack_mean),
        )
        return Tile(
            data,
            (slice(0, data.shape[2]), *core[1:]) if self.frames == "slot" else core,
            stop=raw.stop,
            share=raw.share,
            site=found,
        )

    def _tested(self, raw: Tile, removed: Floats) -> Floats:
        """What is left of ``removed``, which covers the raw tile's core. The longest boxes come first."""
        left, frames = removed.copy(), len(removed)
        lengths = [1] if self.frames == "apart" else [frames, *(n for n in (*_LENGTHS, 1) if 2 * n <= frames)]
        steady: list[Floats] = []

        def test(length: int, part: slice) -> None:
            if not raw.stop[0]:
                self._give_back(_frames_of(raw, part), left[part], length, [] if self.frames == "apart" else steady)

        for length in lengths:
            step = length * max(_PIXELS_AT_ONCE // raw.data[0].size, 1)
            list(raw.share(partial(test, length), [slice(start, start + step) for start in range(0, frames, step)]))
            if length == frames >= _LEAST_COURSE and self.in_time:
                left[...] -= self._along_courses(raw, left)
        return left

    def _give_back(self, raw: Tile, left: Floats, length: int, steady: list[Floats]) -> None:
        """From ``left``, in place. The first call is for all frames, and puts their contrasts in ``steady``."""
        is_whole, site = not steady, raw.site
        is_pooled = is_whole and length > 1
        counts = np.minimum(len(left) - np.arange(0, len(left), length), length).reshape(-1, 1, 1, 1, 1)
        independent = counts / (1 + 2 * self.correlation * (1 - 1 / counts))
        means = replace(raw, data=_means(raw.data, length), site=Site(np.sqrt(_means(np.square(site.level), length))))
        before = _means(left, length)
        removed, wary = before.copy(), max(self.strength, 1)

        for index, (width, boxes) in enumerate(
            zip(WIDTHS, measured(means, self.stage, self.shape, independent / wary**2), strict=True)
        ):
            size, sign = np.abs(boxes.contrast), np.sign(boxes.contrast)
            lost = np.clip(self.shape.mean(width).apply(Tile.whole(removed)) / boxes.error, -1e4, 1e4)
            change = size if is_whole else np.minimum(size - sign * steady[index] / boxes.error, size)
            due = np.maximum(sign * lost - _MAY_LOSE * change, 0)
            threshold = np.where(sign > 0, *np.float32(self.thresholds[index])) if length == 1 else SURE
            weight = ramp(size, threshold, _RAMP) * (self.shape.peaks(size) > 0)
            if is_whole:
                steady.append(boxes.contrast * boxes.error)
            else:
                weight *= ramp(change, _CHANGES, 1) * (ramp(due, self._own_noise, 1) if self.across_frames else 1)

            # An object gets just its own light. Only in the mean of all frames does more bring little noise along.
            back = self._filling(weight * boxes.is_own_size * due * sign * boxes.error, width) if not is_pooled else 0
            seeds = ramp(self.shape.peaks(np.abs(lost)), SURE, _RAMP)
            if is_pooled:
                seeds = np.maximum(seeds, weight * ramp(due, 0.25, 0.5))
            for found, applies in ((site.in_stack_mean, is_whole), (site.in_other_channels, length == 1)):
                if found and applies:
                    seeds = np.maximum(seeds, raw.crop(found[index]) * (1 - ramp(size, _PLAIN, _PLAIN / 2)))
            if seeds.any():
                back += self._gate(seeds, width) * (self._coarse_part(removed, width) - back)
            removed -= back
        left -= np.repeat(before - removed, length, axis=0)[: len(left)]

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


def found_in_a_channel(raw: Tile, stage: Stage, shape: Shape) -> tuple[Floats, ...]:
    """Per width, weights at the bright objects of that width, for `Site`."""
    found = (
        ramp(shape.peaks(boxes.contrast), SURE, _RAMP) * boxes.is_own_size for boxes in measured(raw, stage, shape)
    )
    return tuple(weights.astype(np.float16) for weights in found)


def found_in_a_mean(raw: Tile, stage: Stage, shape: Shape, frames: int) -> tuple[Floats, ...]:
    """Likewise at all that stands out of a stack's mean."""
    return tuple(
        ramp(shape.peaks(np.abs(boxes.contrast)), SURE, _RAMP) for boxes in measured(raw, stage, shape, frames)
    )


def _frames_of(tile: Tile, part: slice) -> Tile:
    site = tile.site
    level = site.level[part] if len(site.level) > 1 else site.level
    shifts = site.shifts[part] if len(site.shifts) > 1 else site.shifts
    others = tuple(found[part] for found in site.in_other_channels)
    return replace(tile, data=tile.data[part], site=replace(site, level=level, shifts=shifts, in_other_channels=others))


def _in_batches(inner: Filter, tile: Tile) -> Floats:
    """A tile holds more frames than a filter has memory for. Unless they are its series, it gets a few at a time."""
    step = max(_PIXELS_AT_ONCE // tile.data[0].size, 1)
    if inner.frames or len(tile.data) <= step:
        return inner.apply(tile)
    result = np.empty((*tile.data.shape[:2], *extent(tile.core)), np.float32)

    def fill(start: int) -> None:
        if not tile.stop[0]:
            result[start : start + step] = inner.apply(replace(_frames_of(tile, slice(start, start + step)), share=map))

    list(tile.share(fill, range(0, len(result), step)))
    return result
