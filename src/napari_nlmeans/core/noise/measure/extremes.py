"""Values at the ends of an image's range that are no measurements."""

from __future__ import annotations

import numpy as np

from .sample import Sampler

_SAMPLE = 2**17  # pixels
_LEAST_PIXELS = 9
_LEAST_VALUES = 16  # with fewer, an image is a mask or a few counts, and nothing in it is far from the rest
_NEAR_SHARE = 0.1  # of the pixels: those nearest to a value show the noise at that end of the range
_FAR = 6.0  # times the usual step from a pixel to the next, which is about the noise


def fills_and_saturation(sampler: Sampler) -> tuple[tuple[float, ...], float | None]:
    """Fill values mark gaps and padding: they lie far from all others, in runs. Saturation is an area at the top."""
    planes = sampler.planes(_SAMPLE)
    values = np.unique(planes[np.isfinite(planes)])
    if len(values) < _LEAST_VALUES:
        return (), None

    def runs(value: float) -> int:
        """How many of its pixels have another beside them."""
        has = planes == value
        return int(max((has[:, 1:] & has[:, :-1]).sum(), (has[..., 1:] & has[..., :-1]).sum()))

    def step_near(value: float) -> float:
        """The usual one from a pixel to the next, among those that lie nearest to that value."""
        inner = np.where((planes > values[0]) & (planes < values[-1]), planes, np.nan)
        steps, distances = np.abs(np.diff(inner)), np.abs((inner[..., 1:] + inner[..., :-1]) / 2 - value)
        if not np.isfinite(steps).any():
            return float(values[-2] - values[1])
        return float(np.quantile(steps[distances <= np.nanquantile(distances, _NEAR_SHARE)], 0.75))

    def is_fill(value: float, nearest: float, after_that: float) -> bool:
        if runs(value) < max(_LEAST_PIXELS, (planes == value).sum() / 2):
            return False
        step = max(step_near(value), abs(nearest - after_that))  # counts are evenly spaced
        return abs(value - nearest) > _FAR * step

    fills = tuple(float(ends[0]) for ends in (values[:3], values[:-4:-1]) if is_fill(*ends))
    highest = float(values[-2] if values[-1] in fills else values[-1])
    return fills, highest if runs(highest) >= _LEAST_PIXELS else None
