"""Local low-rank approximation of a series."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..description import Parameter, by_name
from ..filters.components import LEAST_FRAMES
from ..filters.tile import Filter
from . import collaborative
from .method import Method
from .parts.context import Context
from .parts.series.low_rank import low_rank
from .parts.series.shrinking import LEVELS

if TYPE_CHECKING:
    from .tuning import Trial


def _with_series(context: Context) -> Context:
    """A searched axis without a name is taken for the series."""
    is_unnamed_series = context.ndim > 1 and "T" not in context.slots and not context.batch_frames
    return replace(context, slots=context.slots.replace("Q", "T")) if is_unnamed_series else context


def build(context: Context, smooth: bool | None, level: str | None, **sizes: Any) -> Filter:
    series = _with_series(context)
    if series.frames < LEAST_FRAMES:  # similar patches stand in for the frames
        groups, _ = collaborative.passes(context)
        return Filter(groups, groups.halo, groups.cost)
    return low_rank(series, smooth=bool(smooth), level=level or LEVELS[0], **sizes)


def tune(trial: Trial, smooth: bool | None, **_: Any) -> dict[str, Any]:
    if smooth is not None or _with_series(trial.context).frames < LEAST_FRAMES:
        return {}
    return {"smooth": trial.changes_smoothly()}


METHOD = Method(
    "low_rank",
    "Low rank",
    "For time-lapses and diffusion scans, along TYX or TZYX. Small windows over many frames are reduced to their "
    "components that noise does not explain. Without a series of 8 frames, groups of similar patches take its place.",
    "Veraart, Novikov, Christiaens, Ades-aron, Sijbers and Fieremans (2016), NeuroImage 142, 394-406; Gavish and "
    "Donoho (2017), IEEE Transactions on Information Theory 63(4), 2137-2152",
    by_name(
        Parameter("window_size", "int", "Width of a window, in pixels.", 3, 32, example=12),
        Parameter("frames", "int", "Frames in a window.", LEAST_FRAMES, 2048, example=256),
        Parameter(
            "smooth",
            "bool",
            "Whether neighbouring frames are alike, as in a movie. Time courses are then smoothed between their steps.",
            example=True,
        ),
        Parameter(
            "level",
            "choice",
            "Where a window's noise level comes from: the noise model, its own eigenvalues, or the lower of the two.",
            choices=LEVELS,
            example=LEVELS[0],
        ),
    ),
    build,
    max_axes=4,
    symmetric=False,
    tune=tune,
    gives_back=lambda parameters: bool(parameters.get("smooth")),  # smoothing in time is not the papers' method
    always_tuned=True,
)
