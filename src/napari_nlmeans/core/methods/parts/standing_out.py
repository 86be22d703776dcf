"""What stands out of the noise in raw data: boxes of several sizes, beside their surroundings.

Arrays here are shaped (frames, samples, planes, Y, X), as a tile's data is.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...filters.linear import IDENTITY, Taps, correlation, finest_detail, flat_topped, gaussian_taps
from ...filters.tile import Filter, Floats, Tile, Triple, trailing
from ...noise.spectrum import in_plane, passed_variance
from ...noise.steps.stage import Stage
from .pieces import Piece

# Standard deviations, in pixels. A box's surroundings are the box that is two sizes up, so the last two are only that.
_SIZES = tuple(0.8 * 1.65**step for step in range(6))
WIDTHS = _SIZES[:-2]
_TRUNCATE = 2.5
_COARSE = 0.9  # of a box's width
# A box's variance is taken this far from its surroundings towards its own mean. That allows for the long tail of a few
# photons, as Bernstein's inequality does.
_TOWARDS_THE_BOX = 0.54
_OWN_SIZE = 0.85  # of the next size's contrast. With less, a box is noise on the back of something wider.
_OWN_SCATTER = 1.4  # by chance, the pixels of a box scatter up to so many times as much as the noise
_LEAST_KNOWN = 0.1  # of a box
_BESIDE, _LINES = 2.2, 8  # in widths from a box's middle, where a ridge is looked for; in so many directions
_DEEPEST = 1.3  # pixels. A deeper box would need a halo of many slices.

# In standard errors. Pure noise passes the first about once in a million pixels.
SURE, _LOWEST, RAMP = 5.2, 3.0, 0.6
_TRIED = np.arange(_LOWEST, SURE, 0.05)  # as thresholds
_NEAR, _FOR_SKEW = 2.0, 0.7  # how far above one the faintest objects lie; by how much skew may lower a peak
NARROW = 2  # so many of the widths can have a lower threshold; filters keep wider objects by themselves
_FALSE_SHARE = 0.5  # of the faintest objects that are found, where objects abound
_OPPOSITE_SHARE = 0.6  # of those, which may have a counterpart of the other sign

Places = tuple[NDArray[np.intp], ...]
Thresholds = tuple[tuple[float, float], ...]  # per width, for bright and for dark objects
WARY: Thresholds = ((SURE, SURE),) * len(WIDTHS)


@dataclass(frozen=True)
class Shape:
    """Of boxes: Gaussians in the plane and, in a volume, across its slices."""

    depth: float = 0.0  # slices per pixel; 0 outside of a volume

    def taps(self, width: float) -> list[Taps]:
        return _taps((min(width, _DEEPEST) * self.depth, width, width))

    def mean(self, width: float) -> Filter:
        return correlation(self.taps(width))

    def middle(self, width: float) -> float:
        """The weight of a box's middle pixel."""
        return math.prod(along.max() for along in self.taps(width))

    def coarse_part(self, values: Floats, width: float) -> Floats:
        """All that is as coarse as a box, with its whole light."""
        widths = [WIDTHS[0] * self.depth, _COARSE * width, _COARSE * width]
        return flat_topped(widths, _TRUNCATE).apply(Tile.whole(values))

    def beside_gaps(self, gaps: NDArray[Any]) -> Floats:
        """A factor on a box's noise. What fills a gap is copies, and averages nothing away."""
        return np.maximum(1 - self.mean(WIDTHS[1]).apply(Tile.whole(gaps.astype(np.float32))), _LEAST_KNOWN) ** -0.5

    def overlap(self, width: float, other: float) -> float:
        """What the means of two boxes around one place share of white noise."""
        return _overlap(self, width, other)

    @property
    def halo(self) -> Triple:
        """Of `measured`."""
        return self.mean(_SIZES[-1]).halo

    def peaks(self, values: Floats, least: float) -> Places:
        """Where a value's size is above ``least``, and none beside it is larger."""
        from ...kernels.planes import find_peaks

        depth, height, width = values.shape[2:]
        found = np.empty(values.size, np.intp)
        count = find_peaks(values.ravel(), depth if self.depth else 1, height, width, float(least), found)
        return np.unravel_index(found[:count], values.shape)


