"""Transforms that give each kind of noise a standard deviation of 1 at every intensity, and their unbiased inverses.

They work on ``(pixel - pivot) / unit``, so that float32 serves images in any units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..tile import Floats
from . import rician
from .model import NoiseModel

_ROOT = math.sqrt(3 / 8)


@dataclass(frozen=True)
class Stabiliser:
    """For Gaussian noise, which needs only its unit."""

    pivot: float
    unit: float
    skewed = False  # filters shift the mean of such noise, so the mean is restored afterwards

    def forward(self, values: Floats) -> Floats:
        return values

    def backward(self, values: Floats) -> Floats:
        """Undo `forward` on single pixels."""
        return values

    def mean(self, values: Floats) -> Floats:
        """The mean of the pixels whose transforms have this mean."""
        return self.backward(values)

    def deviation(self, mean: Floats) -> Floats:
        """The noise's standard deviation, kept above 0."""
        return np.ones_like(mean)

    def stein(self, values: Floats, mean: Floats) -> Floats:
        """The root of t in Stein's identity, cov(noise, f) = E[t f'], at these pixels. Its mean is the variance."""
        return np.ones_like(values)

    def truth(self, mean: Floats, level: Floats) -> Floats:
        """The intensity without noise."""
        return mean


class _Anscombe(Stabiliser):
    """The unit is a photon, and the pivot is where the variance would reach 0, so read noise counts as more photons.

    Real frames have pixels below that, where the root would have no value or no finite slope, so it goes on as a line.
    """

    skewed = True

    def forward(self, values: Floats) -> Floats:
        result = np.maximum(values, 0)
        result += 3 / 8
        np.sqrt(result, out=result)
        result *= 2
        return result + np.minimum(values, 0) / _ROOT if values.min() < 0 else result

    def backward(self, values: Floats) -> Floats:
        return np.where(values > 2 * _ROOT, values * values / 4 - 3 / 8, (values - 2 * _ROOT) * _ROOT)

    def mean(self, values: Floats) -> Floats:
        """Makitalo and Foi's closed form of the exact unbiased inverse."""
        inverse = 1 / np.maximum(values, 2 * _ROOT)
        result = inverse * (5 / 8 * math.sqrt(1.5))
        for coefficient in (-11 / 8, math.sqrt(1.5) / 4):
            result += coefficient
            result *= inverse
        result -= 1 / 8
        inverse *= inverse
        result += np.divide(0.25, inverse, out=inverse)
        return result + np.minimum(values - 2 * _ROOT, 0) * _ROOT if values.min() < 2 * _ROOT else result

    def deviation(self, mean: Floats) -> Floats:
        return np.sqrt(np.maximum(mean, 0.05))

    def stein(self, values: Floats, mean: Floats) -> Floats:
        return np.sqrt(np.maximum(values, 0))


class _Rician(Stabiliser):
    """The noise is weaker near the floor, by up to a third; a short ramp in the slope makes up for it."""

    skewed = True
    _MAGNITUDES = np.linspace(0, 8, 81)

    def _curve(self) -> tuple[Floats, Floats]:
        slopes = 1 + 0.5 / (1 + (self._MAGNITUDES / 1.7) ** 4)
        lift = np.cumsum(slopes - 1) * 0.1
        return self._MAGNITUDES.astype(np.float32), (lift - lift[0]).astype(np.float32)

    def forward(self, values: Floats) -> Floats:
        return values + np.interp(values, *self._curve()).astype(np.float32)

    def backward(self, values: Floats) -> Floats:
        magnitudes, lift = self._curve()
        return values - np.interp(values, magnitudes + lift, lift).astype(np.float32)

    def mean(self, values: Floats) -> Floats:
        magnitudes, lift = self._curve()
        slope = np.gradient(lift, magnitudes)
        bend = -np.gradient(slope, magnitudes) / (1 + slope) ** 3 / 2  # the second-order term of the expectation
        return self.backward(values) + np.interp(
            values, magnitudes + lift, np.convolve(bend, np.ones(21) / 21, "same")
        ).astype(np.float32)

    def stein(self, values: Floats, mean: Floats) -> Floats:
        return np.sqrt(rician.variance(rician.amplitude(mean))).astype(np.float32)

    def truth(self, mean: Floats, level: Floats) -> Floats:
        return (rician.amplitude(mean / level) * level).astype(np.float32)


@dataclass(frozen=True)
class _Logarithm(Stabiliser):
    """asinh: a logarithm that stays finite at 0. The unit is a small share of the dark level."""

    relative: float = 1.0
    skewed = True

    @property
    def _spread(self) -> float:
        """The standard deviation of the logarithm of a gamma variable: the root of trigamma(looks)."""
        r = min(self.relative, 1.2) ** 2
        return math.sqrt(self.relative**2 * (1 + r / 2 + r * r / 6))

    def forward(self, values: Floats) -> Floats:
        return np.arcsinh(values) / self._spread

    def backward(self, values: Floats) -> Floats:
        return np.sinh(np.clip(values * self._spread, -80, 80))

    def mean(self, values: Floats) -> Floats:
        r = min(self.relative, 1.2) ** 2
        return self.backward(values) * math.exp(r / 2 + r * r / 12)  # log(looks) - digamma(looks)

    def deviation(self, mean: Floats) -> Floats:
        return np.hypot(mean, 1) * self.relative

    def stein(self, values: Floats, mean: Floats) -> Floats:
        return np.sqrt(np.maximum(values, 0)) * np.sqrt(np.maximum(mean, 0)) * self.relative


def stabiliser(model: NoiseModel) -> Stabiliser:
    if model.silent:
        return Stabiliser(0.0, 1.0)
    if model.gain:
        return _Anscombe(model.offset - model.sigma**2 / model.gain, model.gain)
    if model.kind == "rician":
        return _Rician(0.0, model.sigma)
    if model.kind == "speckle":
        return _Logarithm(0.0, abs(model.offset) / 4 or 1e-6, model.sigma)
    return Stabiliser(model.offset, model.sigma)
