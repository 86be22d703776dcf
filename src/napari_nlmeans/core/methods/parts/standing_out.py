"""What stands out of the noise in raw data: boxes of several sizes, beside their surroundings.

Arrays here are shaped (frames, samples, planes, Y, X), as a tile's data is. A box is a Gaussian in the plane.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays.boxes import extent
from ...filters.linear import Taps, correlation, gaussian_taps
from ...filters.tile import Filter, Floats, Tile, Triple, add_margins
from ...noise.spectrum import passed_variance
from ...noise.steps.stage import Stage

WIDTHS = (0.8, 1.3, 2.2, 3.6)  # standard deviations, in pixels
_SURROUNDINGS = 2.7  # times a box's width
_TRUNCATE = 2.5
# A box's variance is taken this far from its surroundings towards its own mean. That allows for the long tail of a few
# photons, as Bernstein's inequality does.
_TOWARDS_THE_BOX = 0.67
_LARGEST = 1e4  # standard errors
_BESIDE = (0, 1, 1)


def in_plane(taps: Taps) -> Filter:
    return correlation([np.ones(1), taps, taps])


def taps_for(width: float) -> Taps:
    return gaussian_taps(width, math.ceil(_TRUNCATE * width))


@dataclass(frozen=True)
class Boxes:
    """Of one width, under one channel's noise."""

    width: float
    stage: Stage

    @cached_property
    def mean(self) -> Filter:
        return in_plane(taps_for(self.width))

    @cached_property
    def surroundings(self) -> Filter:
        return in_plane(taps_for(_SURROUNDINGS * self.width))

    @property
    def halo(self) -> Triple:
        """Of `peaks` in `measured`."""
        return add_margins(self.surroundings.halo, _BESIDE)

    @cached_property
    def _passed(self) -> float:
        """The share of the noise's standard deviation that is left in a box's mean."""
        taps, enlarged = taps_for(self.width / self.stage.enlarged), self.stage.enlarged > 1
        return math.sqrt(passed_variance(self.stage.whiten.in_plane, taps, taps)) * (1.2 if enlarged else 1)

    @cached_property
    def _own_share(self) -> float:
        """Of a box's standard error, which is left in its contrast."""
        narrow, wide = self.width**2, (_SURROUNDINGS * self.width) ** 2
        return math.sqrt(1 + narrow / wide - 4 * narrow / (narrow + wide))

    def measured(self, raw: Tile, frames: Floats | float) -> tuple[Floats, Floats]:
        """Each box's contrast in its standard errors, and the standard error of its mean.

        ``raw`` holds means over so many independent ``frames``.
        """
        around = self.surroundings.apply(raw)
        contrast = self.mean.apply(raw) - around
        deviation = self.stage.transform.deviation(around + _TOWARDS_THE_BOX * np.maximum(contrast, 0))
        level = raw.crop(np.broadcast_to(raw.level, raw.data.shape))
        error = deviation * level * (self._passed / np.sqrt(frames)).astype(np.float32) * _at_edges(raw, self.width)
        error += np.float32(1e-12)
        return np.clip(contrast / (np.float32(self._own_share) * error), -_LARGEST, _LARGEST), error


def _at_edges(tile: Tile, width: float) -> Floats:
    """A box holds fewer pixels at a mirrored edge, and so more noise."""
    down, along = (
        np.sqrt(1 + np.exp(-np.square(np.minimum(index, length - 1 - index) / width)))
        for index, length in zip(np.ogrid[tile.core[1:]], tile.shape[1:], strict=True)
    )
    return (down * along).astype(np.float32)


def peaks(sizes: Tile) -> Floats:
    """The core's values where none beside them in the plane is larger, and else 0."""
    padded, (_, height, width) = sizes.padded(_BESIDE), extent(sizes.core)
    rows = np.maximum(np.maximum(padded[..., :height, :], padded[..., 1:-1, :]), padded[..., 2:, :])
    largest = np.maximum(np.maximum(rows[..., :width], rows[..., 1:-1]), rows[..., 2:])
    return sizes.crop() * (sizes.crop() >= largest)


def ramp(values: Floats, middle: float, width: float) -> Floats:
    """From 0 to 1 around a threshold, so that a small change of the data changes little."""
    return np.clip((values - np.float32(middle)) / np.float32(width) + np.float32(0.5), 0, 1)
