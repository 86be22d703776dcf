"""Factors on the noise that the intensity does not explain: by place, and by plane.

Each is 1 unless the evidence is beyond its error, and grows from there without a jump.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model import Trend
from .sample import Crops, Sampler
from .table import Values, block_shape, cosines, in_blocks

_CELLS, _SMALLEST_CELL = 16, 16  # of a map: along each axis at most, and pixels wide at least
_MAP_ERROR = 0.2  # of a variance's logarithm: the network reads this much more in some textures than in others
_TREND_ERROR = 0.08
_MOST_PLANES, _PIXELS_PER_PLANE, _LEAST_PIXELS, _ALL_PIXELS = 2048, 2**14, 2**10, 2**21
_LEAST_PLANES, _MOST_READ = 32, 2**26  # a lazy image may have to read a whole plane for a piece of it
_LOUDEST = 3.0  # a block with more than this many times a plane's usual power holds structure


def beyond(logs: Values, error: Values | float) -> Values:
    """Nothing of what lies within the error, and nearly all of what lies far outside (the non-negative garrote)."""
    return logs * np.maximum(1 - np.square(error) / (np.square(logs) + 1e-30), 0)


@dataclass(frozen=True)
class Cells:
    """A coarse grid that spans a plane of this shape."""

    plane: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(np.clip(length // _SMALLEST_CELL, 1, _CELLS)) for length in self.plane)

    def summed(self, place: Values, values: Values, width: float) -> Values:
        """Per cell, of the values around it, under a Gaussian that is so many cells wide."""
        from scipy.ndimage import gaussian_filter

        index = np.ravel_multi_index(tuple((place * self.shape // self.plane).astype(int).T), self.shape, mode="clip")
        sums = np.bincount(index, values, math.prod(self.shape)).reshape(self.shape)
        return 4 * math.pi * width**2 * gaussian_filter(sums, width, mode="constant")

    def at(self, values: Values, place: Values) -> Values:
        from scipy.ndimage import map_coordinates

        return map_coordinates(values, (place * self.shape / self.plane - 0.5).T, order=1, mode="nearest")


def level_map(cells: Cells, place: Values, ratio: Values, count: Values, *, asked: bool) -> Values:
    """Factors on the variance. ``ratio`` is each block's over its law's. A map that is ``asked`` needs no evidence."""
    variances, error, prior = np.ones(cells.shape), np.ones(cells.shape), 50
    for width in (4.0, 0.8):  # cells that the sample missed get what lies around them
        near, summed = (cells.summed(place, values, width) for values in (count, count * ratio))
        variances = np.maximum(summed + prior * variances, 1e-2 * prior * variances) / (near + prior)
        error = np.minimum(error, np.sqrt(2 / (near + prior)))
    return variances if asked else np.exp(beyond(np.log(variances), _MAP_ERROR + 3 * error))


@dataclass(frozen=True)
class PlaneLevels:
    """The fine detail of each plane along one axis, as the logarithm of its variance over the law's."""

    axis: int
    positions: NDArray[np.intp]
    logs: Values

    @classmethod
    def of(
        cls, sampler: Sampler, crops: Crops, axis: int, law: Callable[[Values], Values], spectrum: Values, use: Values
    ) -> PlaneLevels:
        """Without the network, which would take too long. ``use`` weighs the frequencies."""
        length = sampler.length(axis)
        count = min(length, int(np.clip(_MOST_READ // sampler.plane_size, _LEAST_PLANES, _MOST_PLANES)))
        positions = np.unique(np.linspace(0, length - 1, count).round().astype(np.intp))
        pixels = int(np.clip(_ALL_PIXELS // len(positions), _LEAST_PIXELS, _PIXELS_PER_PLANE))
        planes = sampler.through(crops, axis, positions + sampler.within[axis].start, pixels)
        blocks = in_blocks(planes.reshape(-1, *planes.shape[2:]), block_shape(crops))
        mean = blocks.mean(axis=(1, 2))
        power = np.tensordot(np.square(cosines(blocks - mean[:, None, None])), use, 2) / np.sum(use * spectrum)
        expected = law(np.nan_to_num(mean).astype(np.float64))
        ratios = np.ma.masked_invalid(np.where(power > 0, power / expected, np.nan)).reshape(len(positions), -1)
        ratios = np.ma.masked_where(ratios > _LOUDEST * np.ma.median(ratios, axis=1, keepdims=True), ratios)

        counts = ratios.count(axis=1)
        seen = counts > 0
        if not seen.any():
            return cls(axis, positions[:1], np.zeros(1))
        logs = np.log(ratios.mean(axis=1).filled(1))[seen]
        values_per_block = np.sum(use * spectrum) ** 2 / np.sum(np.square(use * spectrum))
        scatter = np.maximum((ratios.std(axis=1) / ratios.mean(axis=1)).filled(0), math.sqrt(2 / values_per_block))
        logs = _without_flicker(logs - np.median(logs), (scatter / np.sqrt(counts + 1e-9))[seen])
        if count < length:  # a loud plane does not speak for those beside it that were not read
            logs = np.minimum(logs, np.maximum(np.r_[logs[:1], logs[:-1]], np.r_[logs[1:], logs[-1:]]))
        return cls(axis, positions[seen], logs)

    def at(self, positions: NDArray[np.intp]) -> Values:
        return np.interp(positions, self.positions, self.logs)

    def confirmed(self, positions: NDArray[np.intp], ratio: Values, count: Values) -> PlaneLevels:
        """As far as the network agrees, in the crops at these positions. Fine detail may be the scene's."""
        own, logs = self.at(positions), np.log(np.maximum(ratio, 1e-3))
        weights = 1 / (2 / (count + 1e-9) + _TREND_ERROR**2)
        own, logs = (values - np.average(values, weights=weights) for values in (own, logs))
        prior = 4.0  # towards full agreement, for planes that no crop came from
        slope = (np.sum(weights * own * logs) + prior) / (np.sum(weights * own * own) + prior)
        return PlaneLevels(self.axis, self.positions, self.logs * np.clip(slope, 0, 1))

    def trend(self, sampler: Sampler) -> Trend:
        others = [axis for axis, letter in enumerate(sampler.layout.axes) if letter != "C"]
        factors = np.exp(self.logs / 2).round(4).tolist()
        size = sampler.layout.shape[self.axis]
        return Trend(others.index(self.axis) - len(others), size, tuple(self.positions.tolist()), tuple(factors))


def _without_flicker(logs: Values, errors: Values) -> Values:
    """Each plane's mean with the near planes that agree with it, so that jumps stay. 0 if all of them agree."""
    total, weights = np.zeros((2, len(logs)))
    for lag, side in itertools.product(range(min(len(logs), 13)), (1, -1)):
        here, there = (slice(lag, None), slice(None, len(logs) - lag))[::side]
        scatter = np.square(errors[here]) + np.square(errors[there])
        weight = np.exp(-np.square(logs[here] - logs[there]) / (12 * scatter) - lag**2 / 40) / errors[there] ** 2
        total[here] += weight * logs[there] / (2 if lag == 0 else 1)
        weights[here] += weight / (2 if lag == 0 else 1)
    smooth = total / weights
    excess = np.max(np.abs(smooth) / (_TREND_ERROR + 4 / np.sqrt(weights)))
    return smooth * max(1 - 1 / max(excess, 1) ** 4, 0)
