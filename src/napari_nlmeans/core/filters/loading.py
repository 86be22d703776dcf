"""Reading a box with its halo, and filling in missing pixels (NaN and infinities), which filters must not see."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.boxes import Box, grow, inside
from ..arrays.reading import Array, read
from .tile import Triple, trailing, triple

_FILL_REACH = 16  # how far beyond its halo a tile looks for pixels to fill in from
_MIRRORINGS = 3


class Loaded(NamedTuple):
    pixels: NDArray[Any]  # (N, samples, Z, Y, X), in the image's type, with the gaps filled
    box: Box
    gaps: NDArray[np.bool_] | None


def reach(halo: Triple) -> Triple:
    """How far `load` may read."""
    return triple([width + min(width, _FILL_REACH) for width in halo])


def filled(data: NDArray[Any], missing: NDArray[np.bool_]) -> NDArray[Any]:
    """Fill by mirroring at the nearest known pixel, as at the image's own edge. What lands in a gap is mirrored again:
    copies of the nearest pixel would make a spot of its noise."""
    from scipy.ndimage import distance_transform_edt

    data = data.copy()
    for index in zip(*np.nonzero(missing.any((2, 3, 4))), strict=True):
        image, gaps = data[index], missing[index]
        if gaps.all():
            image[...] = 0
            continue
        nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
        sources, last = np.array(np.nonzero(gaps)), np.array(gaps.shape)[:, None] - 1
        for _ in range(_MIRRORINGS):  # a known pixel is its own nearest, and stays
            sources = np.clip(2 * nearest[:, *sources] - sources, 0, last)
        image[gaps] = image[*nearest[:, *sources]]
    return data


def _missing(pixels: NDArray[Any], fills: Sequence[float]) -> NDArray[np.bool_]:
    missing = ~np.isfinite(pixels)
    for value in fills:
        missing |= pixels == value
    return missing


def load(
    image: Array, layout: Layout, box: Box, halo: Triple = (0, 0, 0), frames: int = 0, fills: Sequence[float] = ()
) -> Loaded:
    """A box of one channel, with as much of the halo as the image has. ``fills`` are values that count as missing."""
    outer = grow(box, layout.margins(halo, frames), layout.shape)
    pixels = layout.to_tile(read(image, outer))
    if (pixels.dtype.kind != "f" and not fills) or not _missing(pixels, fills).any():
        return Loaded(pixels, outer, None)
    wide = grow(box, layout.margins(reach(halo), frames), layout.shape)
    pixels = layout.to_tile(read(image, wide))
    gaps = _missing(pixels, fills)
    part = trailing(layout.pick(inside(outer, wide), slice(0, 1)))
    return Loaded(filled(pixels, gaps)[part], outer, gaps[part])
