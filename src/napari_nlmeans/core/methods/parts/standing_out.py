"""What stands out of the noise in raw data: boxes of several sizes, beside their surroundings.

Arrays here are shaped (frames, samples, planes, Y, X), as a tile's data is.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...filters.linear import IDENTITY, Taps, correlation, gaussian_taps
from ...filters.tile import Filter, Floats, Tile, Triple
from ...noise.spectrum import in_plane, passed_variance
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
_DEEPEST = 1.3  # pixels. A deeper box would need a halo of many slices.

# In standard errors. Pure noise passes the first about once in a million pixels.
SURE, _LOWEST = 5.2, 3.0
_NARROW = 2  # so many of the widths can have a lower threshold; filters keep wider objects by themselves
_FALSE_SHARE = 0.25  # of the faintest objects that are found, where objects abound

Thresholds = tuple[tuple[float, float], ...]  # per width, for bright and for dark objects
WARY: Thresholds = ((SURE, SURE),) * len(WIDTHS)


@dataclass(frozen=True)
class Shape:
    """Of boxes: Gaussians in the plane and, in a volume, across its slices."""

    depth: float = 0.0  # slices per pixel; 0 outside of a volume

    def taps(self, width: float) -> list[Taps]:
        widths = (min(width, _DEEPEST) * self.depth, width, width)
        return [gaussian_taps(each, math.ceil(_TRUNCATE * each)) for each in widths]

    def mean(self, width: float) -> Filter:
        return correlation(self.taps(width))

    def overlap(self, width: float, other: float) -> float:
        """What the means of two boxes around one place share of white noise."""
        pairs = zip(self.taps(width), self.taps(other), strict=True)
        return math.prod(
            float(np.convolve(first, second, "valid").item(abs(len(first) - len(second)) // 2))
            for first, second in pairs
        )

    @property
    def halo(self) -> Triple:
        """Of `measured`."""
        return self.mean(_SIZES[-1]).halo

    def peaks(self, sizes: Floats) -> Floats:
        """The values where none beside them is larger, and else 0."""
        largest = Tile.whole(sizes).padded((int(self.depth > 0), 1, 1))
        for axis in (2, 3, 4) if self.depth else (3, 4):
            lines = np.moveaxis(largest, axis, 0)
            largest = np.moveaxis(np.maximum(np.maximum(lines[:-2], lines[1:-1]), lines[2:]), 0, axis)
        return sizes * (sizes >= largest)


class Boxes(NamedTuple):
    """Those of one width, around each pixel."""

    contrast: Floats  # with the surroundings, in its standard errors
    error: Floats  # the standard error of the box's mean
    is_own_size: Floats  # from 0 to 1


def measured(raw: Tile, stage: Stage, shape: Shape, frames: Floats | float = 1.0) -> list[Boxes]:
    """For each of `WIDTHS`. ``raw`` holds means over so many independent ``frames``."""
    means = [shape.mean(width).apply(raw) for width in _SIZES]
    level = raw.crop(np.broadcast_to(raw.level, raw.data.shape)) / np.sqrt(frames, dtype=np.float32)
    contrasts, errors = [], []
    for width, mean, wide, around in zip(WIDTHS, means, _SIZES[2:], means[2:], strict=False):
        deviation = stage.transform.deviation(around + _TOWARDS_THE_BOX * np.maximum(mean - around, 0))
        errors.append(
            deviation * level * (_passed(stage, shape, width) * _at_edges(raw, shape, width)) + np.float32(1e-12)
        )
        shared = 2 * shape.overlap(width, wide) - shape.overlap(wide, wide)
        own_share = math.sqrt(1 - shared / shape.overlap(width, width))  # of the error
        contrasts.append(np.clip((mean - around) / (own_share * errors[-1]), -_LARGEST, _LARGEST))
    fits = [
        ramp(np.abs(own) - _OWN_SIZE * np.sign(own) * wider, 0, 0.6) for own, wider in itertools.pairwise(contrasts)
    ]
    return list(map(Boxes, contrasts, errors, [*fits, np.ones((1,) * 5, np.float32)]))


def _passed(stage: Stage, shape: Shape, width: float) -> float:
    """The share of the noise's standard deviation that is left in a box's mean."""
    across, (_, down, along) = shape.taps(width)[0], shape.taps(width / stage.enlarged)
    in_depth = in_plane((), stage.whiten.in_depth if shape.depth else (), ())
    return math.sqrt(passed_variance(stage.whiten.in_plane, down, along) * passed_variance(in_depth, across, IDENTITY))


def _at_edges(tile: Tile, shape: Shape, width: float) -> Floats:
    """A box holds fewer pixels at a mirrored edge, and so more noise."""
    factors = [
        np.sqrt(1 + np.exp(-np.square(np.minimum(index, length - 1 - index) / width, dtype=np.float32)))
        for index, length in zip(np.ogrid[tile.core], tile.shape, strict=True)
    ]
    return math.prod(factors if shape.depth else factors[1:], start=np.ones(1, np.float32))


def ramp(values: Floats, middle: Floats | float, width: float) -> Floats:
    """From 0 to 1 around a threshold, so that a small change of the data changes little."""
    return np.clip((values - middle) / np.float32(width) + np.float32(0.5), 0, 1)


def thresholds_for(samples: Iterable[Tile], stage: Stage, shape: Shape) -> Thresholds:
    """Where a sample holds many more faint objects than its noise explains, fainter ones are believed."""
    heights: list[list[Floats]] = [[] for _ in range(_NARROW)]
    pixels = 0
    for sample in samples:
        pixels += sample.crop().size
        for found, boxes in zip(heights, measured(sample, stage, shape), strict=False):
            is_object = (shape.peaks(np.abs(boxes.contrast)) > _LOWEST) & (boxes.is_own_size > 0.5)
            found.append(boxes.contrast[is_object])
    if not pixels:
        return WARY
    thresholds = list(WARY)
    for index, found in enumerate(heights):
        objects, boxes_seen = np.concatenate(found), pixels / WIDTHS[index] ** 2 * (1 + shape.depth / 3)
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
