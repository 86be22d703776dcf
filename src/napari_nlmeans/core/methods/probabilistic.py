"""Probabilistic non-local means."""

from __future__ import annotations

import math
from typing import Any

from ..description import by_name
from ..filters.tile import Filter, Triple
from .method import Method
from .parts.context import Context
from .parts.parameters import PATCH_SIZE, SEARCH_SIZE, usual_radii
from .parts.weighted import LOG2E, WeightedMean


def _log2_constant(freedom: float) -> float:
    """Of the chi-square density: ``log2 p(t) = constant + (freedom / 2 - 1) log2(t) - t log2(e) / 2``."""
    return -freedom / 2 - math.lgamma(freedom / 2) * LOG2E


def build(context: Context, patch_size: Any, search_size: Any) -> Filter:
    patch, search = usual_radii(context, patch_size, search_size)
    # A patch has n values, and gamma widens the density where two patches overlap.
    n = context.samples * math.prod(2 * r + 1 for r in patch)
    center = _log2_constant(n) + (n / 2 - 1) * math.log2(n) - n * LOG2E / 2

    def density(offset: Triple) -> tuple[float, float, float]:
        overlap = context.samples * math.prod(max(2 * r + 1 - abs(d), 0) for r, d in zip(patch, offset, strict=True))
        gamma = (2 * n + overlap) / (2 * n)
        power = max(n / gamma / 2 - 1, 0)  # under two degrees of freedom the density has no bound at 0
        # The kernel's variable is t log2(e) / 2, with t = n d / (2 sigma^2 gamma).
        constant = _log2_constant(n / gamma) + power * math.log2(2 / LOG2E)
        return constant - center, n / gamma / 4, power  # relative to the centre's weight

    return WeightedMean(patch, search, h=context.strength, density=density).filter()


METHOD = Method(
    "probabilistic",
    "Probabilistic NLM",
    "A weight is the chi-square density of the patches' difference, as noise alone would give it, with their overlap "
    "taken into account. The noise alone sets how much it smooths.",
    "Wu, Tracey, Natarajan and Noonan (2013), IEEE Signal Processing Letters 20(8), 763-766",
    by_name(PATCH_SIZE, SEARCH_SIZE),
    build,
    max_axes=2,
)
