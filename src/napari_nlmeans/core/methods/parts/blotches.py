"""A second look from afar. Real detectors add slow blotches, which filters that see a few dozen pixels take for scene.

At a quarter of the size they are fine noise, which the network knows (Facciolo, Pierazzo and Morel 2017).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...filters.linear import blur
from ...filters.tile import Filter, Floats, Tile, add_margins, triple, widest
from .by_network import by_network
from .context import Context
from .scales import halved

_COARSE, _NEARBY = 2.4, 5.0  # pixels: the Gaussians that pass what the small image holds, and that compare both looks
# From afar, small objects and dense specimens look like noise too. So the second look counts half where it differs
# from the first, or the first shows fine detail, by so many times the coarse power that the first has removed.
_TOO_FAR_APART, _TOO_DETAILED = 14.0, 6.0
_LARGEST = 1e4  # times the noise


def without_blotches(inner: Filter, context: Context) -> Filter:
    """Around a filter on the intensities of planes."""
    coarse, nearby = (blur(context.lengths(width), truncate=2.5) for width in (_COARSE, _NEARBY))
    from_afar = halved(halved(by_network(context), context.spatial), context.spatial)
    margin = add_margins(coarse.halo, nearby.halo)

    def power(part: Tile) -> Floats:
        return nearby.apply(part.holding(np.square(np.clip(part.data, -_LARGEST, _LARGEST))))

    def apply(tile: Tile) -> Floats:
        result = tile.then(inner.apply, margin)
        second = tile.then(from_afar.apply, margin)
        first_removed = result.holding(tile.trimmed(margin).data - result.data)
        removed = power(first_removed.then(coarse.apply, nearby.halo)) + np.float32(1e-9)
        more = result.holding(result.data - second.data).then(coarse.apply, nearby.halo)
        detail = result.then(coarse.complement().apply, nearby.halo)
        doubt = np.square(power(more) / (_TOO_FAR_APART * removed)) + power(detail) / (_TOO_DETAILED * removed)
        return result.crop() - more.crop() / (1 + doubt)

    halo = add_margins(widest([inner.halo, from_afar.halo]), margin)
    costly = np.subtract(add_margins(inner.halo, margin), inner.slack)
    return replace(inner, apply=apply, halo=halo, slack=triple(np.subtract(halo, costly).tolist()))
