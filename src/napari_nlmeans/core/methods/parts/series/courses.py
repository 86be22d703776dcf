"""Smoothing time courses without softening their steps and spikes, or letting them show early."""

from __future__ import annotations

import numpy as np

from ....filters.tile import Floats

_LEVELS = 4  # of an undecimated Haar transform: up to 16 frames are averaged
_HALF_KEPT = 6.0  # a detail's square, over the noise's variance, at which half of it stays
_MEDIAN_STEP = 0.954  # between neighbouring values of white noise, in standard deviations


def roughness(courses: Floats) -> Floats:
    """Per course, the variance of white noise that would have its usual step from frame to frame."""
    return np.square(np.median(np.abs(np.diff(courses)), axis=-1) / _MEDIAN_STEP)


def smoothed(courses: Floats, variance: Floats) -> Floats:
    """``courses`` is (course, frame), and ``variance`` that of each one's noise.

    A detail stays if it stands out on its own, as at an onset, or to the extent that its whole band is above the noise.
    """
    margin = 2**_LEVELS
    smooth = np.pad(courses, ((0, 0), (margin, margin)), "symmetric")
    details = []
    for level in range(_LEVELS):
        lag = 2**level
        detail = (smooth[:, :-lag] - smooth[:, lag:]) / 2
        smooth = smooth[:, :-lag] - detail
        in_noise = np.square(np.clip(detail / np.sqrt(variance[:, None] / (2 * lag) + 1e-20), -1e4, 1e4))
        band = np.minimum(in_noise, _HALF_KEPT).mean(axis=1, keepdims=True)
        alone = 1 - 1 / (1 + np.square(in_noise / _HALF_KEPT))
        details.append(detail * np.maximum(1 - 1 / np.maximum(band, 1), alone).astype(np.float32))
    for level in reversed(range(_LEVELS)):  # each step back loses `lag` values at both ends of what is valid
        lag, lost = 2**level, 2**_LEVELS - 2 ** (level + 1)
        detail = details[level][:, lost : lost + smooth.shape[1]]
        smooth = ((smooth + detail)[:, lag:] + (smooth - detail)[:, :-lag]) / 2
    return smooth[:, 1 : 1 + courses.shape[1]]
