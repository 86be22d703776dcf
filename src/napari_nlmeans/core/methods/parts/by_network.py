"""The network as a filter on tiles, and held to a noise model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ... import network
from ...arrays.boxes import Box, extent, inside, split
from ...filters.linear import blur
from ...filters.tile import Filter, Floats, Tile, add_margins, trailing
from .context import Context

_LEAST_PIECE, _MOST_PIECE = 2**17, 2**20  # pixels: a smaller one is mostly halo, and the larger needs 200 MB
_POWER_WIDTH = 4.0  # pixels: of the Gaussian under which what was removed is compared with the noise
_CHANCE = 2.0  # the power of pure noise under that window stays under its variance times this, plus 1 / photons


def _seen(piece: Box, tile: Tile) -> Box:
    """What the network is shown for a piece of a plane. It starts on the image's grid, so that no seams show."""
    parts = []
    for part, origin, length in zip(piece, tile.origin[1:], tile.shape[1:], strict=True):
        start = (origin + part.start - network.REACH) // network.GRID * network.GRID - origin
        parts.append(slice(max(start, 0), min(part.stop + network.REACH, length)))
    return tuple(parts)


def by_network(context: Context) -> Filter:
    """Plane by plane, and colour by colour. A job of one plane is cut in two, for a second thread."""
    most = min(max(context.pixels / 2, _LEAST_PIECE), _MOST_PIECE)

    def apply(tile: Tile) -> Floats:
        planes, wanted = tile.data[:, :, tile.core[0]], tile.core[1:]
        result = tile.crop().copy()
        height, width = extent(wanted)
        pieces = list(split(wanted, (math.ceil(height / math.ceil(height * width / most)), width), even=True))

        def clean(piece: Box) -> None:
            seen = _seen(piece, tile)
            shown = planes[trailing(seen)]
            noise = network.noise_in(shown.reshape(-1, *shown.shape[-2:])).reshape(shown.shape)
            result[trailing(inside(piece, wanted))] -= noise[trailing(inside(piece, seen))]

        list(tile.share(clean, pieces))
        return result

    reach = network.REACH + network.GRID - 1
    return Filter(apply, (0, reach, reach), network.COST, shares_work=True, on_intensities=True)


def within_the_noise(inner: Filter, context: Context) -> Filter:
    """Where ``inner`` removes more than the model's noise, it is taken back to that."""
    local = blur(context.lengths(_POWER_WIDTH * context.stage.grain, 0.0), truncate=2.5)
    chance = (_CHANCE + 1 / max(context.stage.photons, 1e-3)) * context.stage.leeway * max(context.strength, 1) ** 2

    def apply(tile: Tile) -> Floats:
        result = tile.then(inner.apply, local.halo)
        removed = tile.trimmed(local.halo).data - result.data
        power = local.apply(result.holding(np.square(np.clip(removed, -1e15, 1e15))))
        allowed = chance * local.apply(result.holding(np.square(context.stage.deviation(result))))
        return tile.crop() - result.crop(removed) * (allowed / (np.maximum(power, allowed) + np.float32(1e-30)))

    halo, slack = (add_margins(own, local.halo) for own in (inner.halo, inner.slack))
    return replace(inner, apply=apply, halo=halo, slack=slack)


def at_strength(inner: Filter, context: Context) -> Filter:
    """The network has no dial. Under 1, that share of what it removes goes; above 1, its result is blurred too."""
    strength = context.strength
    if strength > 1:
        return replace(inner.then(blur(context.lengths(math.sqrt(strength - 1), 0.0))), on_intensities=True)
    if strength == 1:
        return inner
    return replace(inner, apply=lambda tile: strength * inner.apply(tile) + (1 - strength) * tile.crop())
