"""The Gaussian blur."""

from ..description import Parameter, by_name
from ..filters.linear import blur
from ..filters.tile import Filter
from .method import Method, best_amount
from .parts.context import Context


def build(context: Context, width: float | None) -> Filter:
    return blur(context.lengths(width or context.strength))


METHOD = Method(
    "gaussian",
    "Gaussian blur",
    "A mean with Gaussian weights. Hard to beat on very faint, smooth images; it blurs everything else.",
    "Gonzalez and Woods (2018), Digital Image Processing, 4th edition, chapter 3",
    by_name(
        Parameter("width", "float", "The Gaussian's standard deviation, in pixels.", 0, 50, example=1.0, absolute=True)
    ),
    build,
    family="baseline",
    tune=best_amount(0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.4, 1.7, 2, 2.4, 2.8, 3.4, 4),
    always_tuned=True,
)