@lru_cache(maxsize=64)
def _taps(widths: tuple[float, ...]) -> list[Taps]:
    return [gaussian_taps(each, math.ceil(_TRUNCATE * each)) for each in widths]


@lru_cache(maxsize=64)
def _overlap(shape: Shape, width: float, other: float) -> float:
    pairs = zip(shape.taps(width), shape.taps(other), strict=True)
    return math.prod(
        float(np.convolve(first, second, "valid").item(abs(len(first) - len(second)) // 2)) for first, second in pairs
    )


class Boxes(NamedTuple):
    """Those of one width, around each pixel."""

    contrast: Floats  # with the surroundings, in its standard errors
    error: Floats  # the standard error of the box's mean
    wider: Floats | None  # the contrast of the next width

    def is_own_size(self, places: Places) -> Floats:
        """From 0 to 1."""
        own = self.contrast[places]
        return ramp(np.abs(own) - _OWN_SIZE * np.sign(own) * (0 if self.wider is None else self.wider[places]), 0)


def beside(places: Places, width: float, *arrays: Floats) -> list[Floats]:
    """Of each array, per line and place, the mean of its values where that line leaves the place's box."""
    *_, y, x = places
    shape = arrays[0].shape
    steps = (_BESIDE * width * np.exp(1j * np.pi * np.arange(2 * _LINES) / _LINES)).round()[:, None]
    down = np.clip(steps.imag.astype(int), -y, shape[-2] - 1 - y)
    along = np.clip(steps.real.astype(int), -x, shape[-1] - 1 - x)
    index = np.ravel_multi_index(places, shape) + down * shape[-1] + along
    return [(each.take(index[:_LINES]) + each.take(index[_LINES:])) / 2 for each in arrays]


def measured(raw: Tile, stage: Stage, shape: Shape, frames: Floats | float = 1.0) -> list[Boxes]:
    """For each of `WIDTHS`. ``raw`` holds means over so many independent ``frames``."""
    means = [shape.mean(width).apply(raw) for width in _SIZES]
    level = raw.level[
        trailing(part if n > 1 else slice(None) for part, n in zip(raw.core, raw.level.shape[2:], strict=True))
    ]
    level = np.maximum(level / np.sqrt(frames, dtype=np.float32), np.float32(1e-9))
    skew = _TOWARDS_THE_BOX * stage.skew
    scatter = _scatter(raw, shape) if skew else None
    contrasts, errors = [], []
    for width, mean, wide, around in zip(WIDTHS, means, _SIZES[2:], means[2:], strict=False):
        contrast = mean - around
        bright = np.maximum(contrast, 0, out=mean)  # no wider box has this mean for its surroundings
        bright *= _TOWARDS_THE_BOX
        bright += around
        np.maximum(bright, _darkest(stage), out=bright)  # beside padding, a mean is darker than any light
        error = stage.transform.deviation(bright)
        if skew:
            error *= np.sqrt(1 + np.maximum(skew * contrast / error, 0))
        error *= level * math.prod(_at_edges(raw, shape, width), start=np.float32(_passed(stage, shape, width)))
        if scatter is not None:  # such noise may have a tail of any length, and one wild pixel is then no object
            by_own_pixels = np.sqrt(shape.mean(width).apply(scatter) * shape.overlap(width, width))
            np.maximum(error, by_own_pixels / _OWN_SCATTER, out=error)
        shared = (2 * shape.overlap(width, wide) - shape.overlap(wide, wide)) / shape.overlap(width, width)
        contrast /= error
        contrast *= 1 / math.sqrt(1 - shared)  # the surroundings share some of the box's noise
        contrasts.append(contrast)
        errors.append(error)
    return list(map(Boxes, contrasts, errors, [*contrasts[1:], None]))


def _scatter(raw: Tile, shape: Shape) -> Tile:
    """The squares of the finest detail, which a spot that is wider than a pixel hardly adds to."""
    finest = finest_detail()
    return raw.then(lambda tile: np.square(finest.apply(tile)), shape.mean(WIDTHS[-1]).halo)


def found_in(
    raw: Tile, stage: Stage, shape: Shape, thresholds: Thresholds = WARY, frames: int = 1
) -> tuple[Floats, ...]:
    """Per width, weights at the peaks of what stands out. In single frames, only of bright objects of that width."""
    found = []
    for boxes, (threshold, _) in zip(measured(raw, stage, shape, frames), thresholds, strict=True):
        values = boxes.contrast if frames > 1 else np.maximum(boxes.contrast, 0)
        places, weights = shape.peaks(values, threshold - RAMP / 2), np.zeros(values.shape, np.float16)
        weights[places] = ramp(np.abs(values[places]), threshold) * (1 if frames > 1 else boxes.is_own_size(places))
        found.append(weights)
    return tuple(found)


def _darkest(stage: Stage) -> float:
    """The background, in the transform's units, where all colours share one."""
    if stage.model is None or stage.model.background is None or stage.model.colours:
        return -math.inf
    return (stage.model.background - stage.transform.pivot) / stage.transform.unit


def _passed(stage: Stage, shape: Shape, width: float) -> float:
    """The share of the noise's standard deviation that is left in a box's mean."""
    across, (_, down, along) = shape.taps(width)[0], shape.taps(width / stage.enlarged)
    passed = passed_variance(stage.whiten.in_plane, down, along)
    if shape.depth:
        passed *= passed_variance(in_plane((), stage.whiten.in_depth, ()), across, IDENTITY)
    return math.sqrt(passed)


def _at_edges(tile: Tile, shape: Shape, width: float) -> list[Floats]:
    """A box holds fewer pixels at a mirrored edge, and so more noise."""
    depth, down, along = (_from_edges(length, width)[part] for part, length in zip(tile.core, tile.shape, strict=True))
    return [depth[:, None, None], down[:, None], along] if shape.depth else [down[:, None], along]


@lru_cache(maxsize=64)
def _from_edges(length: int, width: float) -> Floats:
    index = np.arange(length)
    return np.sqrt(1 + np.exp(-np.square(np.minimum(index, length - 1 - index) / width, dtype=np.float32)))


def ramp(values: Floats, middle: Any, width: float = RAMP) -> Floats:
    """From 0 to 1 around a threshold, so that a small change of the data changes little."""
    return np.clip((values - middle) / np.float32(width) + np.float32(0.5), 0, 1)


def thresholds_for(pieces: Iterable[Piece], stage: Stage, shape: Shape) -> Thresholds:
    """Where a sample holds many more faint objects than its noise explains, fainter ones are believed."""
    heights: list[list[Floats]] = [[] for _ in range(NARROW)]
    pixels = 0
    for piece in pieces:
        pixels += int(piece.judged.sum())
        scatter = np.ones(piece.judged.shape) if piece.judged.all() else shape.beside_gaps(~piece.judged)
        for found, boxes in zip(heights, measured(piece.tile, stage, shape), strict=False):
            places = shape.peaks(boxes.contrast, _LOWEST)
            counts = (boxes.is_own_size(places) > 0.5) & piece.judged[places]
            found.append((boxes.contrast[places] / scatter[places])[counts])
    if not pixels:
        return WARY
    thresholds = list(WARY)
    for index, found in enumerate(heights):
        objects, boxes_seen = np.concatenate(found), pixels / WIDTHS[index] ** 2 * (1 + shape.depth / 3)
        bright = _threshold(objects, _between(-objects, _TRIED, _TRIED + _NEAR), boxes_seen)
        # Gaps between bright objects of any height are troughs, and the allowance for skew lowers only the peaks.
        dark = _threshold(-objects, _between(objects, _TRIED - _FOR_SKEW, _TRIED + np.inf), boxes_seen)
        thresholds[index] = (bright, dark)
    return tuple(thresholds)


def _between(heights: Floats, least: Floats, most: Floats) -> NDArray[np.intp]:
    """How many lie in each range."""
    return np.diff(np.searchsorted(np.sort(heights), [least, most]), axis=0)[0]


def _threshold(heights: Floats, opposites: NDArray[np.intp], boxes: float) -> float:
    """Noise has so many peaks above each height (Adler 1981). One more is allowed for, and a noise model's error.
    If there are as many of the other sign, they are a texture's, or noise that the model has missed."""
    by_chance = 0.046 * boxes * _TRIED * np.exp(-np.square(_TRIED / 1.05) / 2) + 1
    found = _between(heights, _TRIED, _TRIED + _NEAR)
    is_believed = (by_chance < _FALSE_SHARE * found) & (opposites < _OPPOSITE_SHARE * found)
    return round(float(_TRIED[is_believed].min(initial=SURE)), 2)
