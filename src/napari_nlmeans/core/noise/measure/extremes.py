"""Values at the ends of an image's range that are no measurements."""

from __future__ import annotations

import numpy as np

from .sample import Sampler

_SAMPLE = 2**17  # pixels
_LEAST_PIXELS = 9
_LEAST_VALUES = 16  # with fewer, an image is a mask or a few counts, and nothing in it is far from the rest
_FAR = 3.0  # times the range of all other values


def fills_and_saturation(sampler: Sampler) -> tuple[tuple[float, ...], float | None]:
    """Fill values mark gaps: they lie far from all others, in runs. Saturation is an area at the highest value."""
    planes = sampler.planes(_SAMPLE)
    values = np.unique(planes[np.isfinite(planes)])
    if len(values) < _LEAST_VALUES:
        return (), None

    def runs(value: float) -> int:
        """How many of its pixels have another beside them."""
        has = planes == value
        return int(max((has[:, 1:] & has[:, :-1]).sum(), (has[..., 1:] & has[..., :-1]).sum()))

    def is_fill(value: float, nearest: float) -> bool:
        is_far = abs(value - nearest) > _FAR * (values[-2] - values[1])
        return is_far and runs(value) >= max(_LEAST_PIXELS, (planes == value).sum() / 2)

    fills = tuple(float(values[end]) for end, nearest in ((0, 1), (-1, -2)) if is_fill(values[end], values[nearest]))
    highest = float(values[-2] if values[-1] in fills else values[-1])
    return fills, highest if runs(highest) >= _LEAST_PIXELS else None
