"""The moving median."""

import math
from typing import Any

from ..description import by_name
from ..filters.tile import Filter, Floats, Tile
from .method import Method, best_amount
from .parts.context import Context
from .parts.parameters import SIZE, window_radii


def build(context: Context, size: Any) -> Filter:
    radii = window_radii(context, size)
    widths = [2 * r + 1 for r in radii]

    def apply(tile: Tile) -> Floats:
        from scipy.ndimage import median_filter

        inner = (slice(r, -r or None) for r in radii)
        return median_filter(tile.padded(radii), (1, 1, *widths))[(..., *inner)]

    return Filter(apply, radii, cost=15 * math.prod(widths))


METHOD = Method(
    "median",
    "Median",
    "The median of a square window. It keeps edges and removes outliers, but rounds corners and erases thin lines.",
    "Tukey (1977), Exploratory Data Analysis, chapter 7",
    by_name(SIZE),
    build,
    family="baseline",
    tune=best_amount(1, 2, 3),
    always_tuned=True,
)
