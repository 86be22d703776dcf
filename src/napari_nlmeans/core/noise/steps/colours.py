"""Colour samples that are copies of each other, or whose noise differs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...filters.tile import Filter, Floats, Tile
from ..kinds import Stabiliser
from .step import wrapping


@dataclass(frozen=True)
class Grey:
    """Grey stored as colour holds one noise, three times. It is found in the samples' mean, and taken from each."""

    def around(self, inner: Filter) -> Filter:
        def apply(tile: Tile) -> Floats:
            grey = tile.holding(tile.data.mean(axis=1, keepdims=True))
            return tile.crop() - (grey.crop() - inner.apply(grey))

        return wrapping(inner, apply)


@dataclass(frozen=True)
class PerColour(Stabiliser):
    """One transform per colour sample, behind a common pivot and unit."""

    parts: tuple[Stabiliser, ...] = ()
    skewed = True

    def _each(self, function: Callable[..., Floats], *arrays: Floats) -> Floats:
        """``function(part, *arrays)`` per sample, with the arrays in that part's own units."""
        results = []
        for sample, part in enumerate(self.parts):
            own = [(array[:, sample] * self.unit + (self.pivot - part.pivot)) / part.unit for array in arrays]
            results.append(function(part, *own))
        return np.stack(results, axis=1)

    def _units(self) -> Floats:
        return np.array([part.unit / self.unit for part in self.parts], np.float32).reshape(-1, 1, 1, 1)

    def forward(self, values: Floats) -> Floats:
        return self._each(lambda part, own: part.forward(own), values)

    def mean(self, values: Floats) -> Floats:
        means = np.stack([part.mean(values[:, sample]) for sample, part in enumerate(self.parts)], axis=1)
        pivots = np.array([(part.pivot - self.pivot) / self.unit for part in self.parts], np.float32)
        return means * self._units() + pivots.reshape(-1, 1, 1, 1)

    def deviation(self, mean: Floats) -> Floats:
        return self._each(lambda part, own: part.deviation(own), mean) * self._units()

    def stein(self, values: Floats, mean: Floats) -> Floats:
        return self._each(lambda part, *own: part.stein(*own), values, mean) * self._units()

    def granularity(self, values: Floats) -> Floats:
        return self._each(lambda part, own: part.granularity(own), values)
