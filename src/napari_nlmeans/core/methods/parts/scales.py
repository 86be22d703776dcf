"""Running a filter on a coarser grid, where faint, smooth structure stands further out of the noise."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...filters.linear import IDENTITY, correlation
from ...filters.tile import Filter, Floats, Tile, add_margins, trailing, triple

# A windowed sinc, chosen by trial.
_RADIUS = 7
_CUTOFF = 0.545  # as a share of Nyquist
_KAISER_BETA = 5


def _half_band() -> NDArray[np.float64]:
    """A low-pass that cuts at half of Nyquist, so that white noise stays white when every other pixel is dropped."""
    offsets = np.arange(-_RADIUS, _RADIUS + 1)
    taps = np.sinc(offsets * _CUTOFF) * np.kaiser(len(offsets), _KAISER_BETA)
    for phase in (0, 1):  # each phase passes a constant on its own, or upsampling would leave a grid
        taps[phase::2] /= 2 * taps[phase::2].sum()
    return taps


def halved(inner: Filter, axes: tuple[bool, ...]) -> Filter:
    """Low-pass a tile along these of Z, Y and X, filter every other pixel, and interpolate."""
    taps = _half_band()
    steps = [2 if used else 1 for used in axes]
    gain = np.float32(np.linalg.norm(taps) ** -sum(axes))  # brings the noise back to unit variance
    down = correlation([taps if used else IDENTITY for used in axes])
    up = correlation([2 * taps if used else IDENTITY for used in axes])  # half of the pixels that it meets are 0
    around = triple([step * halo + step - 1 for step, halo in zip(steps, inner.halo, strict=True)])

    def coarse(tile: Tile) -> Floats:
        """The filtered pixels on the image's even grid, and zeros between them."""
        low = tile.then(down.apply, around)
        first = [origin % step for origin, step in zip(low.origin, steps, strict=True)]
        kept = trailing(slice(start, None, step) for start, step in zip(first, steps, strict=True))
        core = tuple(
            slice(math.ceil((part.start - start) / step), math.ceil((part.stop - start) / step))
            for part, start, step in zip(low.core, first, steps, strict=True)
        )
        origin = triple([(at + start) // step for at, start, step in zip(low.origin, first, steps, strict=True)])
        small = replace(tile, data=low.data[kept] * gain, core=core, origin=origin)
        result = np.zeros_like(low.data)
        result[kept][trailing(core)] = inner.apply(small) / gain
        return low.crop(result)

    whole = Filter(coarse, add_margins(down.halo, around), inner.cost / 2 ** sum(axes) + 2).then(up)

    def apply(tile: Tile) -> Floats:
        too_thin = any(used and size == 1 for used, size in zip(axes, tile.shape, strict=True))
        return inner.apply(tile) if too_thin else whole.apply(tile)

    return Filter(apply, whole.halo, whole.cost, shares_work=inner.shares_work)
