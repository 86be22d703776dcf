"""The moving average."""

from typing import Any

import numpy as np

from ..description import by_name
from ..filters.linear import correlation
from ..filters.tile import Filter
from .method import Method, best_amount
from .parts.context import Context
from .parts.parameters import SIZE, window_radii


def build(context: Context, size: Any) -> Filter:
    return correlation([np.full(2 * r + 1, 1 / (2 * r + 1)) for r in window_radii(context, size)])


METHOD = Method(
    "mean",
    "Mean",
    "The mean of a square window. It blurs edges as much as noise.",
    "Gonzalez and Woods (2018), Digital Image Processing, 4th edition, chapter 3",
    by_name(SIZE),
    build,
    family="baseline",
    tune=best_amount(1, 2, 3, 5),
    always_tuned=True,
)
