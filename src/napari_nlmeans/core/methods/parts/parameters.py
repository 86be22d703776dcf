"""Parameters that several methods share."""

from typing import Any

from ...description import Parameter
from ...filters.tile import Triple
from .context import Context

PATCH_SIZE = Parameter("patch_size", "width", "Width of the patches that are compared, in pixels.", 1, 51, example=5)
SEARCH_SIZE = Parameter("search_size", "width", "Width of the window that is searched, in pixels.", 1, 201, example=21)
PATCH_SIGMA = Parameter(
    "patch_sigma",
    "float",
    "Standard deviation of the Gaussian that weights a patch's pixels; inf is a flat patch.",
    example=1.5,
    infinite=True,
)
SIZE = Parameter("size", "width", "Width of the window, in pixels.", 1, 101, example=3, absolute=True)


def usual_radii(context: Context, patch_size: Any, search_size: Any) -> tuple[Triple, Triple]:
    """Patch and window radii, by default those at which the variants were published: 5x5 and 21x21."""
    usual_patch, usual_search = (5, 21) if context.ndim == 2 else (11, 61)
    patch = context.radii(patch_size, usual_patch, in_time=1)
    search = context.radii(search_size, usual_search, in_time=5, window=True)
    return patch, search


def window_radii(context: Context, size: Any) -> Triple:
    """Of a `SIZE` window, whose automatic radius is the strength."""
    radius = int(context.strength + 0.5)
    return context.radii(size, default=2 * radius + 1, in_time=3)
