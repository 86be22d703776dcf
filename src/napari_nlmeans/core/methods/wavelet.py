"""Wavelet soft thresholding."""

from typing import Any

import numpy as np

from ..arrays.boxes import extent
from ..description import Parameter, by_name
from ..filters.tile import Filter, Floats, Tile
from .method import Method, best_amount
from .parts.context import Context

_THRESHOLD = 1.3  # in sigma; chosen by trial
_REACH = 3  # of db2's four taps, at the finest scale; it doubles with each further one


def build(context: Context, threshold: float | None, levels: int | None) -> Filter:
    depth = levels or (2 if context.ndim == 3 else 3)
    cut = threshold or _THRESHOLD * context.strength
    halo = context.margin(_REACH * (2**depth - 1))

    def apply(tile: Tile) -> Floats:
        import pywt

        padded = tile.padded(halo)
        extra = [(0, 0)] * padded.ndim
        for axis in context.active:  # the transform needs lengths that are multiples of 2^depth
            extra[axis] = (0, -padded.shape[axis] % 2**depth)
        padded = np.pad(padded, extra, "edge")
        # The transform is undecimated, so the result depends on no grid. Only what is removed is transformed back.
        smooth, *details = pywt.swtn(padded, "db2", depth, axes=context.active, trim_approx=True)
        removed: list[Any] = [np.zeros_like(smooth)]
        for bands in details:
            removed.append({name: np.clip(band, -cut, cut) for name, band in bands.items()})
        inner = (slice(h, h + n) for h, n in zip(halo, extent(tile.core), strict=True))
        return tile.crop() - pywt.iswtn(removed, "db2", axes=context.active)[(..., *inner)]

    return Filter(apply, halo, cost=50.0 * depth * 2**context.ndim)


METHOD = Method(
    "wavelet",
    "Wavelet shrinkage",
    "Shrinks the detail coefficients of an undecimated db2 wavelet transform towards zero. It takes voxels as cubes.",
    "Donoho (1995), IEEE Transactions on Information Theory 41(3), 613-627",
    by_name(
        Parameter(
            "threshold", "float", "How far coefficients are shrunk, in the image's units.", example=30.0, absolute=True
        ),
        Parameter("levels", "int", "The number of scales.", 1, 6, example=3),
    ),
    build,
    family="baseline",
    symmetric=False,
    tune=best_amount(0.5, 0.7, 1, 1.4, 2),
)
