"""Undoing the correlation between neighbouring pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...filters.linear import IDENTITY, Taps, correlation
from ...filters.tile import UNCHANGED, Filter, Floats, Tile, Triple, triple, widest
from ..spectrum import Values, coloured, in_plane, is_strong, whitening

_RINGING_REACH = 3  # pixels
_RINGING_ALLOWED = 0.5  # standard deviations of the noise


def _local_range(tile: Tile, reach: Triple) -> tuple[Floats, Floats]:
    """The least and the greatest value within a reach of 3 or 0 along each axis."""
    low = high = tile.padded(reach)
    for axis, radius in enumerate(reach, start=2):
        for shift in range(1, radius + 1):  # shifts of 1, 2 and 3 span 7 pixels between them
            later = (*[slice(None)] * axis, slice(shift, None))
            earlier = (*[slice(None)] * axis, slice(None, -shift))
            low = np.minimum(low[later], low[earlier])
            high = np.maximum(high[later], high[earlier])
    return low, high


def _summed(terms: list[tuple[Taps, ...]]) -> Filter:
    filters = [correlation(taps) for taps in terms]

    def apply(tile: Tile) -> Floats:
        return sum((each.apply(tile) for each in filters[1:]), filters[0].apply(tile))

    return Filter(apply, widest(each.halo for each in filters), sum(each.cost for each in filters))


@dataclass(frozen=True, eq=False)
class Whiten:
    """The noise that the filter finds in the whitened tile is coloured again and subtracted, so that the slight error
    of short filters falls on the noise and not on the image."""

    in_plane: Values  # the noise's power along the last two slots
    in_depth: tuple[float, ...]  # its correlations along the first
    slots: str

    @property
    def is_needed(self) -> bool:
        return bool(self.in_depth or np.ptp(self.in_plane) > 1e-9)

    @cached_property
    def _filters(self) -> list[Filter]:
        if not self.is_needed:
            return [UNCHANGED, UNCHANGED]
        filters = [_summed([(IDENTITY, *term) for term in terms]) for terms in whitening(self.in_plane)]
        if not self.in_depth:
            return filters
        in_depth = whitening(in_plane((), self.in_depth, ()))
        along_z = [_summed([(*term, IDENTITY) for term in terms]) for terms in in_depth]
        return [first.then(second) for first, second in zip(along_z, filters, strict=True)]

    @property
    def forward(self) -> Filter:
        return self._filters[0]

    @property
    def back(self) -> Filter:
        return self._filters[1]

    def coloured(self, white: Floats, floor: float) -> Floats:
        """Tiles of white noise, given this spectrum with at least ``floor`` of its peak at every frequency."""
        if self.in_depth:
            white = coloured(white.swapaxes(2, 4), in_plane((), (), self.in_depth), floor).swapaxes(2, 4)
        return coloured(white, self.in_plane, floor) if np.ptp(self.in_plane) > 1e-9 else white

    def around(self, inner: Filter) -> Filter:
        found_noise = self.forward.then(inner.complement()).then(self.back)
        whitened = replace(found_noise.complement(), keeps_mean=inner.keeps_mean)
        if self.in_plane.max() < 2 * self.in_plane.min() and not is_strong(self.in_depth):
            return whitened
        reach = triple([0 if letter in " T" else _RINGING_REACH for letter in self.slots])

        def without_ringing(tile: Tile) -> Floats:
            """Long filters overshoot at edges that are sharper than the noise, such as a burnt-in label's."""
            low, high = _local_range(tile, reach)
            return np.clip(whitened.apply(tile), low - _RINGING_ALLOWED, high + _RINGING_ALLOWED)

        return replace(whitened, apply=without_ringing, halo=triple(np.maximum(whitened.halo, reach).tolist()))
