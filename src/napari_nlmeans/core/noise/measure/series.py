"""Measuring the noise in a series whose frames all differ, such as a diffusion scan: by what no component explains."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ...filters.components import LEAST_FRAMES, Components
from ...filters.tile import Floats
from ...threads.blas import one_blas_thread
from .sample import Crops, Sampler

_MOST_FRAMES = 32
_SIDE = 12  # of a window
_SAMPLE = 2**15  # pixels per frame
_FRAMES_USED = 3
_ALIKE = 0.6  # of the squared change over many frames, which that over one stays under in a movie
_ONLY_NOISE = 0.35  # of a squared change, which a mean of 8 pixels keeps: white noise has 1/8, and structure most of it
_MOST_LEVERAGE = 0.7  # a frame of which the components take more, such as a lone b = 0 volume, shows no noise


def _split(windows: Floats) -> tuple[Floats, Floats]:
    """The noise in windows (window, pixel, frame), scaled up by the share that the components took; and the scene."""
    changes = windows - windows.mean(axis=2, keepdims=True)
    components = Components.of(changes)
    used = components.shrinkage(components.noise_variance()) > 0
    patterns = components.patterns * used[:, None, :]
    courses = patterns.mT @ changes
    left = changes - patterns @ courses
    of_frame = np.sum(courses**2 / np.maximum(components.energies, 1e-30)[..., None], axis=1) + 1 / windows.shape[2]
    of_pixel = used.mean(axis=1) * used.shape[1] / windows.shape[1]
    share = np.where(of_frame < _MOST_LEVERAGE, 1 - of_frame, np.nan) * (1 - of_pixel)[:, None]
    return left / np.sqrt(share)[:, None, :], windows - left


def is_long_enough(sampler: Sampler, axis: int) -> bool:
    return sampler.layout.axes[axis] == "T" and sampler.length(axis) >= LEAST_FRAMES


def unexplained(sampler: Sampler, axis: int, like: Crops) -> Crops | None:
    """The noise in a few frames of some crops, with their scene. None if the planes are too small."""
    if min(like.values.shape[1:]) < _SIDE:
        return None
    some = like.first(max(_SAMPLE // like.values[0].size, 1))
    planes, corners = sampler.deepened(some, axis, min(_MOST_FRAMES, sampler.length(axis)))
    series = np.moveaxis(planes, 0, -1)  # (crop, Y, X, frame)
    starts = [range(0, length - _SIDE + 1, _SIDE) for length in series.shape[1:3]]
    boxes = [np.s_[n, y : y + _SIDE, x : x + _SIDE] for n, y, x in itertools.product(range(len(series)), *starts)]
    boxes = [box for box in boxes if np.isfinite(series[box]).all()]
    if not boxes:
        return None
    with one_blas_thread():
        parts = _split(np.stack([series[box].reshape(_SIDE**2, -1) for box in boxes]))

    frames = np.linspace(0, len(planes) - 1, _FRAMES_USED + 2).astype(int)[1:-1]
    noise, scene = np.full((2, *series.shape[:3], _FRAMES_USED), np.nan, np.float32)
    for whole, windows in zip((noise, scene), parts, strict=True):
        for box, window in zip(boxes, windows, strict=True):
            whole[box] = window[:, frames].reshape(_SIDE, _SIDE, -1)
    noise, scene = (np.concatenate(np.moveaxis(whole, -1, 0)) for whole in (noise, scene))
    return replace(some, values=noise, scene=scene, corners=np.tile(corners, (_FRAMES_USED, 1)))


def changes_smoothly(sampler: Sampler, axis: int) -> bool:
    """Whether a frame is more like the next than like those further on, or all are alike but for their noise."""
    crops = sampler.crops(_SAMPLE // 2, 64)
    if not len(crops.values):
        return True
    planes, _ = sampler.deepened(crops, axis, min(_MOST_FRAMES, sampler.length(axis)))
    planes = np.nan_to_num(planes).astype(np.float64)
    rows = planes[..., : planes.shape[-1] // 8 * 8]
    coarse = rows.reshape(*rows.shape[:-1], -1, 8).mean(axis=-1) if rows.size else planes
    steps = [np.square(coarse[lag:] - coarse[:-lag]).mean(axis=(1, 2, 3)) for lag in (1, len(planes) // 2)]
    near, far = (float(np.median(step)) for step in steps)
    if near < _ALIKE * far:
        return True
    fine = np.median(np.square(np.diff(planes, axis=0)).mean(axis=(1, 2, 3)))
    return bool(near <= _ONLY_NOISE * fine)
