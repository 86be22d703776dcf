"""Giving back the light of everything above a certain width, whatever its brightness."""

from __future__ import annotations

from dataclasses import dataclass

from ...filters.linear import flat_topped
from ...filters.tile import Filter, Floats, Tile
from .step import wrapping

_WIDER = 1.3  # than the objects. A narrower filter keeps hardly more of their light, and more noise.


@dataclass(frozen=True)
class Preserve:
    """The coarse part of what was removed goes back. The step is linear and works on intensities, so a faint object
    gets the same share as a bright one, and no noise model has a say in it."""

    sigmas: tuple[float, ...]  # of the narrowest object, per slot

    def around(self, inner: Filter) -> Filter:
        coarse_part = flat_topped([_WIDER * sigma for sigma in self.sigmas])

        def apply(tile: Tile) -> Floats:
            filtered = tile.then(inner.apply, coarse_part.halo)
            removed = tile.trimmed(coarse_part.halo).data - filtered.data
            return filtered.crop() + coarse_part.apply(filtered.holding(removed))

        return wrapping(inner, apply, coarse_part.halo)
