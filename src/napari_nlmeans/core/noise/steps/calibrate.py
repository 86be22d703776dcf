"""Taking out what a camera adds to every frame: the differences between its pixels, rows and columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...filters.linear import blur
from ...filters.tile import Filter, Floats, Tile
from .step import wrapping

_SEGMENT = 32  # pixels of a line that are averaged before anything else
_SEGMENTS = 6  # on either side. An offset then rests on 416 pixels, and carries a twentieth of their noise.
_NEIGHBOUR_LINES = 7  # on either side. They say what a line would be without its offset.
_REAL = 3.5  # standard deviations of the offsets: a line that stands out further is part of the scene
_STRIPE_HALO = _SEGMENT * (_SEGMENTS + 1)


@dataclass(frozen=True)
class Calibrate:
    """Gives every pixel the camera's typical offset and gain, and calms the pixels with much read noise."""

    offset: float  # the typical ones, in the image's units
    gain: float
    variance: float
    unit: float  # a tile's

    def around(self, inner: Filter) -> Filter:
        local = blur((0, 1, 1))

        def apply(tile: Tile) -> Floats:
            site = tile.site
            assert site.camera is not None
            offset, gain, variance = (tile.cut(values) for values in site.camera)
            photons = (tile.data * self.unit + (site.pivot - offset)) / gain
            read, typical_read = variance / gain**2, self.variance / self.gain**2

            whole = Tile.whole(photons)
            trust = np.broadcast_to(1 / (read + typical_read + 1), photons.shape)
            mean = local.apply(whole.holding(photons * trust)) / local.apply(whole.holding(trust))
            light = np.maximum(mean, 0) + 1e-3
            kept = np.sqrt(np.minimum((light + typical_read) / (light + read), 1))
            calmed = mean + kept * (photons - mean)
            counts = calmed * np.float32(self.gain) + np.float32(self.offset - site.pivot)
            return inner.apply(tile.holding(counts / np.float32(self.unit)))

        return wrapping(inner, apply, local.halo)


def _fading(size: Floats) -> Floats:
    """1 well under 1, and 0 well above."""
    return 1 / (1 + np.minimum(np.abs(size), 1e3) ** 6)


def _level_around(segments: Floats) -> Floats:
    """The mean of the lines that are near their median. Beside an edge, the median alone is one side's extreme."""
    padded = np.pad(segments, [*[(0, 0)] * (segments.ndim - 1), (_NEIGHBOUR_LINES,) * 2], mode="reflect")
    lines = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOUR_LINES + 1, axis=-1)
    middle = np.median(lines, axis=-1)
    apart = lines - middle[..., None]
    return middle + np.average(apart, axis=-1, weights=_fading(apart / _REAL))


def column_offsets(planes: Floats, sigma: float, first_row: int = 0) -> Floats:
    """The offsets, of standard deviation ``sigma``, that the columns of planes (..., Y, X) have around each pixel.

    They are found from the pixels themselves, since they may change from frame to frame. Segments in which a column
    crosses structure count for less, and a column that stands out by far more than an offset could is left alone.
    """
    from scipy import ndimage

    height = planes.shape[-2]
    segment_of_row = (np.arange(height) + first_row % _SEGMENT) // _SEGMENT
    starts = np.flatnonzero(np.diff(segment_of_row, prepend=-1))
    lengths = np.diff(starts, append=height).astype(np.float32)[:, None]
    segments = np.add.reduceat(planes, starts, axis=-2) / lengths / np.float32(sigma)

    window = (*[1] * (planes.ndim - 1), 2 * _NEIGHBOUR_LINES + 1)
    excess = segments - _level_around(segments)
    typical = ndimage.uniform_filter(np.minimum(np.abs(excess), 1e6), window, mode="mirror")
    scatter = np.maximum(np.pi / 2 * typical**2, 1)  # the variance of offsets, noise and structure together
    weights = _fading(excess / (_REAL * np.sqrt(scatter))) / np.maximum(scatter - 0.7, 0.3)

    def along(values: Floats) -> Floats:
        return ndimage.correlate1d(values, np.ones(2 * _SEGMENTS + 1), axis=-2, mode="constant")

    # The Wiener estimate under a prior of unit variance. That counts half, since the level around takes a share too.
    offsets = along(weights * excess) / (along(weights) + 0.5)
    return (offsets * _fading(offsets / _REAL) * np.float32(sigma))[..., segment_of_row, :]


def without_stripes(planes: Floats, *, rows: float, columns: float, origin: tuple[int, int] = (0, 0)) -> Floats:
    result = planes
    if columns:
        result = result - column_offsets(planes, columns, origin[0])
    if rows:
        result = result - column_offsets(planes.swapaxes(-1, -2), rows, origin[1]).swapaxes(-1, -2)
    return np.ascontiguousarray(result)


@dataclass(frozen=True)
class Stripes:
    rows: float  # the offsets' standard deviations, in a tile's unit
    columns: float

    @property
    def halo(self) -> tuple[int, int, int]:
        across = 2 * _NEIGHBOUR_LINES
        return 0, _STRIPE_HALO if self.columns else across, _STRIPE_HALO if self.rows else across

    def around(self, inner: Filter) -> Filter:
        def apply(tile: Tile) -> Floats:
            even = without_stripes(tile.data, rows=self.rows, columns=self.columns, origin=tile.origin[1:])
            return inner.apply(tile.holding(even).trimmed(inner.halo))

        return wrapping(inner, apply, self.halo)
