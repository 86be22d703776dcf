"""Finding spots, and measuring their light. No noise model is used, so these can judge a run that had a wrong one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...filters.linear import FWHM, SECOND_DIFFERENCE, blur, finest_detail
from ...filters.tile import Filter, Tile, trailing

_SCALES = (0.57, 0.8, 1.13, 1.6, 2.26)  # a difference of Gaussians at s and 2 s answers most to a spot of sqrt(2) s
_THRESHOLD = 4.6  # standard deviations: pure noise passes it a few times in a megapixel
_LEAST_ROUNDNESS = 0.3  # the lesser curvature over the greater; ridges and edges have about 0
_LEAST_SHOULDER = 0.15  # of a peak's height, in the pixels beside it; a hot pixel has none
_NOISE_WIDTH = 6.0  # pixels over which the noise's level is averaged
_SKEW_WIDTH = 10.0  # and its skew
# Of a pixel's skew, what a response at the scale 1 is taken to have. White noise gives 0.45, and correlated noise more.
_SKEW_PASSED, _LARGEST_SKEW = 0.7, 4.0
_QUIETEST = 0.2  # of the usual level
_SAMPLE = 2**14  # pixels
_ROUNDING = 1e-6  # of float32, after a few sums
_APERTURE = 3.0  # a spot's standard deviations
_GAP, _RING = 0.5, 3.0  # pixels beyond the aperture at which the background's ring starts and ends
_NARROW = 0.4  # the quantile of the widths that is offered for `preserve`, so that most are that wide or wider
_MAD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation

Values = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Spots:
    places: NDArray[np.intp]  # (spot, axis)
    widths: Values  # at half height, in the finest pixels


def offered_width(widths: Any) -> float:
    return float(np.quantile(widths, _NARROW, method="lower"))


def _filtered(linear: Filter, values: NDArray[Any]) -> Values:
    """For a plane or a volume."""
    return linear.apply(Tile.whole(values.reshape(1, 1, -1, *values.shape[-2:]))).reshape(values.shape)


def _median(values: Values, where: NDArray[np.bool_]) -> float:
    """Of a sample."""
    step = (values.size // _SAMPLE) | 1
    sample = values.ravel()[::step][where.ravel()[::step]]
    return float(np.median(sample)) if len(sample) else 0.0


def _noise_around(values: Values) -> tuple[Values, Values, NDArray[np.bool_]]:
    """From the finest detail around each pixel: a level in proportion to the noise's standard deviation, and its skew.
    Also the pixels that have any such detail, as padding has not."""
    detail = _filtered(finest_detail(), values)
    is_noisy = np.abs(detail) > _ROUNDING * np.abs(values)
    near, wide = (blur((0, width, width), truncate=2) for width in (_NOISE_WIDTH, _SKEW_WIDTH))
    level = _filtered(near, np.abs(detail)) / np.maximum(_filtered(near, is_noisy), 1e-3)
    level = np.maximum(level, _QUIETEST * _median(level, is_noisy) + 1e-15)
    detail /= level
    squares = np.square(detail)
    skew = _filtered(wide, squares * detail) / (_filtered(wide, squares) + np.float32(1e-9)) ** 1.5
    return level, np.maximum(skew / float(np.sum(SECOND_DIFFERENCE**3) ** 2), 1e-3), is_noisy


def _as_if_gaussian(score: Values, skew: Values) -> Values:
    """The height that Gaussian noise reaches as seldom (Wilson and Hilferty 1931). A few photons have long tails."""
    return 6 / skew * (np.cbrt(1 + skew * score / 2) - 1) + skew / 6


def _largest_around(values: NDArray[Any], places: NDArray[np.intp], radii: Any) -> NDArray[Any]:
    padded = np.pad(values, [(radius, radius) for radius in radii])
    windows = sliding_window_view(padded, [2 * radius + 1 for radius in radii])[tuple(places.T)]
    return windows.max(axis=tuple(range(1, windows.ndim)))


def _is_round(smooth: Values, places: NDArray[np.intp]) -> NDArray[np.bool_]:
    """By the curvatures in the plane."""
    *others, y, x = places.T

    def at(down: int, along: int) -> Values:
        return smooth[(*others, y + down, x + along)]

    yy, xx = 2 * at(0, 0) - at(1, 0) - at(-1, 0), 2 * at(0, 0) - at(0, 1) - at(0, -1)
    yx = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    mean, spread = (yy + xx) / 2, np.hypot((yy - xx) / 2, yx)
    return mean - spread > _LEAST_ROUNDNESS * (mean + spread)


def _has_shoulders(values: Values, background: Values, places: NDArray[np.intp]) -> NDArray[np.bool_]:
    *others, y, x = places.T
    floor = background[tuple(places.T)]
    beside = [values[(*others, y + down, x + along)] for down, along in ((0, 1), (0, -1), (1, 0), (-1, 0))]
    return np.mean(beside, axis=0) - floor > _LEAST_SHOULDER * (values[tuple(places.T)] - floor)


def find_spots(image: NDArray[Any], coarseness: Sequence[float]) -> Spots:
    """The bright, round objects in a plane (Y, X) or a volume (Z, Y, X) that stand out of its noise.

    ``coarseness`` is each axis's pixel size over the finest. Missing pixels hold no spot.
    """
    known = np.isfinite(image)
    if min(image.shape[-2:]) < 8 or not known.any():
        return Spots(np.zeros((0, image.ndim), np.intp), np.zeros(0))
    values = np.where(known, image - np.median(image[known]), 0)
    values = np.ldexp(values, -math.frexp(np.abs(values).max())[1]).astype(np.float32)  # the units must not overflow
    sizes = np.array(coarseness)
    level, skew, is_noisy = _noise_around(values)
    scales = (*_SCALES, 2 * _SCALES[-2], 2 * _SCALES[-1])
    blurs = [_filtered(blur([0, *scale / sizes][-3:]), values) for scale in scales]

    responses = [blurs[index] - blurs[index + 2] for index in range(len(_SCALES))]
    best, stands_out = np.zeros_like(values), np.zeros(values.shape, bool)
    for scale, response in zip(_SCALES, responses, strict=True):
        score = response / level
        spread = _MAD * _median(np.abs(score), is_noisy & known)
        score /= max(spread, 1e-6)
        high = np.nonzero(score > _THRESHOLD)
        own_skew = np.minimum(skew[high] * _SKEW_PASSED / scale, _LARGEST_SKEW)
        stands_out[high] |= _as_if_gaussian(score[high], own_skew) > _THRESHOLD
        best = np.maximum(best, score)

    stands_out[..., [0, -1], :] = stands_out[..., [0, -1]] = False
    places = np.argwhere(stands_out)
    places = places[best[stands_out] == _largest_around(best, places, np.ceil(2 / sizes).astype(int))]
    places = places[~_largest_around(~known, places, [2] * image.ndim)]
    places = places[_has_shoulders(values, blurs[-1], places)]
    own = np.argmax([response[tuple(places.T)] for response in responses], axis=0)
    is_round = np.array([_is_round(smooth, places) for smooth in blurs[1:]])[own, np.arange(len(places))]
    widths = FWHM * math.sqrt(2) * np.array(_SCALES)[own]
    return Spots(places[is_round], widths[is_round])


def light_at(image: NDArray[Any], places: Any, width: float, coarseness: Sequence[float]) -> Values:
    """Per place, the sum within three standard deviations of a spot of this width, less the mean of a ring around it.

    Axes before those of the places hold several images, and stay. It is NaN where the aperture holds a missing pixel,
    or the ring no known one.
    """
    places = np.asarray(places, float)
    images, shape = image.shape[: -places.shape[1]], image.shape[-places.shape[1] :]
    sizes = np.array(coarseness)
    radius = _APERTURE * width / FWHM
    reach = np.ceil((radius + _RING) / sizes).astype(int)
    lights = np.full((*images, len(places)), np.nan)
    for index, place in enumerate(places):
        nearest = np.rint(place).astype(int)
        box = tuple(map(slice, np.maximum(nearest - reach, 0), np.clip(nearest + reach + 1, 0, shape)))
        offsets = [(pixels - at) * size for pixels, at, size in zip(np.ogrid[box], place, sizes, strict=True)]
        distance = np.sqrt(sum(np.square(offset) for offset in offsets))
        pixels = np.asarray(image[trailing(box)], np.float64)
        aperture = pixels[..., distance <= radius]
        ring = pixels[..., (distance > radius + _GAP) & (distance <= radius + _RING)]
        if aperture.size:
            is_known = np.isfinite(ring)
            with np.errstate(invalid="ignore"):
                background = ring.sum(axis=-1, where=is_known) / is_known.sum(axis=-1)
                lights[..., index] = aperture.sum(axis=-1) - aperture.shape[-1] * background
    return np.where(np.isfinite(lights), lights, np.nan)
