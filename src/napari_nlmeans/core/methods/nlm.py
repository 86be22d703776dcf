"""Non-local means."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ..description import Parameter, by_name
from .method import Method
from .parts.context import Context
from .parts.parameters import PATCH_SIGMA, PATCH_SIZE, SEARCH_SIZE
from .parts.weighted import WeightedMean

if TYPE_CHECKING:
    from .tuning import Trial

PARAMETERS = by_name(
    PATCH_SIZE,
    SEARCH_SIZE,
    Parameter(
        "h",
        "float",
        "How fast a weight falls with the patches' difference, in the image's units. Given h, the formula is applied "
        "to the pixel values as they are.",
        example=15.0,
        absolute=True,
    ),
    PATCH_SIGMA,
    Parameter("subtract_noise", "bool", "Subtract the noise's share, 2 sigma^2, from each difference.", example=True),
    Parameter(
        "center",
        "choice",
        "A pixel's own weight: one, the largest of the others, or zero.",
        choices=("one", "max", "zero"),
        example="one",
    ),
)
# Patch width, window width and a factor on h, by the number of spatial axes; the first is the default. Detailed images
# do best with small patches and wide windows; faint, smooth ones with large patches and narrow, forgiving windows.
_OPTIONS = {
    1: [(11, 61, 1.0), (21, 21, 1.4), (5, 31, 1.4)],
    2: [(5, 13, 1.0), (3, 7, 1.4), (3, 15, 1.0), (7, 21, 1.0), (9, 5, 1.4), (9, 7, 1.7)],
    3: [(3, 7, 1.0), (3, 5, 1.0), (3, 5, 1.5), (5, 3, 1.5), (5, 5, 2.0)],
}
_PLANE_SAMPLE = 2**17  # pixels. On fewer, the place of a crop decides among options that differ by 1 dB.
# A patch that spanned frames would find no match beside a flash, and leave its outline there in raw noise.
_PATCH_FRAMES, _SEARCH_FRAMES = 1, 5
# The automatic h, in sigma; all chosen by trial. With the noise's share subtracted, h must cover the scatter of the
# differences between noisy patches, which falls as patches grow.
_H_OF_ONE_PIXEL, _H_POWER = 1.4, -0.22
_H_UNSUBTRACTED = 0.95
_H_OVER_TIME = 0.7  # a factor: other frames offer many near matches, and together they would dim whatever has moved


def weighted_mean(
    context: Context,
    patch_size: Any,
    search_size: Any,
    h: float | None,
    patch_sigma: float | None,
    subtract_noise: bool | None,
    center: str | None,
) -> WeightedMean:
    """The formula, with everything that was left out filled in."""
    usual_patch, usual_search, _ = _OPTIONS[context.space][0]
    patch = context.radii(patch_size, usual_patch, _PATCH_FRAMES)
    search = context.radii(search_size, usual_search, _SEARCH_FRAMES, window=True)
    subtract = context.sigma > 0 if subtract_noise is None else subtract_noise
    if h is None:
        size = context.samples * math.prod(2 * r + 1 for r in patch)
        h = context.strength * (_H_OF_ONE_PIXEL * size**_H_POWER if subtract else _H_UNSUBTRACTED)
        if context.over_time:
            h *= _H_OVER_TIME
    return WeightedMean(
        patch,
        search,
        h=h,
        b=2 * context.sigma**2 if subtract else 0.0,
        patch_sigma=context.widths(patch_sigma or math.inf),
        center=center or "one",
    )


def tune(trial: Trial, **given: Any) -> dict[str, Any]:
    context = trial.context
    options = [
        {
            "patch_size": context.in_space(patch, _PATCH_FRAMES),
            "search_size": context.in_space(search, _SEARCH_FRAMES, window=True),
            "amount": amount,
        }
        for patch, search, amount in _OPTIONS[context.space]
    ]
    return trial.best(options, given, _PLANE_SAMPLE if context.ndim == 2 else trial.budget)


METHOD = Method(
    "nlm",
    "Non-local means",
    "Each pixel becomes a mean of the pixels around it whose surroundings look alike. The fast choice: its cost grows "
    "with the window's area, and not with a flat patch's.",
    "Buades, Coll and Morel (2005), CVPR, 2, 60-65; Darbon, Cunha, Chan, Osher and Jensen (2008), ISBI, 1331-1334",
    PARAMETERS,
    lambda context, **parameters: weighted_mean(context, **parameters).filter(),
    tune=tune,
)
