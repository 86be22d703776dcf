"""What can be measured on a result. Spots of known light are added to a sample, and looked for after the filter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..filters.linear import FWHM, blur
from ..filters.tile import Floats, Tile, trailing
from ..methods.parts.pieces import Piece, sample_pieces
from ..noise.measure.sample import Sampler
from ..plan.plan import Plan
from ..threads.cancel import Cancel
from .findings import Limit

WIDTH = 3.0  # pixels, at half height
_SAMPLE = 2**14  # pixels
_APART = 12  # pixels
_PEAKS = 1.0 * 1.5 ** np.arange(9)  # over the noise
_KEPT = 0.9
_FOOTPRINT = 0.1  # of a spot's peak
_FEW_PHOTONS = 0.5  # per pixel and frame


def _spots(piece: Piece, sigma: float) -> tuple[Floats, NDArray[np.intp]]:
    """Spots with a peak of 1, each in one plane; and at every pixel, which of `_PEAKS` is meant for the spot there."""
    tile, (_, height, width) = piece.tile, piece.tile.shape
    image, _, plane, y, x = np.ogrid[tuple(map(slice, tile.data.shape))]
    number = image + y // _APART * 4 + x // _APART
    is_judged = np.zeros(tile.data.shape, bool)
    is_judged[trailing(tile.core)] = piece.judged
    wanted = tile.core[0]
    is_middle = (y % _APART == _APART // 2) & (x % _APART == _APART // 2)
    has_room = (y + _APART // 2 < height) & (x + _APART // 2 < width)
    in_its_plane = plane == wanted.start + number // 2 % (wanted.stop - wanted.start)
    points = is_middle & has_room & is_judged & in_its_plane
    shapes = blur((0, sigma, sigma)).apply(Tile.whole(points.astype(np.float32))) * np.float32(2 * np.pi * sigma**2)
    return shapes, np.broadcast_to(number % len(_PEAKS), shapes.shape)


def limit_of(plan: Plan, channel: int, sampler: Sampler, cancel: Cancel) -> Limit | None:
    """None where there is no plane, or nothing was removed."""
    stage, context = plan.stages[channel], plan.context(channel)
    if not all(context.spatial[1:]) or stage.idle or not plan.settings.strength:
        return None
    inner = plan.for_one_frame().finished_filters[channel]
    pieces = sample_pieces(sampler, stage, _SAMPLE, context.frames if inner.learns_from_series else 0)
    width = max(WIDTH, plan.settings.preserve or 0)
    added, found, noise, photons = np.zeros(len(_PEAKS)), np.zeros(len(_PEAKS)), 0.0, 0.0
    for piece in pieces:
        cancel.check()
        tile = replace(piece.tile, stop=cancel.flag)
        plain = stage.filtering(inner).apply(tile)
        noise = noise or float(np.std((tile.crop() - plain)[piece.judged]))
        photons += float(np.square(stage.transform.deviation(plain[piece.judged])).mean()) / len(pieces)
        shapes, peak = _spots(piece, width / FWHM)
        spots = shapes * (noise * _PEAKS).astype(np.float32)[peak]
        change = stage.filtering(inner).apply(tile.holding(tile.data + spots)) - plain
        inside = tile.crop(shapes) > _FOOTPRINT
        for total, values in ((added, tile.crop(spots)), (found, change)):
            total += np.bincount(peak[trailing(tile.core)][inside], values[inside], len(_PEAKS))
    if not noise or not added.any():
        return None
    is_starved = np.isfinite(stage.photons) and photons < _FEW_PHOTONS and not context.over_time
    peaks, kept = _PEAKS[added > 0] * noise * stage.transform.unit, found[added > 0] / added[added > 0]
    return Limit(width, _least_peak(peaks, kept), photons if is_starved else None)


def _least_peak(peaks: NDArray[np.float64], kept: NDArray[np.float64]) -> float:
    """From which on all keep `_KEPT` of their light: 0 if even the faintest do, and infinite if the brightest don't."""
    lost = np.flatnonzero(kept < _KEPT)
    if not len(lost):
        return 0.0
    last = lost[-1]
    return float(np.interp(_KEPT, kept[last : last + 2], peaks[last : last + 2])) if last + 1 < len(peaks) else np.inf
