"""The bilateral filter: non-local means with patches of one pixel, and weights that fall with distance."""

import math

from ..description import Parameter, by_name
from ..filters.tile import Filter
from .method import Method, best_amount
from .parts.context import Context
from .parts.weighted import WeightedMean

_WIDTH = {1: 4.0, 2: 1.8, 3: 1.2}  # in pixels, by the number of spatial axes; chosen by trial
_TOLERANCE = 2.2  # in sigma; chosen by trial
_REACH = 2.5  # in widths; the weights have fallen to 4% there


def build(context: Context, width: float | None, tolerance: float | None) -> Filter:
    width = width or _WIDTH[context.space]
    tolerance = tolerance or _TOLERANCE * context.strength
    search = context.radii(2 * math.ceil(_REACH * width) + 1, default=0, in_time=0)
    h = math.sqrt(2) * tolerance
    return WeightedMean(patch=(0, 0, 0), search=search, h=h, falloff=context.widths(width)).filter()


METHOD = Method(
    "bilateral",
    "Bilateral",
    "A Gaussian blur that leaves out neighbours of a different intensity.",
    "Tomasi and Manduchi (1998), ICCV, 839-846",
    by_name(
        Parameter("width", "float", "Standard deviation of the weights over distance, in pixels.", 0, 40, example=1.8),
        Parameter(
            "tolerance",
            "float",
            "Standard deviation of the weights over intensity, in the image's units.",
            example=50.0,
            absolute=True,
        ),
    ),
    build,
    family="baseline",
    tune=best_amount(0.7, 1, 1.4, 2),
)
