"""Finding spots, and measuring their light. No noise model is used, so these can judge a run that had a wrong one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...filters.linear import FWHM
from ...filters.tile import trailing

_SCALES = (0.57, 0.8, 1.13, 1.6, 2.26)  # a difference of Gaussians at s and 2 s answers most to a spot of sqrt(2) s
_THRESHOLD = 4.75  # standard deviations: pure noise passes it a few times in a megapixel
_LEAST_ROUNDNESS = 0.3  # the lesser curvature over the greater; ridges and edges have about 0
_LEAST_SHOULDER = 0.15  # of a peak's height, in the pixels beside it; a hot pixel has none
_NOISE_WIDTH = 6.0  # pixels over which the noise's level is averaged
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


def _noise_level(values: Values) -> Values:
    """In proportion to the noise's standard deviation around each pixel."""
    from scipy import ndimage

    roughness = np.abs(ndimage.correlate1d(ndimage.correlate1d(values, [1, -2, 1], -1), [1, -2, 1], -2))
    level = ndimage.gaussian_filter(roughness, _NOISE_WIDTH, axes=(-2, -1), truncate=2)
    return np.maximum(level, 0.2 * level.mean() + 1e-30)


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
    from scipy import ndimage

    known = np.isfinite(image)
    if min(image.shape[-2:]) < 8 or not known.any():
        return Spots(np.zeros((0, image.ndim), np.intp), np.zeros(0))
    values = np.where(known, image - np.median(image[known]), 0)
    values = np.ldexp(values, -math.frexp(np.abs(values).max())[1]).astype(np.float32)  # the units must not overflow
    sizes = np.array(coarseness)
    level = _noise_level(values)
    noisy = known & (level > level.min()) if np.ptp(level) else known
    blurs = [ndimage.gaussian_filter(values, scale / sizes) for scale in (*_SCALES, 2 * _SCALES[-2], 2 * _SCALES[-1])]

    responses = [blurs[index] - blurs[index + 2] for index in range(len(_SCALES))]
    best = np.zeros_like(values)
    for response in responses:
        score = response / level
        spread = _MAD * np.median(np.abs(score[noisy][:: noisy.size // 2**16 + 1]))
        best = np.maximum(best, score / max(spread, 1e-6))

    is_peak = (best > _THRESHOLD) & (best == ndimage.maximum_filter(best, 2 * np.ceil(2 / sizes).astype(int) + 1))
    is_peak[..., [0, -1], :] = is_peak[..., [0, -1]] = False
    places = np.argwhere(is_peak & ndimage.minimum_filter(known, 5))
    places = places[_has_shoulders(values, blurs[-1], places)]
    scales = np.argmax([response[tuple(places.T)] for response in responses], axis=0)
    is_round = np.array([_is_round(smooth, places) for smooth in blurs[1:]])[scales, np.arange(len(places))]
    widths = FWHM * math.sqrt(2) * np.array(_SCALES)[scales]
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
