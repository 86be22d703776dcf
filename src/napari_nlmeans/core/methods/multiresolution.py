"""Multiresolution non-local means: adaptive soft mixing of wavelet coefficients."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..description import by_name
from ..filters.linear import IDENTITY, blur, correlation
from ..filters.tile import Filter, Floats, Tile, add_margins, triple
from .method import Method
from .parts.context import Context
from .parts.parameters import PATCH_SIZE, SEARCH_SIZE
from .parts.weighted import WeightedMean

# All chosen by trial. Tables are by the number of spatial axes, and amplitudes are in units of the noise.
_PATCH_SIZE = {1: 15, 2: 7, 3: 3}
_SEARCH_SIZE = {1: 61, 2: 15, 3: 7}
_MAX_SPREAD = 2  # pixels
_UNIT_H_SIZE, _H_POWER = 49, 0.22  # the strong h is 1 for a patch of so many values, and falls by this power
_GENTLE_H, _GENTLE_B = 0.65, 1.4  # this h is a share of the strong one
_LOCAL_WIDTH = 1.5  # pixels, of the Gaussian over which a band's amplitude is taken
_EVEN_AMPLITUDE, _STEEPNESS = 1.9, 3.2  # where both results count alike, and how fast that changes

_STRONG_B = 2.0  # the noise's own share of a squared difference
_LARGEST_VALUE = 1e15  # its square stays finite in float32


def _bands(context: Context) -> list[tuple[Filter, Filter]]:
    """Analysis and synthesis for each detail band of one undecimated step, so that nothing depends on a grid."""
    import pywt

    bank = pywt.Wavelet("db2")
    pairs = [np.r_[taps, 0] for taps in (bank.dec_lo, bank.dec_hi)]
    per_axis = [pairs if used else [IDENTITY] for used in context.spatial]
    _approximation, *details = itertools.product(*per_axis)
    bands = []
    for analysis in details:
        synthesis = [taps if taps is IDENTITY else taps[::-1] / 2 for taps in analysis]
        bands.append((correlation(analysis), correlation(synthesis)))
    return bands


def build(context: Context, patch_size: Any, search_size: Any) -> Filter:
    search = context.radii(search_size, _SEARCH_SIZE[context.space], in_time=5, window=True)
    patch = context.radii(patch_size, _PATCH_SIZE[context.space], in_time=1)
    pixels = math.prod(2 * r + 1 for r in patch)
    h = context.strength * (_UNIT_H_SIZE / context.samples / pixels) ** _H_POWER
    spread = triple([min(r, _MAX_SPREAD) for r in patch])
    gentle = WeightedMean(patch, search, h=_GENTLE_H * h, b=_GENTLE_B, spread=spread)
    strong = replace(gentle, h=h, b=_STRONG_B)
    bands = _bands(context)
    local = blur(context.lengths(_LOCAL_WIDTH, in_time=0.0))
    reach = add_margins(bands[0][0].halo, bands[0][1].halo)

    def apply(tile: Tile) -> Floats:
        sharp = tile.then(gentle, reach)
        change = sharp.holding(tile.then(strong, reach).data - sharp.data)
        result = sharp.crop().copy()
        for analyse, synthesise in bands:
            # Where the noisy image's coefficients stand out from the noise, the gentle result's are kept.
            noisy = tile.then(analyse.apply, add_margins(synthesise.halo, local.halo))
            energy = noisy.holding(np.square(np.clip(noisy.data, -_LARGEST_VALUE, _LARGEST_VALUE)))
            amplitude = np.sqrt(energy.then(local.apply, synthesise.halo).data)
            strong_share = 0.5 - 0.5 * np.tanh(_STEEPNESS * (amplitude - _EVEN_AMPLITUDE))
            band = change.then(analyse.apply, synthesise.halo)
            result += synthesise.apply(band.holding(band.data * strong_share))
        return result

    halo = add_margins(reach, triple(np.maximum(strong.halo, local.halo).tolist()))
    return Filter(apply, halo, gentle.cost + strong.cost + 10 * len(bands))


METHOD = Method(
    "multiresolution",
    "Multiresolution NLM",
    "A gentle and a strong blockwise NLM, mixed softly in wavelet sub-bands: the gentle one where there is detail, and "
    "the strong one elsewhere.",
    "Coupé, Manjón, Robles and Collins (2012), IET Image Processing 6(5), 558-568",
    by_name(PATCH_SIZE, SEARCH_SIZE),
    build,
    symmetric=False,
)
