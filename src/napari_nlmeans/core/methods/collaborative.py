"""Collaborative filtering of groups of similar patches, in two passes."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from ..description import Parameter, by_name
from ..filters.tile import Filter, Floats, Tile, add_margins, triple
from .method import Method
from .parts.context import Context
from .parts.grouping import GroupPass, band_widths
from .parts.parameters import SEARCH_SIZE

# All chosen by trial. Tables are by the number of spatial axes, and widths are in pixels.
_PATCH_SIZE = {1: 16, 2: 6, 3: 4}  # of the second pass
_COLOUR_PATCH_SIZE = 5  # in a plane
_SEARCH_SIZE = {1: 101, 2: 31, 3: 11}
_MOVIE_SEARCH_SIZE = 23  # in a plane, when other frames are searched too
_SEARCH_FRAMES = 7
_GROUP_SIZE = 64
# These three are fields of `GroupPass`, which explains them.
_NEARNESS = {1: 2e-5, 2: 3e-4, 3: 3e-4}
_THRESHOLD = 1.05
_SHARPEN = 5


def passes(
    context: Context, patch_size: Any = None, search_size: Any = None, group_size: int | None = None
) -> tuple[GroupPass, GroupPass]:
    """A first pass with large patches and a near-hard threshold, and a Wiener pass that it guides."""
    in_plane = context.space == 2
    usual_search = _MOVIE_SEARCH_SIZE if in_plane and context.over_time else _SEARCH_SIZE[context.space]
    usual_patch = _COLOUR_PATCH_SIZE if in_plane and context.samples > 1 else _PATCH_SIZE[context.space]
    search = context.radii(search_size, usual_search, _SEARCH_FRAMES, window=True)
    second_width = patch_size or usual_patch
    first_width = second_width + {1: second_width // 2, 2: 2, 3: 0}[context.space]
    step = max(second_width - 1, 1) if in_plane else math.ceil(2 * second_width / 3)
    group_size = group_size or _GROUP_SIZE

    def group_pass(width: int, group: int) -> GroupPass:
        patch = triple([max(int(length + 0.5), 1) for length in context.lengths(width, in_time=1)])
        return GroupPass(
            patch=patch,
            search=search,
            step=triple([max(length * step // width, 1) for length in patch]),
            group=group,
            sigma=context.strength,
            nearness=_NEARNESS[context.space],
            bands=band_widths(context.shape, context.pixels),
        )

    first = group_pass(first_width, max(group_size // 2, 2))
    return replace(first, threshold=_THRESHOLD, sharpen=_SHARPEN), group_pass(second_width, group_size)


def lean(context: Context, search_size: int, group_size: int) -> Filter:
    """With reference patches that do not overlap. Their groups still cover each pixel many times."""
    first, second = passes(context, search_size=search_size, group_size=group_size)
    return _chained(replace(first, step=first.patch), replace(second, step=second.patch))


def build(context: Context, **parameters: Any) -> Filter:
    return _chained(*passes(context, **parameters))


def _chained(first: GroupPass, second: GroupPass) -> Filter:
    def apply(tile: Tile) -> Floats:
        guide = tile.then(first, second.halo).data
        return second(tile.trimmed(second.halo), guide)

    halo = add_margins(first.halo, second.halo)
    return Filter(apply, halo, cost=first.cost + second.cost, slack=first.halo, shares_work=True)


METHOD = Method(
    "collaborative",
    "Collaborative",
    "Similar patches are grouped, and each becomes a linear combination of its group: first by dropping the group's "
    "components that noise explains, then by ridge regression on that estimate. The quality of BM3D.",
    "Herbreteau and Kervrann (2022), ICIP, 3376-3380; Dabov, Foi, Katkovnik and Egiazarian (2007), IEEE Transactions "
    "on Image Processing 16(8), 2080-2095",
    by_name(
        Parameter("patch_size", "int", "Width of the second pass's patches, in pixels.", 2, 16, example=6),
        replace(SEARCH_SIZE, maximum=101, example=31),
        Parameter("group_size", "int", "Patches per group in the second pass; the first has half.", 4, 128, example=64),
    ),
    build,
    symmetric=False,
)
