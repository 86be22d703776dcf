"""Photon counts, with a camera's gain, offset and read noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...description import figure
from ...filters.tile import Floats
from .base import DrawNormal, Stabiliser, Values
from .gaussian import Gaussian

_LEAST_MEAN = 0.05  # photons: keeps the deviation above 0, so that it can be divided by
_LEAST_STEP = 1e-5  # relative
_SMALL_STEP = np.float32(0.05)  # photons: stands in for a derivative


@dataclass(frozen=True)
class _Anscombe(Stabiliser):
    """The unit is a photon, and the pivot is where the variance would reach 0, so read noise counts as more photons.

    Below the ``knee`` the root goes on as a line. No true intensity lies there, only the tail of the background's
    noise, which the root would stretch into dark specks or could not take at all.
    """

    knee: float = 0.0
    skewed = True

    def _convert(self, values: Floats, *, inverse: bool) -> Floats:
        from ...kernels.local import anscombe

        result = np.empty(values.shape, np.float32)
        anscombe(values.ravel(), float(self.knee), inverse, result.ravel())
        return result

    def forward(self, values: Floats) -> Floats:
        return self._convert(values, inverse=False)

    def mean(self, values: Floats) -> Floats:
        return self._convert(values, inverse=True)

    def deviation(self, mean: Floats) -> Floats:
        floored = np.maximum(mean, _LEAST_MEAN)
        return np.sqrt(floored, out=floored)

    def stein(self, values: Floats, mean: Floats) -> Floats:
        return np.sqrt(np.maximum(values, 0))

    def granularity(self, values: Floats) -> Floats:
        counts = np.clip(values, 1, 100)  # beyond 100 photons the ratio is 1, and float32 loses the differences
        here = self.forward(counts)
        last_photon = here - self.forward(counts - np.float32(1))
        step = self.forward(counts + _SMALL_STEP) - here  # float32 loses it under a high knee, where the ratio is 1 too
        return np.divide(
            last_photon * _SMALL_STEP, step, out=np.ones_like(step), where=step > _LEAST_STEP * np.abs(here)
        )


class Photons(Gaussian):
    name = "poisson_gaussian"
    title = "Photon (Poisson-Gaussian) noise"
    example = "gain=2, sigma=3"
    citation = "Foi, Trimeche, Katkovnik and Egiazarian (2008), IEEE Transactions on Image Processing 17(10), 1737-1754"
    has_gain = True

    def variance(self, intensity: Values) -> Any:
        return np.maximum(self.gain * (intensity - self.offset) + self.sigma**2, 0)

    def stabiliser(self) -> Stabiliser:
        if not self.gain:
            return super().stabiliser()
        pivot = self.offset - self.sigma**2 / self.gain
        darkest = self.offset if self.background is None else self.background
        return _Anscombe(pivot, unit=self.gain, knee=max((darkest - pivot) / self.gain, 0.0))

    @property
    def typical_photons(self) -> float:
        if not self.gain or self.background is None:
            return math.inf
        return float(self.variance(np.asarray(self.background))) / self.gain**2

    def draw(self, clean: Values, normal: DrawNormal, rng: np.random.Generator) -> Values:
        noisy = super().draw(clean, normal, rng)
        if self.gain:
            photons = np.where(np.isfinite(clean), np.maximum(clean - self.offset, 0), 0) / self.gain
            noisy += self.gain * (rng.poisson(photons) - photons)
        return noisy

    def amount(self) -> str:
        if not self.gain:
            return super().amount()
        gain = f"gain {figure(self.gain)}"
        if self.background is None:
            return f"{gain}, offset {self.offset:g}, read noise {figure(self.sigma)}"
        # Fitted on an image, which cannot tell the camera's offset and read noise from the background's own light.
        sigma = math.sqrt(self.variance(np.asarray(self.background)))
        return f"{gain}, sigma {figure(sigma)} at a background of {figure(self.background)}"
