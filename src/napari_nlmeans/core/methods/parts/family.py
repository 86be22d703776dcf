"""Filters that share most of their work, and weighted means of filters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...filters.tile import Filter, Floats, Tile, triple


@dataclass(frozen=True)
class Family:
    apply: Callable[[Tile], list[Floats]]  # every member's result
    count: int
    outline: Filter  # stands for the halo and the cost of them all

    def blended(self, shares: Sequence[float]) -> Filter:
        weights = [share / sum(shares) for share in shares]

        def apply(tile: Tile) -> Floats:
            first, *others = zip(weights, self.apply(tile), strict=True)
            result = first[1].copy()
            for weight, part in others:
                difference = part - first[1]  # so that equal parts give just that
                difference *= weight
                result += difference
            return result

        return replace(self.outline, apply=apply)

    def members(self) -> list[Filter]:
        """For one tile only: the first that is applied does the work of all."""
        results: list[Floats] = []

        def apply(index: int, tile: Tile) -> Floats:
            if not results:
                results.extend(self.apply(tile))
            return results[index]

        return [replace(self.outline, apply=partial(apply, index)) for index in range(self.count)]


def mixed(filters: Sequence[Filter], shares: Sequence[float]) -> Filter:
    if len(filters) == 1:
        return filters[0]
    halo = np.max([each.halo for each in filters], axis=0)
    costly_halo = np.max([np.subtract(each.halo, each.slack) for each in filters], axis=0)
    outline = Filter(
        Tile.crop,
        triple(halo.tolist()),
        cost=sum(each.cost for each in filters),
        slack=triple((halo - costly_halo).tolist()),
        learns_from_series=any(each.learns_from_series for each in filters),
        on_intensities=all(each.on_intensities for each in filters),
        shares_work=all(each.shares_work for each in filters),
        frames=max(each.frames for each in filters),
    )

    def apply(tile: Tile) -> list[Floats]:
        return [each.apply(tile.trimmed(each.halo)) for each in filters]

    return Family(apply, len(filters), outline).blended(shares)
