"""What stands out of the noise in raw data: boxes of several sizes, beside their surroundings.

Arrays here are shaped (frames, samples, planes, Y, X), as a tile's data is. A box is a Gaussian in the plane.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays.boxes import extent
from ...filters.linear import Taps, correlation, gaussian_taps
from ...filters.tile import Filter, Floats, Tile
from ...noise.spectrum import passed_variance
from ...noise.steps.stage import Stage

# Standard deviations, in pixels. A box's surroundings are the box that is two sizes up, so the last two are only that.
_SIZES = tuple(0.8 * 1.65**step for step in range(6))
WIDTHS = _SIZES[:-2]
_TRUNCATE = 2.5
# A box's variance is taken this far from its surroundings towards its own mean. That allows for the long tail of a few
# photons, as Bernstein's inequality does.
_TOWARDS_THE_BOX = 0.67
_LARGEST = 1e4  # standard errors
_OWN_SIZE = 0.85  # of the next size's contrast. With less, a box is noise on the back of something wider.
_BESIDE = (0, 1, 1)

# In standard errors. Pure noise passes the first about once in a million pixels.
SURE, _LOWEST = 5.2, 3.0
_NARROW = 2  # so many of the widths can have a lower threshold; filters keep wider objects by themselves
_FALSE_SHARE = 0.25  # of the faintest objects that are found, where objects abound

Thresholds = tuple[tuple[float, float], ...]  # per width, for bright and for dark objects
WARY: Thresholds = ((SURE, SURE),) * len(WIDTHS)


def taps_for(width: float) -> Taps:
    return gaussian_taps(width, math.ceil(_TRUNCATE * width))


@cache
def box_mean(width: float) -> Filter:
    return correlation([np.ones(1), taps_for(width), taps_for(width)])


HALO = box_mean(_SIZES[-1]).halo


class Boxes(NamedTuple):
    """Those of one width, around each pixel."""

    contrast: Floats  # with the surroundings, in its standard errors
    error: Floats  # the standard error of the box's mean
    is_own_size: Floats  # from 0 to 1


def measured(raw: Tile, stage: Stage, frames: Floats | float = 1.0) -> list[Boxes]:
    """For each of `WIDTHS`. ``raw`` holds means over so many independent ``frames``."""
    means = [box_mean(width).apply(raw) for width in _SIZES]
    level = raw.crop(np.broadcast_to(raw.level, raw.data.shape)) / np.sqrt(frames, dtype=np.float32)
    contrasts, errors = [], []
    for width, mean, wide, around in zip(WIDTHS, means, _SIZES[2:], means[2:], strict=False):
        deviation = stage.transform.deviation(around + _TOWARDS_THE_BOX * np.maximum(mean - around, 0))
        errors.append(deviation * level * (_passed(stage, width) * _at_edges(raw, width)) + np.float32(1e-12))
        own_share = math.sqrt(1 + (width / wide) ** 2 - 4 * width**2 / (width**2 + wide**2))  # of the error
        contrasts.append(np.clip((mean - around) / (own_share * errors[-1]), -_LARGEST, _LARGEST))
    fits = [
        ramp(np.abs(own) - _OWN_SIZE * np.sign(own) * wider, 0, 0.6) for own, wider in itertools.pairwise(contrasts)
    ]
    return list(map(Boxes, contrasts, errors, [*fits, np.ones((1,) * 5, np.float32)]))


def _passed(stage: Stage, width: float) -> float:
    """The share of the noise's standard deviation that is left in a box's mean."""
    taps = taps_for(width / stage.enlarged)
    return math.sqrt(passed_variance(stage.whiten.in_plane, taps, taps))


def _at_edges(tile: Tile, width: float) -> Floats:
    """A box holds fewer pixels at a mirrored edge, and so more noise."""
    down, along = (
        np.sqrt(1 + np.exp(-np.square(np.minimum(index, length - 1 - index) / width, dtype=np.float32)))
        for index, length in zip(np.ogrid[tile.core[1:]], tile.shape[1:], strict=True)
    )
    return down * along


def peaks(sizes: Floats) -> Floats:
    """The values where none beside them in the plane is larger, and else 0."""
    whole = Tile.whole(sizes)
    padded, (_, height, width) = whole.padded(_BESIDE), extent(whole.core)
    rows = np.maximum(np.maximum(padded[..., :height, :], padded[..., 1:-1, :]), padded[..., 2:, :])
    return sizes * (sizes >= np.maximum(np.maximum(rows[..., :width], rows[..., 1:-1]), rows[..., 2:]))


def ramp(values: Floats, middle: Floats | float, width: float) -> Floats:
    """From 0 to 1 around a threshold, so that a small change of the data changes little."""
    return np.clip((values - middle) / np.float32(width) + np.float32(0.5), 0, 1)


def thresholds_for(samples: Iterable[Tile], stage: Stage) -> Thresholds:
    """Where a sample holds many more faint objects than its noise explains, fainter ones are believed."""
    heights: list[list[Floats]] = [[] for _ in range(_NARROW)]
    pixels = 0
    for sample in samples:
        pixels += sample.crop().size
        for found, boxes in zip(heights, measured(sample, stage), strict=False):
            is_object = (peaks(np.abs(boxes.contrast)) > _LOWEST) & (boxes.is_own_size > 0.5)
            found.append(boxes.contrast[is_object])
    if not pixels:
        return WARY
    thresholds = list(WARY)
    for index, found in enumerate(heights):
        objects, boxes_seen = np.concatenate(found), pixels / WIDTHS[index] ** 2
        are_bright = objects.sum() >= 0  # then the dark ones are the gaps between them, and the other way round
        lowered = _threshold(objects if are_bright else -objects, boxes_seen)
        thresholds[index] = (lowered, SURE) if are_bright else (SURE, lowered)
    return tuple(thresholds)


def _threshold(heights: Floats, boxes: float) -> float:
    """Noise has so many peaks above each height (Adler 1981). One more is allowed for, and a noise model's error."""
    tried = np.arange(_LOWEST, SURE, 0.05)
    by_chance = 0.046 * boxes * tried * np.exp(-np.square(tried / 1.05) / 2) + 1
    found = np.diff(np.searchsorted(np.sort(heights), [tried, tried + 2]), axis=0)[0]
    return round(float(tried[by_chance < _FALSE_SHARE * found].min(initial=SURE)), 2)
