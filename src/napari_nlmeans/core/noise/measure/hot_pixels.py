"""A sensor's hot pixels. One frame cannot tell them from stars; a stack can, since they are in all of its planes."""

from __future__ import annotations

import numpy as np

from ..model import Defects, NoiseModel
from ..steps.outliers import replace_hot_pixels
from .sample import Sampler
from .stack import best_axis

_PLANES = 8  # from all over the stack
_LEAST_PLANES = 3
_LARGEST_PLANE = 2**25  # pixels
_LIFT, _LIFT_ERRORS = 0.01, 3  # the narrowest star lifts the four pixels beside it by 2% of its height
_MOST_SHARE = 0.005  # of the pixels. No usable sensor has more; so many are the specimen.


def defects(model: NoiseModel, sampler: Sampler) -> Defects | None:
    """The pixels that stand alone in even the darkest of several planes, and lift no neighbour as optics would."""
    axis = best_axis(sampler)
    if axis is None or not sampler.has_planes or model.silent or sampler.length(axis) < _LEAST_PLANES:
        return None
    shape = tuple(sampler.length(each) for each in sampler.plane)
    if min(shape) < 5 or np.prod(shape) > _LARGEST_PLANE:
        return None

    transform, count = model.law.stabiliser(), min(_PLANES, sampler.length(axis))
    darkest, total = np.full(shape, np.inf, np.float32), np.zeros(shape, np.float32)
    for plane in sampler.whole_planes(axis, count):
        values = np.nan_to_num((plane - transform.pivot) / transform.unit).clip(-1e30, 1e30).astype(np.float32)
        darkest, total = np.minimum(darkest, values), total + values
    mended = darkest.copy()
    replace_hot_pixels(mended, transform.forward(darkest), np.ones(1, np.float32))
    y, x = np.nonzero(mended < darkest)
    if not 0 < len(y) <= max(_MOST_SHARE * darkest.size, 1):
        return None

    around = np.lib.stride_tricks.sliding_window_view(np.pad(total / count, 1, "reflect"), (3, 3))[y, x].reshape(-1, 9)
    corners, sides, middle = around[:, [0, 2, 6, 8]].mean(1), around[:, 1::2].mean(1), around[:, 4]
    error = transform.deviation(corners) / np.sqrt(2 * count)
    is_hot = sides - corners < _LIFT * (middle - corners) + _LIFT_ERRORS * error
    return Defects(shape, tuple((y * shape[1] + x)[is_hot].tolist())) if is_hot.any() else None
