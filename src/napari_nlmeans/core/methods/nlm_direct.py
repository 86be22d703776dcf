"""Non-local means, pixel by pixel."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..filters.tile import Filter
from . import nlm
from .method import Method
from .parts.context import Context

if TYPE_CHECKING:
    from .tuning import Trial


def build(context: Context, **parameters: Any) -> Filter:
    mean = nlm.weighted_mean(context, **parameters)
    patch, window = (math.prod(2 * r + 1 for r in radii) for radii in (mean.patch, mean.search))
    return Filter(mean.direct, mean.halo, cost=window * (0.7 * patch + 6))


def tune(trial: "Trial", **given: Any) -> dict[str, Any]:
    """The same choice as `nlm` makes, at its speed."""
    return nlm.tune(replace(trial, build=nlm.METHOD.filter), **given)


METHOD = Method(
    "nlm_direct",
    "Non-local means, direct",
    "The same result as nlm, straight from the formula: the readable reference. Its cost grows with the areas of both "
    "patch and window.",
    "Buades, Coll and Morel (2005), CVPR, 2, 60-65",
    nlm.PARAMETERS,
    build,
    tune=tune,
)
