"""What stands out in the raw data stays: the step that runs a filter, and then `BoxTest` on what it removed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.boxes import extent, grow, inside, runs
from ...filters.tile import Filter, Floats, Site, Tile, add_margins, widest
from ...noise.steps.restore import RestoreMean
from .box_test import BoxTest

_PIXELS_AT_ONCE = 2**18
_WIDER = 3.0  # than the usual window of a local mean, so that next to no noise comes back with it
_REACH = 28  # into what was removed: a gate and a box of the widest size, and what finer ones changed at their rim


@dataclass(frozen=True)
class GiveBack:
    """Around a filter on intensities. A tile's frames are tested together, so tiles must lie on a fixed grid."""

    test: BoxTest
    frames_in_first_slot: bool  # rather than in the batch

    def around(self, inner: Filter) -> Filter:
        in_plane = _REACH + 2 * self.test.stage.farthest_shift
        reach = (2 * self.test.shape.halo[0], in_plane, in_plane)
        raw_reach = add_margins(reach, self.test.shape.halo)

        def apply(tile: Tile) -> Floats:
            result = tile.then(lambda wide: _in_batches(inner, wide), reach)
            within = inside(grow(tile.core, reach, tile.shape), grow(tile.core, raw_reach, tile.shape))
            raw = replace(tile.trimmed(raw_reach), core=within)
            steps = self._by_frames(raw.cut(raw.site.shifts), raw)[:, 0, 0, 0, 0].round()
            noisy, clean = (self._wanted(values, raw) for values in (raw.crop(), result.data))
            left = _moved(np.subtract(noisy, clean, order="C"), -steps)
            self.test.give_back(left, self._for_the_test(raw, steps))
            np.subtract(noisy, _moved(left, steps), out=clean)
            return result.crop()

        halo = widest([add_margins(inner.halo, reach), raw_reach])
        slack = add_margins(inner.slack, np.subtract(halo, add_margins(inner.halo, reach)).tolist())
        tested = replace(inner, apply=apply, halo=halo, slack=slack, cost=inner.cost + 100)
        if self.test.across_frames:  # such a filter restores the mean itself
            return tested
        # The widest box of all: the network misses a little of the light, and filled boxes add some.
        return RestoreMean(self.test.stage.transform, False, self.test.stage.photons, _WIDER).around(tested)

    def _wanted(self, values: NDArray[Any], tile: Tile) -> NDArray[Any]:
        """The wanted frames, as the first axis."""
        return values.swapaxes(0, 2) if self.frames_in_first_slot else values[tile.frames]

    def _by_frames(self, values: NDArray[Any], tile: Tile) -> NDArray[Any]:
        """Likewise for values that broadcast to the tile's data."""
        shape = (len(tile.data), values.shape[1], tile.shape[0], *values.shape[3:])
        return self._wanted(np.broadcast_to(values, shape), tile)

    def _for_the_test(self, raw: Tile, steps: NDArray[Any]) -> Tile:
        """By frames and held still, with the site cut to the tile and arranged alike."""

        def arranged(values: NDArray[Any]) -> Floats:
            return _moved(self._by_frames(raw.cut(values), raw), -steps)

        data = _moved(self._wanted(raw.data, raw), -steps)
        level = arranged(raw.site.level)
        if raw.site.gaps is not None:
            level = level * self.test.shape.beside_gaps(arranged(raw.site.gaps))
        site = Site(
            level,
            in_other_channels=tuple(map(arranged, raw.site.in_other_channels)),
            in_stack_mean=tuple(arranged(values)[:1] for values in raw.site.in_stack_mean),
        )
        core = (slice(0, data.shape[2]), *raw.core[1:]) if self.frames_in_first_slot else raw.core
        return Tile(data, core, stop=raw.stop, share=raw.share, site=site)


def _moved(frames: Floats, steps: NDArray[Any]) -> Floats:
    """Each by whole pixels, down as the imaginary part. What leaves at one edge enters at the other."""
    if not steps.any():
        return frames
    pairs = zip(frames, steps, strict=True)
    return np.stack([np.roll(frame, (int(step.imag), int(step.real)), axis=(-2, -1)) for frame, step in pairs])


def _in_batches(inner: Filter, tile: Tile) -> Floats:
    """A tile holds more frames than a filter has memory for. Unless they are its series, it gets a few at a time."""
    step = max(_PIXELS_AT_ONCE // tile.data[0].size, 1)
    if inner.frames or tile.site.shifts.any() or len(tile.data) <= step:
        return inner.apply(tile)
    result = np.empty((*tile.data.shape[:2], *extent(tile.core)), np.float32)

    def fill(part: slice) -> None:
        if not tile.stop[0]:
            result[part] = inner.apply(replace(tile.batch(part), share=map))

    list(tile.share(fill, runs(len(result), step)))
    return result
