"""Small local filters for the noise stage."""

from typing import Any

import numpy as np

from .jit import kernel, step
from .simd import Floats, Ints

# Hot pixels. Heights are in sigma, and were chosen by trial.
_SUSPECT_HEIGHT = 5.0  # over the darker of the pixels above and below: a quick first test
_HEIGHT_OVER_NEIGHBOURS = 4.5  # over the second brightest neighbour
_HEIGHT_OVER_GROUND = 6.5  # over the median of the 5x5 pixels around
_MAX_LIFT = 0.25  # of the neighbours, as a share of the height: under the third that the narrowest real spot gives

# Impulses.
_MAX_ALIKE = 12  # half of 5x5: where more pixels share a value, it is a saturated or black area
_FENCE_MARGIN = 2.5  # sigma, beyond one interquartile range from the neighbours' quartiles; chosen by trial


@kernel
def anscombe(values: Floats, knee: float, inverse: bool, out: Floats) -> None:
    """``2 sqrt(x + 3/8)``, as a line below the knee, or Makitalo and Foi's closed form of its exact unbiased
    inverse."""
    f = np.float32
    root, bend = f(np.sqrt(knee + 3 / 8)), f(knee)
    if inverse:
        for i in range(len(out)):
            above = max(values[i], f(2) * root)
            over = f(1) / above
            series = ((f(5 / 8 * 1.5**0.5) * over - f(11 / 8)) * over + f(1.5**0.5 / 4)) * over
            out[i] = f(0.25) * above * above - f(1 / 8) + series + (values[i] - above) * root
    else:
        for i in range(len(out)):
            above = max(values[i], bend)
            out[i] = f(2) * np.sqrt(above + f(3 / 8)) + (values[i] - above) * (f(1) / root)


@step
def _sorted_around(plane: Floats, y: int, x: int, radius: Any, low: float, high: float, values: Floats) -> int:
    """Sort the pixels around (y, x), except ``low`` and ``high``, into ``values``; return their number."""
    count = 0
    for j in range(max(y - radius, 0), min(y + radius + 1, plane.shape[0])):
        for i in range(max(x - radius, 0), min(x + radius + 1, plane.shape[1])):
            value = plane[j, i]
            if (j != y or i != x) and value != low and value != high and not np.isnan(value):
                at = count
                while at and values[at - 1] > value:
                    values[at] = values[at - 1]
                    at -= 1
                values[at] = value
                count += 1
    return count


@kernel
def find_hot_pixels(planes: Floats, values: Floats, found: Ints, sources: Ints) -> int:
    """List the lone pixels far above planes with unit noise, and a typical neighbour of each; return their number.

    Optics spread light: even a spot as narrow as sigma = 0.7 pixels lifts the four pixels beside it by a third of its
    height. A hot pixel lifts none, or one if it has a hot neighbour, so it is told apart by the second brightest.
    """
    height, width, hot = planes.shape[1], planes.shape[2], 0
    near, far = np.intp(1), np.intp(2)  # as literals, each would have the function below compiled anew
    for n in range(len(planes)):
        plane = planes[n]
        for y in range(height):
            row, above, below = plane[y], plane[abs(y - 1)], plane[y + 1 if y + 1 < height else y - 1]
            suspects = 0
            for x in range(width):
                suspects += row[x] - min(above[x], below[x]) > np.float32(_SUSPECT_HEIGHT)
            if not suspects:
                continue
            for x in range(width):
                if not row[x] - min(above[x], below[x]) > np.float32(_SUSPECT_HEIGHT):
                    continue
                count = _sorted_around(plane, y, x, near, np.nan, np.nan, values)
                beside = values[max(count - 2, 0)]
                if count < 3 or row[x] - beside < _HEIGHT_OVER_NEIGHBOURS:
                    continue
                count = _sorted_around(plane, y, x, far, np.nan, np.nan, values)
                ground, beside = values[count // 2], max(beside, values[count - 3])
                rise = row[x] - ground
                stands_alone = rise > _HEIGHT_OVER_GROUND and beside - ground < _MAX_LIFT * rise
                if stands_alone and hot < len(found):
                    found[hot] = (n * height + y) * width + x
                    nearest = np.inf
                    for j in range(max(y - 1, 0), min(y + 2, height)):
                        for i in range(max(x - 1, 0), min(x + 2, width)):
                            if abs(plane[j, i] - ground) < nearest:
                                nearest, sources[hot] = abs(plane[j, i] - ground), (n * height + j) * width + i
                    hot += 1
    return hot


@kernel
def replace_impulses(planes: Floats, sigma: float, low: float, high: float, values: Floats, out: Floats) -> None:
    """Write over ``out`` where a pixel is an impulse: of the value ``low`` or ``high``, or of any if these are NaN."""
    any_value = np.isnan(low) and np.isnan(high)
    for n in range(len(planes)):
        plane = planes[n]
        for y in range(plane.shape[0]):
            for x in range(plane.shape[1]):
                value = plane[y, x]
                if not any_value and value != low and value != high:
                    continue
                count = _sorted_around(plane, y, x, 1, low, high, values)
                if count < 3:
                    count = _sorted_around(plane, y, x, 2, low, high, values)
                alike = 0
                for j in range(max(y - 2, 0), min(y + 3, plane.shape[0])):
                    for i in range(max(x - 2, 0), min(x + 3, plane.shape[1])):
                        alike += plane[j, i] == value
                if alike > _MAX_ALIKE or count == 0:
                    continue
                middle = 0.5 * (values[(count - 1) // 2] + values[count // 2])
                if any_value:
                    lower, upper = values[count // 4], values[count - 1 - count // 4]
                    spread, margin = upper - lower, _FENCE_MARGIN * sigma
                    if lower - spread - margin <= value <= upper + spread + margin:
                        continue
                out[n, y, x] = middle
