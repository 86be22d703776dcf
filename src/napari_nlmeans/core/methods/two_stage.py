"""Two-stage non-local means on a wavelet split."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..description import Parameter, by_name
from ..filters.linear import IDENTITY, correlation
from ..filters.tile import Filter, Floats, Tile
from .method import Method
from .parts.context import Context
from .parts.parameters import PATCH_SIGMA, PATCH_SIZE, SEARCH_SIZE, usual_radii
from .parts.weighted import WeightedMean

# The paper gives neither its wavelet nor its three h. All of these were chosen by trial; h is in sigma.
_APPROXIMATION_H = 0.27
_DETAILS_H = 0.49
_SECOND_STAGE_H = 0.49
_LEAST_CENTER = 1e-6
_PATCH_SIGMA_IN_PLANE = 1.5
_PATCH_SIGMA_ON_LINE = 4.0


def build(
    context: Context, patch_size: Any, search_size: Any, patch_sigma: float | None, wavelet: str | None
) -> Filter:
    import pywt

    # Reconstructing the approximation alone, averaged over all one-pixel shifts, is one filter: the convolution of
    # the two low-passes.
    bank = pywt.Wavelet(wavelet or "sym8")
    taps = np.convolve(bank.dec_lo, bank.rec_lo) / 2
    low = correlation([IDENTITY if letter == " " else taps for letter in context.slots])
    patch, search = usual_radii(context, patch_size, search_size)
    usual_sigma = _PATCH_SIGMA_IN_PLANE if context.ndim == 2 else _PATCH_SIGMA_ON_LINE
    widths = context.widths(patch_sigma or usual_sigma)
    mean = WeightedMean(patch, search, h=1.0, patch_sigma=widths, center="max", least_center=_LEAST_CENTER)
    coarse = replace(mean, h=_APPROXIMATION_H * context.strength).filter()
    fine = replace(mean, h=_DETAILS_H * context.strength).filter()
    second_stage = replace(mean, h=_SECOND_STAGE_H * context.strength).filter()

    def first_stage(tile: Tile) -> Floats:
        approximation = tile.then(low.apply, mean.halo)
        details = approximation.holding(tile.trimmed(mean.halo).data - approximation.data)
        return coarse.apply(approximation) + fine.apply(details)

    return Filter(first_stage, low.then(coarse).halo, cost=2 * mean.cost).then(second_stage)


METHOD = Method(
    "two_stage",
    "Two-stage wavelet NLM",
    "One wavelet step splits the image into its approximation and its details. NLM cleans each, and then their sum.",
    "Ma, Zhang and Zhang (2025), Thermal Science 29(3A), 2015-2021, doi:10.2298/TSCI2503015M",
    by_name(
        PATCH_SIZE,
        SEARCH_SIZE,
        PATCH_SIGMA,
        Parameter(
            "wavelet",
            "choice",
            "The wavelet of the split.",
            choices=("sym8", "sym4", "db2", "coif3", "haar"),
            example="sym8",
        ),
    ),
    build,
    max_axes=2,
)
