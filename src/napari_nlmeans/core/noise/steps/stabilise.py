"""Giving the noise unit variance: over intensity by a transform, and over place by the level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...filters.levels import at_even_level, at_levels
from ...filters.tile import Filter, Floats, Tile
from ..kinds import Stabiliser
from .step import wrapping


@dataclass(frozen=True)
class Stabilise:
    """Gives the mean that the pixels would have over many exposures."""

    transform: Stabiliser

    def around(self, inner: Filter) -> Filter:
        def apply(tile: Tile) -> Floats:
            stable = tile.holding(self.transform.forward(tile.data))
            return self.transform.mean(inner.apply(stable))

        return wrapping(inner, apply)


@dataclass(frozen=True)
class EvenOut:
    """Follows a level that changes from place to place, or from plane to plane."""

    within_tiles: bool  # whether the level can change along a searched axis
    rows: bool  # each row is a signal of its own
    highest: float = 1.0  # level. Were coarse structure scaled for a lower one, a filter's errors in it would grow.

    def around(self, inner: Filter) -> Filter:
        def level_of(tile: Tile) -> Floats:
            return tile.level[:, : tile.data.shape[1]]  # after `Grey`, one sample is left

        if self.within_tiles:
            return at_levels(inner, lambda tile: (tile, level_of(tile)), rows=self.rows, usual=self.highest)
        return wrapping(inner, lambda tile: at_even_level(inner, tile, level_of(tile)))


@dataclass(frozen=True)
class RemoveBias:
    """Turns the mean over many exposures into the true intensity, where the two differ."""

    transform: Stabiliser

    def around(self, inner: Filter) -> Filter:
        def apply(tile: Tile) -> Floats:
            level = tile.crop(np.broadcast_to(tile.level, tile.data.shape))
            return self.transform.truth(inner.apply(tile), np.maximum(level, np.float32(1e-6)))

        return wrapping(inner, apply)
