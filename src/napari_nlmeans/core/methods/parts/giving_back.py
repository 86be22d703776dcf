"""What stands out in the raw data stays.

The least squared error erases a faint object, since losing one costs it little. So boxes of several sizes in place and
in time are tested. Where one stands out of the noise and has lost light, the part of what was removed that is as coarse
as the box goes back. The object then has the light that it had in the raw data, and not that of a shape fitted to it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ...arrays.boxes import extent, grow, inside
from ...filters.linear import flat_topped
from ...filters.tile import Filter, Floats, Site, Tile, Triple, add_margins, trailing, widest
from ...noise.steps.stage import Stage
from .standing_out import WIDTHS, Boxes, in_plane, peaks, ramp, taps_for

# In standard errors. Pure noise passes the first about once in a million pixels.
_STANDS_OUT, _RAMP = 5.2, 0.6
_KEPT_COUNTS = 1.0  # a filter keeps next to nothing of pure noise, so what it did keep is evidence a second time
_CHANGES = 3.0  # by which a box must differ from the stack's mean, or else it is left to the test of that mean
_MAY_LOSE = 0.05  # of its contrast
_OWN_NOISE = 1.5  # a filter across planes is meant to take that from a box
_PLAIN = 12.0  # an object that stands out by this much needs no word from another channel

_LENGTHS = (16, 4)  # of boxes in time, beside the tile's whole length and single frames
_RETURNED, _GATE = 1.15, 1.25  # times a box's width: what goes back, and the area that it goes back in
_OPENING = 8.0  # a lone peak opens the gate fully out to two of the gate's standard deviations
_COURSE_WIDTH, _LEAST_COURSE = 1.5, 16  # pixels, and frames
_PIXELS_AT_ONCE = 2**20


def _means(values: Floats, length: int) -> Floats:
    """Over runs of frames. The last may be shorter."""
    if length == 1:
        return values
    return np.stack([values[start : start + length].mean(axis=0) for start in range(0, len(values), length)])


@dataclass(frozen=True)
class _Scale:
    boxes: Boxes

    @cached_property
    def returned(self) -> Filter:
        return flat_topped([0, *[_RETURNED * self.boxes.width] * 2], truncate=2.5)

    @cached_property
    def spread(self) -> Filter:
        return in_plane(taps_for(_GATE * self.boxes.width))

    def gate(self, seeds: Tile) -> Floats:
        """Open around each seed, as far as its weight says."""
        opening = np.float32(_OPENING / taps_for(_GATE * self.boxes.width).max() ** 2)
        return np.minimum(self.spread.apply(seeds.holding(np.square(seeds.data))) * opening, 1)

    @property
    def reach(self) -> Triple:
        """Into what was removed."""
        return widest([add_margins(self.spread.halo, (0, 1, 1), self.boxes.mean.halo), self.returned.halo])


@dataclass(frozen=True)
class GiveBack:
    """A step around a filter on intensities. A tile's frames are tested together, so tiles must lie on a fixed grid."""

    stage: Stage
    frames: Literal["batch", "slot", "apart"]  # where a tile has them, or that each plane is tested on its own
    across_frames: bool  # the filter searches them
    in_time: bool  # rather than in depth
    correlation: float = 0.0  # of the noise between neighbouring frames
    strength: float = 1.0

    @cached_property
    def _scales(self) -> list[_Scale]:
        return [_Scale(Boxes(width, self.stage)) for width in WIDTHS]

    @cached_property
    def _reach(self) -> Triple:
        """Each scale works on what the finer ones left, which changes little of what it sees at its own rim."""
        return add_margins(self._scales[-1].reach, self._scales[0].reach)

    @property
    def halo(self) -> Triple:
        """Into the raw data."""
        return add_margins(self._reach, self._scales[-1].boxes.halo)

    def around(self, inner: Filter) -> Filter:
        def apply(tile: Tile) -> Floats:
            result = tile.then(lambda wide: _in_batches(inner, wide), self._reach)
            raw = tile.then(Tile.crop, self.halo)
            within = inside(grow(tile.core, self._reach, tile.shape), grow(tile.core, self.halo, tile.shape))
            removed = self._by_frames(raw.data[trailing(within)] - result.data, tile)
            left = self._tested(self._raw_by_frames(raw, within), np.ascontiguousarray(removed))
            self._by_frames(result.data, tile)[...] += removed - left
            return result.crop()

        halo = widest([add_margins(inner.halo, self._reach), self.halo])
        slack = add_margins(inner.slack, np.subtract(halo, add_margins(inner.halo, self._reach)).tolist())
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
        return Tile(data, (slice(0, data.shape[2]), *core[1:]), stop=raw.stop, share=raw.share, site=found)

    def _tested(self, raw: Tile, removed: Floats) -> Floats:
        """What is left of ``removed``, which covers the raw tile's core. The longest boxes come first."""
        left, frames = removed.copy(), len(removed)
        lengths = [1] if self.frames == "apart" else [frames, *(n for n in (*_LENGTHS, 1) if 2 * n <= frames)]
        steady: list[Floats] = []
        for length in lengths:
            step = length * max(_PIXELS_AT_ONCE // 4 // raw.data[0].size, 1)

            def test(start: int, length: int = length, step: int = step) -> None:
                part = slice(start, start + step)
                if not raw.stop[0]:
                    self._give_back(_frames_of(raw, part), left[part], length, [] if self.frames == "apart" else steady)

            list(raw.share(test, range(0, frames, step)))
        if self.in_time and frames >= _LEAST_COURSE:
            left -= self._along_courses(raw, left)
        return left

    def _give_back(self, raw: Tile, left: Floats, length: int, steady: list[Floats]) -> None:
        """From ``left``, in place. The first call is for all frames, and puts their contrasts in ``steady``."""
        is_whole, site = not steady, raw.site
        counts = np.minimum(len(left) - np.arange(0, len(left), length), length).reshape(-1, 1, 1, 1, 1)
        independent = counts / (1 + 2 * self.correlation * (1 - 1 / counts))
        means = replace(raw, data=_means(raw.data, length), site=Site(np.sqrt(_means(np.square(site.level), length))))
        before = _means(left, length)
        removed = Tile.whole(before.copy())
        wary = max(self.strength, 1)

        for index, scale in enumerate(self._scales):
            contrast, error = scale.boxes.measured(means, independent)
            error, contrast = error * wary, contrast / wary
            lost = np.clip(scale.boxes.mean.apply(removed) / error, -1e4, 1e4)
            size, loss = np.abs(contrast), np.sign(contrast) * lost
            weight = ramp(
                size + _KEPT_COUNTS * np.maximum(size - loss - _OWN_NOISE * self.across_frames, 0), _STANDS_OUT, _RAMP
            )
            weight *= ramp(loss - _MAY_LOSE * size, 0.15 + _OWN_NOISE * (self.across_frames and not is_whole), 0.3)
            if is_whole:
                steady.append(contrast * error)
            else:
                weight *= ramp(np.sign(contrast) * (contrast - steady[index] / error), _CHANGES, 1)
            seeds = weight * (peaks(removed.holding(size)) > 0)
            seeds = np.maximum(seeds, ramp(peaks(removed.holding(np.abs(lost))), _STANDS_OUT, _RAMP))

            for found, applies in ((site.in_stack_mean, is_whole), (site.in_other_channels, length == 1)):
                if found and applies:
                    seeds = np.maximum(seeds, raw.crop(found[index]) * (1 - ramp(size, _PLAIN, _PLAIN / 2)))
            if seeds.any():
                removed.data[...] -= scale.gate(removed.holding(seeds)) * scale.returned.apply(removed)
        left -= np.repeat(before - removed.data, length, axis=0)[: len(left)]

    def _along_courses(self, raw: Tile, left: Floats) -> Floats:
        """A response that comes again and again may stand out in no one box. Where frames follow on each other by more
        than chance, the box takes the shape of the place's own course in time."""
        local = in_plane(taps_for(_COURSE_WIDTH))
        whole = Tile.whole(raw.crop() - raw.crop().mean(axis=0))
        changes = local.apply(whole) - in_plane(taps_for(3 * _COURSE_WIDTH)).apply(whole)
        power = np.einsum("t...,t...->...", changes, changes) + np.float32(1e-20)
        following = np.einsum("t...,t...->...", changes[1:], changes[:-1]) / power - self.correlation
        is_active = ramp(following[None] * math.sqrt(len(left)), _STANDS_OUT - 1.5, 1)
        if not is_active.any():
            return np.zeros(1, np.float32)
        kept = whole.data - left
        course = local.apply(whole.holding(kept - kept.mean(axis=0)))
        pattern = np.einsum("t...,t...->...", left, course) / (np.einsum("t...,t...->...", course, course) + 1e-20)
        return np.minimum(4 * local.apply(Tile.whole(is_active)), 1) * pattern * course


def found_in(raw: Tile, stage: Stage, frames: float = 1, *, sign: int = 0) -> tuple[Floats, ...]:
    """Per width, weights at the peaks of what stands out, for `Site`. With a ``sign`` of 1, only of what is bright."""

    def seeds(width: float) -> Floats:
        contrast, _ = Boxes(width, stage).measured(raw, frames)
        return ramp(peaks(Tile.whole(sign * contrast if sign else np.abs(contrast))), _STANDS_OUT, _RAMP).astype(
            np.float16
        )

    return tuple(map(seeds, WIDTHS))


def _frames_of(tile: Tile, part: slice) -> Tile:
    site = tile.site
    level = site.level[part] if len(site.level) > 1 else site.level
    others = tuple(found[part] for found in site.in_other_channels)
    return replace(tile, data=tile.data[part], site=replace(site, level=level, in_other_channels=others))


def _in_batches(inner: Filter, tile: Tile) -> Floats:
    """A tile holds more frames than a filter has memory for. Unless they are its series, it gets a few at a time."""
    step = max(_PIXELS_AT_ONCE // 4 // tile.data[0].size, 1)
    if inner.frames or len(tile.data) <= step:
        return inner.apply(tile)
    result = np.empty((*tile.data.shape[:2], *extent(tile.core)), np.float32)

    def fill(start: int) -> None:
        if not tile.stop[0]:
            result[start : start + step] = inner.apply(replace(_frames_of(tile, slice(start, start + step)), share=map))

    list(tile.share(fill, range(0, len(result), step)))
    return result
