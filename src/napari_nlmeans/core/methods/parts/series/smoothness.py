"""Whether a series is a movie."""

from __future__ import annotations

import numpy as np

from ....noise.measure.sample import Sampler

_MOST_FRAMES = 32
_SAMPLE = 2**14  # pixels per frame
_ALIKE = 0.6  # of the squared change over many frames, which that over one stays under in a movie
_ONLY_NOISE = 0.35  # of a squared change, which a mean of 8 pixels keeps: white noise has 1/8, and structure most of it


def changes_smoothly(sampler: Sampler, axis: int) -> bool:
    """Whether a frame is more like the next than like those further on, or all are alike but for their noise."""
    crops = sampler.crops(_SAMPLE, 64)
    if not len(crops.values):
        return True
    planes = sampler.deepened(crops, axis, min(_MOST_FRAMES, sampler.length(axis)))
    planes = np.nan_to_num(planes).astype(np.float64)
    rows = planes[..., : planes.shape[-1] // 8 * 8]
    coarse = rows.reshape(*rows.shape[:-1], -1, 8).mean(axis=-1) if rows.size else planes
    steps = [np.square(coarse[lag:] - coarse[:-lag]).mean(axis=(1, 2, 3)) for lag in (1, len(planes) // 2)]
    near, far = (float(np.median(step)) for step in steps)
    if near < _ALIKE * far:
        return True
    fine = np.median(np.square(np.diff(planes, axis=0)).mean(axis=(1, 2, 3)))
    return bool(near <= _ONLY_NOISE * fine)
