"""Random numbers and random fields, which scenes and instruments share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Image = NDArray[Any]
Rng = np.random.Generator
blur = ndimage.gaussian_filter


class Kinds(dict[Callable[..., Any], float]):
    """Functions, each with how often it is drawn. ``@kinds.add(2)`` makes one twice as likely as ``@kinds.add(1)``."""

    def add(self, weight: float) -> Callable[[Any], Any]:
        def register(function: Any) -> Any:
            self[function] = weight
            return function

        return register

    def pick(self, rng: Rng) -> Callable[..., Any]:
        weights = np.array(list(self.values()))
        return list(self)[rng.choice(len(self), p=weights / weights.sum())]


def between(rng: Rng, low: float, high: float, size: Any = None) -> Any:
    """Even on a logarithmic scale."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def sometimes(rng: Rng, chance: float) -> bool:
    return bool(rng.random() < chance)


def frequencies(side: int, angle: float = 0.0) -> tuple[Image, Image]:
    """Cycles per pixel along a direction and across it, laid out for `filtered`."""
    y, x = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    return x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)


def filtered(image: Image, response: Image) -> Image:
    return fft.irfft2(fft.rfft2(image) * response, image.shape)


def lens(side: int, cutoff: float) -> Image:
    """The transfer function of a round pupil."""
    frequency = np.minimum(np.hypot(*frequencies(side)) / cutoff, 1)
    return (np.arccos(frequency) - frequency * np.sqrt(1 - frequency**2)) * 2 / np.pi


def shaped_noise(rng: Rng, response: Image) -> Image:
    """Gaussian, with this spectrum of amplitudes, a mean of 0 and a standard deviation of 1."""
    values = filtered(rng.standard_normal((len(response), len(response))), response)
    return (values - values.mean()) / (values.std() + 1e-30)


def field(rng: Rng, side: int, width: float, slope: float = 4.0, stretch: float = 1.0) -> Image:
    """A random landscape with hills of about this width. A lower slope of its spectrum makes it rougher."""
    along, across = frequencies(side, rng.uniform(0, np.pi))
    return shaped_noise(rng, (1 + (4 * width * np.hypot(along * stretch, across)) ** 2) ** (-slope / 2))


def in_unit_range(image: Image) -> Image:
    return (image - image.min()) / (np.ptp(image) + 1e-30)
