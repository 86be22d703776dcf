"""Finding out whether an image has impulses."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...filters.tile import Floats
from ..steps.outliers import without_impulses
from .estimators import MAD, differences
from .sample import Crops

_SAMPLE = 2**16  # pixels
_RANDOM_IMPULSES = 0.01  # clean photographs have up to a few lone outliers per thousand pixels
_LEAST_SHARE = 0.001  # of the pixels, for salt or pepper
_FEWEST_VALUES = 16
_OF_LARGEST = 0.03  # contrast, which stands in for the spread where most pixels equal their neighbours
_CLUMPED = 0.25  # the share of impulses that may have a twin, beyond chance
_FLOAT32_DIGITS = 7


@dataclass(frozen=True)
class _Contrasts:
    """Pixels beside the median of their four neighbours."""

    values: Floats
    excess: Floats  # over that median
    gap: Floats  # between the two middle neighbours, which is large on an edge
    has_twin: Any  # a neighbour of the same value
    spread: float  # of the excess, robustly

    @classmethod
    def of(cls, crops: Crops) -> _Contrasts | None:
        planes = crops.values[: max(_SAMPLE // crops.values[0].size, 1)]
        width = planes.shape[2]
        if planes[0].size < 25 or width < 5:
            return None
        if crops.rows or planes.shape[1] < 3:
            values = planes[..., 2:-2]
            a, b, c, d = (planes[..., start : width - 4 + start] for start in (0, 1, 3, 4))
        else:
            values = planes[:, 1:-1, 1:-1]
            a, b, c, d = planes[:, 1:-1, :-2], planes[:, 1:-1, 2:], planes[:, :-2, 1:-1], planes[:, 2:, 1:-1]
        one_middle = np.maximum(np.minimum(a, b), np.minimum(c, d))
        other_middle = np.minimum(np.maximum(a, b), np.maximum(c, d))
        excess = values - (one_middle + other_middle) / 2
        known = np.isfinite(excess)
        if known.sum() < 100:
            return None
        sizes = np.abs(excess[known])
        spread = max(np.median(sizes) / MAD, np.quantile(sizes, 0.75) / 1.15)  # the second holds when half are 0
        has_twin = (values == a) | (values == b) | (values == c) | (values == d)
        return cls(
            values[known], excess[known], np.abs(one_middle - other_middle)[known], has_twin[known], float(spread)
        )

    def beyond(self, spreads: float, gaps: float) -> Any:
        return np.abs(self.excess) > spreads * self.spread + gaps * self.gap

    def shared_value(self, outliers: Any) -> float | None:
        """The value that most of these outliers have, if it is an impulse's."""
        values, counts = np.unique(self.values[outliers], return_counts=True)
        if not len(values) or counts.max() < max(_LEAST_SHARE * len(self.values), 6, 0.5 * counts.sum()):
            return None
        # Clipped noise and photon counts pile up on one value too, but mostly among neighbours close to it.
        value = values[counts.argmax()]
        holders = self.values == value
        stands_out = counts.max() > 0.25 * holders.sum() and np.abs(self.excess[holders]).mean() > 3 * self.spread
        # Impulses fall anywhere. The pixels of thin letters and lines lie beside each other.
        is_scattered = self.has_twin[holders & outliers].mean() < 4 * holders.mean() + _CLUMPED
        # One photon stands out of an empty background too, but is not near the top of the values.
        is_dark = self.excess[holders & outliers].mean() < 0
        is_extreme = (np.mean(np.unique(self.values) < value) >= 0.5) != is_dark
        return float(value) if stands_out and is_scattered and is_extreme else None


def find_impulses(crops: Crops) -> tuple[float, tuple[float, ...]]:
    """The share of pixels that stand far out from their neighbours, and the one or two values that such pixels share.

    Salt and pepper shows as outliers of one value. Without such a value, the share counts only if outliers lie on both
    sides, since photon noise and small bright objects lie above.
    """
    contrasts = _Contrasts.of(crops)
    if contrasts is None:
        return 0.0, ()
    sides = (contrasts.excess < 0, contrasts.excess > 0)
    far = contrasts.beyond(spreads=3.5, gaps=2)
    shared = [value for side in sides if (value := contrasts.shared_value(far & side)) is not None]
    if shared:
        very_large = contrasts.spread and np.median(np.abs(contrasts.excess[far])) > 8 * contrasts.spread
        if len(shared) == 2 or very_large:
            return float(np.isin(contrasts.values, np.array(shared, np.float32)).mean()), tuple(shared)
    if not contrasts.spread and len(np.unique(contrasts.values)) < _FEWEST_VALUES:  # a few counts
        return 0.0, ()
    # On an empty background every count stands out, and so do the gaps between the few that lie around a bright point.
    spread = contrasts.spread or _OF_LARGEST * float(np.abs(contrasts.excess).max())
    very_far = replace(contrasts, spread=spread).beyond(spreads=6, gaps=6)
    return 2 * float(min((very_far & side).mean() for side in sides)), ()


def split_off(crops: Crops, *, named: bool) -> tuple[Crops, dict[str, Any]] | None:
    """The crops without their impulses, and the model's fields for those. None if there are none, unless ``named``."""
    share, values = find_impulses(crops)
    if not (values or named or share > _RANDOM_IMPULSES):
        return None
    known = np.nan_to_num(crops.values)
    clean = without_impulses(known, differences(crops), values)
    if not values:
        share = float(np.mean(clean != known))
    marks = [crops.unscaled(value) for value in values]
    decimals = _FLOAT32_DIGITS - math.ceil(math.log10(max(abs(crops.center), crops.unit, *map(abs, marks))))
    fields = {"impulse": share, "impulse_values": tuple(round(mark, decimals) + 0.0 for mark in marks)}
    mended, whole = (np.where(np.isnan(crops.values), planes, clean) for planes in (crops.values, crops.whole))
    return replace(crops, values=mended, whole=whole), fields
