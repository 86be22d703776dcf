"""The network and the non-local filters side by side. They fail on different images.

Where two results differ by more than the noise that is left in them can explain, one has removed the specimen. There
each gives way to whichever removed less.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...filters.linear import blur
from ...filters.tile import Filter, Floats, Tile, add_margins, triple, widest
from .context import Context
from .family import Family

NETWORK, NON_LOCAL, HALF_SCALE, RAW = "learned", "collaborative", "half_scale", "raw"
WITNESSES = (NETWORK, NON_LOCAL)
UNGUARDED = {name: f"{name}, before it gave way" for name in (*WITNESSES, HALF_SCALE)}
_WIDTH = 2.5  # pixels: of the Gaussian under which results are compared in a plane; in a volume, as many voxels
_APART = 0.8  # their mean squared difference, over the noise's variance, at which one gives way wholly
_ALL_NOISE = 1.7  # a result that removed less than this share of the noise's power need give way to none
_OF_SKEW = 1.4  # more for each unit of skew, which is that of one photon a pixel
_OF_ONE_EVENT = 0.3  # and for its square: the largest event of a frame has a height of four times the skew
_LARGEST = 1e9  # times the noise


def witnessed(context: Context, parts: Mapping[str, Filter], names: Sequence[str]) -> Family:
    """``parts`` work on intensities, and hold both witnesses. The family's members have these names, of which each is
    a part's, `RAW`, or one of `UNGUARDED`."""
    local = blur(context.lengths(_WIDTH ** (2 / max(context.space, 2)) * context.stage.grain, 0.0), truncate=2.5)

    def apply(tile: Tile) -> list[Floats]:
        raw = tile.trimmed(local.halo)
        results = {
            name: tile.trimmed(add_margins(part.halo, local.halo)).then(part.apply, local.halo)
            for name, part in parts.items()
        }
        deviation = context.stage.deviation(results[NETWORK]) * np.float32(context.strength * context.stage.leeway**0.5)
        variance = local.apply(raw.holding(np.square(deviation))) + np.float32(1e-12)

        def apart(first: Tile, second: Tile) -> Floats:
            difference = first.data - second.data
            np.square(np.clip(difference, -_LARGEST, _LARGEST, out=difference), out=difference)
            return local.apply(raw.holding(difference)) / variance

        # The power of skewed noise, as of few photons, scatters further by chance.
        skew = variance**-0.5 if math.isfinite(context.stage.photons) else abs(context.stage.skew)
        all_noise = _ALL_NOISE + _OF_SKEW * skew + _OF_ONE_EVENT * skew**2
        removed = {name: apart(raw, result) for name, result in results.items()}

        def yielding(values: Floats, name: str, other: str) -> Floats:
            """By the share of their difference that is more removal, if that difference is large."""
            if (removed[name] <= all_noise).all():
                return values
            more = np.clip(
                removed[name] - np.maximum(removed[other], all_noise), 0, apart(results[name], results[other])
            )
            return values + (results[other].crop() - values) * np.clip(more / _APART, 0, 1)

        members = {RAW: tile.crop()} | {UNGUARDED[name]: result.crop() for name, result in results.items()}
        for name, result in results.items():
            values = result.crop()
            for other in WITNESSES:
                values = values if other == name else yielding(values, name, other)
            members[name] = values
        return [members[name] for name in names]

    halo = add_margins(widest(part.halo for part in parts.values()), local.halo)
    costly = np.subtract(parts[NON_LOCAL].halo, parts[NON_LOCAL].slack)
    slack, cost = triple(np.subtract(halo, costly).tolist()), sum(part.cost for part in parts.values())
    outline = Filter(Tile.crop, halo, cost, slack, shares_work=True, on_intensities=True)
    return Family(apply, len(names), outline)
