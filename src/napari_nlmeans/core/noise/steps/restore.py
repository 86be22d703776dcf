"""Giving back the light that a filter carried away."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...arrays.boxes import extent
from ...filters.linear import IDENTITY, correlation
from ...filters.tile import Filter, Floats, Tile, Triple, add_margins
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
    narrowing: float = 1.0  # a factor on the window's width

    @cached_property
    def _taps(self) -> Floats:
        needed = 1.5 * math.sqrt(_PHOTONS / max(self.photons, 1e-6))  # a Hann window counts for 2/3 of its width
        width = int(min(max(needed, _PLANE_WIDTH * self.grain), _WIDEST) * self.narrowing) | 1
        window = np.hanning(_ROW_WIDTH if self.rows else width)[1:-1]
        return (window / window.sum()).astype(np.float32)

    @property
    def _halo(self) -> Triple:
        radius = len(self._taps) // 2
        return 0, 0 if self.rows else radius, radius

    def around(self, inner: Filter) -> Filter:
        if inner.keeps_mean and self.over_time:
            return replace(self, narrowing=_NARROWING_OVER_TIME)._over_frames(inner)
        return wrapping(inner, lambda tile: self._restored(tile, tile.then(inner.apply, self._halo)), self._halo)

    def _over_frames(self, inner: Filter) -> Filter:
        """A filter that leaves each frame its own light needs only the transform's bias mended, which is steady. So
        the mean is taken over several frames, and brings less noise back."""
        window = np.hanning(_FRAMES + 2)[1:-1]
        in_time = correlation([window / window.sum(), IDENTITY, IDENTITY])
        halo = add_margins(self._halo, in_time.halo)

        def apply(tile: Tile) -> Floats:
            whole = tile.then(inner.apply, halo)
            removed = tile.trimmed(halo).data - whole.data

            def restored(part: Tile) -> Floats:
                steady, filtered = part.holding(removed).then(in_time.apply, self._halo), part.trimmed(self._halo)
                return self._restored(filtered.holding(filtered.data + steady.data), filtered)

            return whole.by_planes(restored)

        return wrapping(inner, apply, halo)

    def _restored(self, noisy: Tile, filtered: Tile) -> Floats:
        from ...kernels.restore import ROWS, restore_mean
        from ...kernels.simd import LANES, aligned, round_up

        _, margin_y, margin_x = self._halo
        depth, height, width = extent(filtered.core)
        from_z, from_y, from_x = filtered.sources(self._halo)
        z, y, x = (outer.start - inner.start for outer, inner in zip(noisy.core, filtered.core, strict=True))
        y_taps = np.zeros(2 * (margin_y + ROWS) - 1, np.float32)
        y_taps[ROWS - 1 : 1 - ROWS] = 1 if self.rows else self._taps

        out = np.empty((*filtered.data.shape[:2], depth, height, round_up(width, 2)), np.float32)
        # A line has three parts. An odd number of vectors keeps lines off each other's cache sets.
        pitch = 3 * (round_up(out.shape[-1] + 2 * margin_x) | LANES)
        restore_mean(
            noisy=_flat(noisy.data),
            filtered=_flat(filtered.data),
            deviation=_flat(self.transform.deviation(filtered.data)),
            noisy_rows=_row_starts(noisy, z + from_z, y + from_y) + x,
            rows=_row_starts(filtered, from_z, from_y),
            from_x=from_x,
            y_taps=y_taps,
            x_taps=self._taps,
            ring=aligned((2 * margin_y + ROWS) * pitch),
            lines=aligned(ROWS * pitch),
            out=out.ravel(),
            height=int(height),
            width=out.shape[-1],
        )
        return out[..., :width]


def _flat(values: Floats) -> Floats:
    return np.ascontiguousarray(values, np.float32).ravel()


def _row_starts(tile: Tile, from_z: NDArray[np.intp], from_y: NDArray[np.intp]) -> NDArray[np.intp]:
    """Where these rows of these planes start in the flattened data, as (planes of all images, rows)."""
    images, samples, depth, height, width = tile.data.shape
    planes = np.add.outer(np.arange(images * samples) * depth, from_z).ravel()
    return np.add.outer(planes * height, from_y) * width
