"""Separable non-local means."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..description import Parameter, by_name
from ..filters.tile import Filter, Floats, Tile
from .method import Method
from .parts.context import Context
from .parts.parameters import PATCH_SIZE, SEARCH_SIZE, usual_radii
from .parts.weighted import WeightedMean

if TYPE_CHECKING:
    from .tuning import Trial

ORDERS = ("rows_first", "columns_first")

# In units of the noise, and chosen by trial, except that 2 is the noise's own share of a squared difference. The second
# direction meets less noise than the first.
_FIRST_H, _FIRST_B = 0.75, 2.0
_SECOND_H, _SECOND_B = 0.2, 0.16
# The bilateral pass against stripes: its h, and its Gaussian's standard deviation in pixels. Chosen by trial.
_STRIPES_H, _STRIPES_WIDTH = 2.8, 0.8
_SAMPLE = 2**14  # pixels on which the blend is chosen


def _orders(context: Context, patch_size: Any, search_size: Any) -> list[Filter]:
    """A filter for each of `ORDERS`."""
    patch, search = usual_radii(context, patch_size, search_size)
    rows = WeightedMean(patch=(0, 0, patch[2]), search=(0, 0, search[2]), h=_FIRST_H * context.strength, b=_FIRST_B)
    if context.ndim == 1:
        return [rows.filter()] * 2
    columns = replace(rows, patch=(0, patch[1], 0), search=(0, search[1], 0))

    def in_turn(first: WeightedMean, second: WeightedMean) -> Filter:
        gentler = replace(second, h=_SECOND_H * context.strength, b=_SECOND_B)
        return first.filter().then(gentler.filter())

    return [in_turn(rows, columns), in_turn(columns, rows)]


def build(context: Context, patch_size: Any, search_size: Any, blend: dict[str, float] | None) -> Filter:
    first, second = _orders(context, patch_size, search_size)
    if context.ndim == 1:
        return first
    share = blend.get(ORDERS[0], 0) / sum(blend.values()) if blend else 0.5

    def both(tile: Tile) -> Floats:
        return share * first.apply(tile) + (1 - share) * second.apply(tile)

    against_stripes = WeightedMean(
        patch=(0, 0, 0),
        search=(0, 2, 2),
        h=_STRIPES_H * context.strength,
        falloff=(math.inf, _STRIPES_WIDTH, _STRIPES_WIDTH),
    )
    return Filter(both, first.halo, 2 * first.cost).then(against_stripes.filter())


def tune(trial: Trial, patch_size: Any, search_size: Any, blend: Any) -> dict[str, Any]:
    if blend or trial.context.ndim == 1:
        return {}
    risk = trial.of_filters(_orders(trial.context, patch_size, search_size), _SAMPLE)
    return {} if risk is None else {"blend": dict(zip(ORDERS, risk.best_mix().round(3).tolist(), strict=True))}


METHOD = Method(
    "separable",
    "Separable NLM",
    "1-D NLM along rows and then columns, and the other way round; the two are blended to minimise SURE, and a light "
    "bilateral pass removes stripes. Its cost grows with the window's width, not its area. Serves 1-D signals too.",
    "Ghosh and Chaudhury (2016), Journal of Electronic Imaging 25(2), 023026",
    by_name(
        PATCH_SIZE,
        SEARCH_SIZE,
        Parameter("blend", "weights", "The share of each order.", choices=ORDERS, example=dict.fromkeys(ORDERS, 0.5)),
    ),
    build,
    max_axes=2,
    tune=tune,
)
