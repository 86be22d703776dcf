"""Asymptotic non-local means."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..description import by_name
from ..filters.tile import Filter
from .method import Method
from .parts.context import Context
from .parts.parameters import PATCH_SIGMA, PATCH_SIZE, SEARCH_SIZE, usual_radii
from .parts.weighted import WeightedMean

# All chosen by trial. Each h is in units of the noise that its pass meets.
_FIRST_H = 0.9
_SECOND_H = 2.5
_LEAST_CENTER = 5e-4
_PATCH_SIGMA_IN_PLANE = 1.2
_PATCH_SIGMA_ON_LINE = 4.0


def build(context: Context, patch_size: Any, search_size: Any, patch_sigma: float | None) -> Filter:
    patch, search = usual_radii(context, patch_size, search_size)
    usual_sigma = _PATCH_SIGMA_IN_PLANE if context.ndim == 2 else _PATCH_SIGMA_ON_LINE
    gentle = WeightedMean(
        patch,
        search,
        h=_FIRST_H * context.strength,
        patch_sigma=context.widths(patch_sigma or usual_sigma),
        center="max",
        least_center=_LEAST_CENTER,
    )
    strong = replace(gentle, h=_SECOND_H * context.strength)
    first = Filter(gentle.with_variance, gentle.halo, gentle.cost)
    second = Filter(strong.on_variance, strong.halo, strong.cost)
    return first.then(second)


METHOD = Method(
    "asymptotic",
    "Asymptotic NLM",
    "A gentle pass, and then a second whose h follows the noise that the first left at each pixel.",
    "Xing et al. (2020), Acta Automatica Sinica 46(9), 1952-1960",
    by_name(PATCH_SIZE, SEARCH_SIZE, PATCH_SIGMA),
    build,
    max_axes=2,
)
