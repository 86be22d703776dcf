"""Measuring across slices and frames, between which noise is independent and structure is not."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...filters.components import LEAST_FRAMES, Components
from ...filters.tile import Floats
from .sample import Crops, Sampler, constant_areas
from .table import SIDE, in_blocks

_DEPTH = 4  # planes in a row
_SAMPLE = 2**16  # pixels per plane of such a row
_LEAST_DETAILS = 500
_LEVELLED = 0.85  # of the squared step over three planes, which that over two must reach if the cause is noise
_LEAST_CORRELATION = 0.15
_ONE_SCENE, _UNLIKE = 0.3, 0.15  # correlations
_SERIES_FRAMES = 24
_OF_THE_JOB, _LEAST_CROPS = 0.4, 6  # so much is read for those
_MOST_TAKEN = 0.6  # of a frame's noise. A frame unlike all others is a component itself, and shows none.
_COPIES = 0.95  # planes that share this much of their finest detail are copies, and say nothing about the noise


def best_axis(sampler: Sampler) -> int | None:
    """Time if there is any, since a scene changes least along it; else the last axis with three planes or more."""
    letters = sampler.layout.axes
    long_enough = [axis for axis in sampler.stack if letters[axis] != "S" and sampler.length(axis) >= 3]
    in_time = [axis for axis in long_enough if letters[axis] == "T"]
    return max(in_time or long_enough, default=None)


def correlation(sampler: Sampler, crops: Crops, axis: int) -> float:
    """Between neighbouring planes: that of their finest detail, less what lasts for three planes."""
    if sampler.length(axis) < _DEPTH or min(crops.values.shape[1:]) < 8:
        return 0.0
    planes = sampler.deepened(crops.first(max(_SAMPLE // crops.values[0].size, 1)), axis, _DEPTH)
    detail = np.diff(np.diff(planes, 2, axis=2), 2, axis=3).reshape(_DEPTH, -1)
    detail = detail[:, np.isfinite(detail).all(axis=0) & detail.any(axis=0)]
    if detail.shape[1] < _LEAST_DETAILS:
        return 0.0
    detail = detail / np.maximum(np.median(np.abs(detail), axis=1, keepdims=True), 1e-12)
    one, two, three = (float(np.median(np.abs(detail[lag:] - detail[:-lag]))) ** 2 for lag in (1, 2, 3))
    if not three or two < _LEVELLED * three:  # still rising: the structure changes, not the noise
        return 0.0
    found = 1 - one / ((two + three) / 2)
    by_chance = 4 / math.sqrt(detail.shape[1])
    return round(found, 4) if found > _LEAST_CORRELATION + by_chance else 0.0


class Changes(NamedTuple):
    """From each crop to the same place in a near plane: the noise, and whatever has moved."""

    values: Floats  # scaled so that noise keeps its variance
    axis: int
    positions: NDArray[np.intp]  # of those planes
    are_noise: bool  # alone, with nothing that has moved


def _alike(first: NDArray[Any], second: NDArray[Any]) -> float:
    """The size of their correlation, in the typical crop."""
    products = (np.sum(a * b, axis=(1, 2)) for a, b in ((first, second), (first, first), (second, second)))
    return float(np.median(abs(next(products)) / (np.sqrt(next(products) * next(products)) + 1e-30)))


def _is_noise(steps: NDArray[Any], scene: NDArray[Any]) -> bool:
    """They are fine-grained, and no shift of the scene."""
    in_place = [_alike(steps[:, 2:], steps[:, :-2]), _alike(steps[..., 2:], steps[..., :-2])]
    return max(*in_place, *(_alike(steps, slope) for slope in np.gradient(scene, axis=(1, 2)))) < _UNLIKE


def _only_noise_changes(sampler: Sampler, crops: Crops, axis: int) -> bool:
    """The planes show one scene, and what differs lasts no time and looks like noise."""
    if sampler.length(axis) < _DEPTH or min(crops.values.shape[1:]) < 16:
        return False
    planes = sampler.deepened(crops.first(max(_SAMPLE // crops.values[0].size, 1)), axis, _DEPTH).astype(np.float64)
    planes = planes[:, np.isfinite(planes).all(axis=(0, 2, 3))]
    steps, scene = planes[1] - planes[0], (planes[2] + planes[3]) / 2
    if not steps.any():
        return False

    detail = np.diff(planes, axis=3)
    near, far = (np.square(detail[lag] - detail[0]).mean() for lag in (1, 3))
    return near > _LEVELLED * far and _alike(detail[0], detail[3]) > _ONE_SCENE and _is_noise(steps, scene)


def changes(sampler: Sampler, crops: Crops, axis: int, correlation: float) -> Changes | None:
    """None if the planes are copies of each other, which say nothing about the noise."""
    own, lag = crops.corners[:, axis], 2 if correlation else 1
    positions = np.where(own + lag < sampler.within[axis].stop, own + lag, own - lag)
    others = sampler.moved(crops, axis, positions)
    is_padding = constant_areas(others, rows=False) & np.isfinite(crops.values)
    steps = np.where(is_padding, np.float32(np.nan), others - crops.whole) / np.float32(math.sqrt(2))
    is_copy = np.count_nonzero(np.nan_to_num(steps), axis=(1, 2), keepdims=True) == 0
    if correlation > _COPIES or is_copy.all():
        return None
    are_noise = not correlation and _only_noise_changes(sampler, crops, axis)
    return Changes(np.where(is_copy, np.float32(np.nan), steps), axis, positions, are_noise)


def _beside_the_components(windows: Floats, frame: NDArray[np.intp]) -> Floats | None:
    """Of each (window, pixel, frame), the noise of one frame; NaN where it does not show. None if the frames have
    little in common, as those of blinking molecules, since they would leave everything."""
    window, frames = np.arange(len(windows)), windows.shape[2]
    windows = windows - windows.mean(axis=2, keepdims=True)
    components = Components.of(windows)
    variance = components.noise_variance()
    is_scene = components.shrinkage(variance) > 0
    if components.energies[is_scene].sum() <= components.total.sum() / 2:
        return None

    patterns = components.patterns * is_scene[:, None]
    courses = patterns.mT @ windows
    left = (windows - patterns @ courses)[window, :, frame]
    # Each component has taken its share of that frame's noise along, as has the mean.
    taken = (np.square(courses[window, :, frame]) / (components.energies + 1e-30)).sum(axis=1) + 1 / frames
    is_shown = (taken < _MOST_TAKEN) & (is_scene.sum(axis=1) < frames / 2) & ~components.are_too_few(variance)
    return np.where(is_shown[:, None], left / np.sqrt(1 - np.minimum(taken, _MOST_TAKEN))[:, None], np.nan)


def unexplained(sampler: Sampler, crops: Crops, axis: int) -> Changes | None:
    """What is left of each crop without the components that it shares with the other frames of a searched series.

    The volumes of a diffusion scan differ by more than noise, but in each small window by only a few patterns.
    """
    layout, (_, height, width) = sampler.layout, crops.values.shape
    frames = min(sampler.length(axis), _SERIES_FRAMES)
    if layout.axes[axis] != "T" or "T" not in layout.along or frames < LEAST_FRAMES or min(height, width) < SIDE:
        return None
    values, positions = np.full(crops.values.shape, np.nan, np.float32), crops.corners[:, axis]
    crops = crops.first(max(int(_OF_THE_JOB * math.prod(layout.shape) / (frames * height * width)), _LEAST_CROPS))
    count, series = len(crops.values), sampler.deepened(crops, axis, frames)
    own = crops.corners[:, axis] - sampler.first_planes(crops, axis, frames)
    places = in_blocks(np.arange(crops.values.size).reshape(crops.values.shape), (SIDE, SIDE)).reshape(-1, SIDE**2)
    windows = np.nan_to_num(series.reshape(frames, -1).T[places])
    left = _beside_the_components(windows, np.repeat(own, len(windows) // count))
    if left is None:
        return None
    values.flat[places] = left
    values[:count][~np.isfinite(series).all(axis=0)] = np.nan
    is_noise = _is_noise(np.nan_to_num(values[:count]), np.nan_to_num(series.mean(axis=0)))
    return Changes(values, axis, positions, are_noise=True) if is_noise else None
