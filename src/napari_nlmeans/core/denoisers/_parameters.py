"""Parameters that several methods share."""

from ..method import Parameter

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
