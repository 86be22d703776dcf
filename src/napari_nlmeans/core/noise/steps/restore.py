"""Giving back the light that a filter carried away."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...filters.linear import IDENTITY, Taps, correlation
from ...filters.tile import Filter, Floats, Tile
from ..kinds import Stabiliser
from .step import wrapping

# Widths of a Hann window that averages some 400 pixels, so that a twentieth of the noise comes back with the mean.
_PLANE_WIDTH = 29
_ROW_WIDTH = 401
_PHOTONS = 40  # that a window should hold, where they are so few that it must be wider
_WIDEST = 161
_FRAMES, _NARROWING_OVER_TIME = 25, 0.55  # together they average some 1,700 pixels


@dataclass(frozen=True)
class RestoreMean:
    """What was removed is given a local mean of 0: its mean goes back to the pixels, in proportion to their noise.

    Filters lean towards the commonest value of skewed noise, and no model is exact. Across time, they would spread a
    faint change of brightness over the neighbouring frames.
    """

    transform: Stabiliser
    rows: bool  # each row is a signal of its own
    photons: float  # in a dark pixel
    grain: float = 1.0  # the width, in pixels, over which the noise is alike
    over_time: bool = False  # the tile's first slot is time

    def _taps(self, narrowing: float) -> Taps:
        needed = 1.5 * math.sqrt(_PHOTONS / max(self.photons, 1e-6))  # a Hann window counts for 2/3 of its width
        width = int(min(max(needed, _PLANE_WIDTH * self.grain), _WIDEST) * narrowing) | 1
        return _hann(_ROW_WIDTH if self.rows else width)

    def around(self, inner: Filter) -> Filter:
        if inner.keeps_mean and self.over_time:
            # Such a filter leaves each frame its own light, so only the transform's bias needs mending, which is
            # steady. The mean is then taken over several frames, and brings less noise back.
            return self._around(inner, _hann(_FRAMES + 2), self._taps(_NARROWING_OVER_TIME))
        return self._around(inner, IDENTITY, self._taps(1.0))

    def _around(self, inner: Filter, in_time: Taps, along: Taps) -> Filter:
        down = IDENTITY if self.rows else along
        local, in_plane = correlation([in_time, down, along]), correlation([IDENTITY, down, along])

        def apply(tile: Tile) -> Floats:
            filtered = tile.then(inner.apply, local.halo)
            removed = tile.trimmed(local.halo).data - filtered.data

            def restored(part: Tile) -> Floats:
                near = part.trimmed(in_plane.halo)
                deviation = near.holding(self.transform.deviation(near.data))
                result = local.apply(part.holding(removed))
                result /= in_plane.apply(deviation)
                result *= deviation.crop()
                result += part.crop()
                return result

            return filtered.by_planes(restored) if self.over_time else restored(filtered)

        return wrapping(inner, apply, local.halo)


def _hann(width: int) -> Taps:
    window = np.hanning(width)[1:-1]
    return window / window.sum()
