"""A lone, faint speck in an empty field is a fluke of noise far more often than an object.

Among the many pixels of a frame, chance makes a few clumps that look like faint spots or lines. The network hedges, and
draws a trace of each. Such traces are smoothed away here. `BoxTest` runs afterwards, and restores what does stand out.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...filters.linear import blur
from ...filters.tile import Filter, Floats, Tile, add_margins
from .context import Context
from .standing_out import ramp

_FINE, _FIELD = 2.5, 8.0  # pixels: the Gaussians that part detail from the rest, and that take in its surroundings
_FAINT = 5.0  # the sum of squares of a field's detail, over the noise's variance, from which it stays whole
_VISIBLE = 1e-3  # the power of detail, over the noise's. Smoothing an empty field cannot cost more than this.
_LONE, _LONE_RAMP = 0.45, 0.2  # the share of a field with visible detail; one speck covers up to a third
_LARGEST = 1e9  # times the noise


def without_flukes(inner: Filter, context: Context) -> Filter:
    """Around a filter on the intensities of planes."""
    fine, field = (blur(context.lengths(width * context.stage.grain), truncate=2.5) for width in (_FINE, _FIELD))
    around_detail = add_margins(fine.halo, field.halo)
    margin = add_margins(fine.halo, around_detail)

    def apply(tile: Tile) -> Floats:
        result = tile.then(inner.apply, margin)
        detail = result.then(fine.complement().apply, around_detail)
        deviation = context.stage.deviation(result.trimmed(around_detail))
        power = detail.holding(np.square(np.minimum(np.abs(detail.data) / (deviation + np.float32(1e-12)), _LARGEST)))
        energy = field.apply(power) * np.float32(2 * math.pi * _FIELD**2 / _FAINT)
        nearby = power.then(fine.apply, field.halo)
        company = field.apply(nearby.holding(nearby.data / (nearby.data + np.float32(_VISIBLE))))
        kept = np.maximum(np.square(np.minimum(energy, 1)), ramp(company, _LONE, _LONE_RAMP))
        return result.crop() - (1 - kept) * detail.crop()

    return replace(inner, apply=apply, halo=add_margins(inner.halo, margin))
