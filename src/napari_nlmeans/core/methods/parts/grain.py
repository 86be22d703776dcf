"""One frame cannot tell streaks of noise from a tissue's grain. With neither, CT looks waxy and faint lesions fade.

Such noise is mostly fine, and a lesion is not. So leaving most of the coarse part keeps much of a lesion
at the cost of little noise.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...filters.linear import blur
from ...filters.tile import Filter, Floats, Tile, add_margins
from .context import Context

_COARSE = 1.3  # pixels: the Gaussian that passes it
_LEFT = 0.8  # of that part, where the noise is all streaks


def with_some_grain(inner: Filter, context: Context) -> Filter:
    """Around a filter on intensities."""
    share = np.float32(_LEFT * context.stage.streakiness)
    if not share:
        return inner
    coarse = blur(context.lengths(_COARSE * context.stage.enlarged))

    def apply(tile: Tile) -> Floats:
        result = tile.then(inner.apply, coarse.halo)
        removed = result.holding(tile.trimmed(coarse.halo).data - result.data)
        return result.crop() + share * coarse.apply(removed)

    return replace(inner, apply=apply, halo=add_margins(inner.halo, coarse.halo))
