"""How the variance follows the intensity: the simplest law that the blocks allow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import rice
from ..kinds import Curve, Gaussian, Impulse, Photons, Rician, Speckle
from ..model import NoiseModel
from ..request import AUTO
from .sample import Crops
from .table import Values

_BINS = 16
_BY_RANGE = 0.4  # of the bins are spread by intensity, and the rest by blocks, so that the few bright ones have a say
_ERROR = 0.05  # of a variance, however many blocks there are: the network is not perfect
_SKEW_ERROR = 0.4  # of a gain that is read from the third moment, which a multiplier or a blur changes
_PRICES = {Gaussian.name: 0.0, Photons.name: 0.6, Curve.name: 3.5}  # in mean squared standard errors of the bins
_SMOOTHED_PIXELS = 1000  # that the network averages in an even field
_RICIAN_SIGMAS = np.geomspace(0.9, 1.7, 128)  # over the standard deviation, which on the floor is 0.66 of sigma
_LARGE_SKEW = 0.4  # is believed whatever its error
_WIDE_RANGE = 4.0  # of the variance, from the darkest bin to the brightest
_DARK = 0.05  # the share of the blocks that lies under the background
_CURVE_STIFFNESS = 8.0  # one over the usual change of a curve's slope, in its logarithm from bin to bin


def scatter(third: float, variance: Values) -> Values:
    """The variance of the noise's squares, over a Gaussian's. A few photons have long tails."""
    return 1 + 0.75 * max(third, 0) ** 2 / variance


@dataclass(frozen=True)
class Bins:
    """Blocks of like intensity, in the crops' units."""

    mean: Values
    variance: Values
    error: Values  # relative
    dark: float  # the intensity of the darkest areas
    third: float  # the noise's third moment over its variance, which for photons is the gain
    third_error: float
    empty: float | None = None  # the value of pixels without a photon, if most are

    @classmethod
    def of(cls, mean: Values, variance: Values, count: Values, cubed: Values) -> Bins:
        """From each block's measures. ``count`` is the number of independent values that its variance rests on."""
        order = np.argsort(mean, kind="stable")
        by_blocks = np.empty(len(mean))
        by_blocks[order] = (np.cumsum(count[order]) - count[order] / 2) / count.sum()
        by_range = (mean - mean.min()) / (np.ptp(mean) or 1)
        number = min(_BINS, math.ceil(count.sum() / 300))
        index = np.minimum(number * (by_blocks + _BY_RANGE * (by_range - by_blocks)), number - 1).astype(int)

        counts, means, variances = (np.bincount(index, count * values).astype(float) for values in (1, mean, variance))
        used = (variances > 0) & (counts >= min(4, counts.max()))
        counts, means, variances = counts[used], means[used] / counts[used], variances[used] / counts[used]

        typical = np.interp(mean, means, variances) if used.any() else np.ones(len(mean))
        weights = count / typical
        thirds = weights * cubed / typical / weights.sum()
        third_error = math.sqrt(np.sum(np.square(thirds - thirds.sum() * weights / weights.sum())))
        dark = float(np.quantile(mean, _DARK, weights=count, method="inverted_cdf"))
        errors = np.sqrt(2 * scatter(thirds.sum(), variances) / counts + _ERROR**2)
        return cls(means, variances, errors, dark, float(thirds.sum()), third_error)

    def misfit(self, variance: Values) -> float:
        """The mean of the squared standard errors. Far ones count for less, so that no one bin decides."""
        squares = np.square(np.log(self.variance / np.maximum(variance, 1e-30)) / self.error)
        return float(np.mean(10 * np.log1p(squares / 10)))

    def factor(self, shape: Values) -> float:
        """The one that brings these variances nearest to the bins'."""
        ratios, weights = self.variance / np.maximum(shape, 1e-30), self.error**-2
        middle = np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf")
        return float(np.average(ratios, weights=weights / (1 + np.square(np.log(ratios / middle) / self.error) / 10)))


@dataclass(frozen=True)
class Law:
    """A law in the crops' units, and the model's fields for it in the image's."""

    kind: str
    variance: Callable[[Values], Values]
    fields: dict[str, Any]

    def model(self, bins: Bins, crops: Crops) -> NoiseModel:
        return NoiseModel(self.kind, background=crops.unscaled(bins.dark), **self.fields)


def _even(bins: Bins, crops: Crops) -> Law:
    variance = bins.factor(np.ones(1))
    return Law(Gaussian.name, lambda mean: np.full(len(mean), variance), {"sigma": math.sqrt(variance) * crops.unit})


def _line(bins: Bins, crops: Crops) -> Law:
    """An even field shows no slope, but the lopsidedness of its photons does."""
    terms = np.stack([np.ones(len(bins.mean)), bins.mean - bins.dark], axis=1)
    skew_weight = 1 / math.hypot(bins.third_error, _SKEW_ERROR * bins.third, 1e-12)
    # Where the intensities differ by noise alone, that noise gives the bins a slope twice too steep.
    skew_weight *= 1 + 10 * min(np.median(bins.variance) / _SMOOTHED_PIXELS / (bins.mean.var() + 1e-30), 1)
    skew_weight *= bins.empty is None
    # A wide range shows the slope itself, and its dark bins hold read noise, which has no skew.
    skew_weight *= min(_WIDE_RANGE * bins.variance.min() / bins.variance.max(), 1)
    no_light = np.array((0, 0) if bins.empty is None else (1, bins.empty - bins.dark))  # has no noise either
    fitted, least = bins.variance, 0.3 * bins.variance.min()
    for _ in range(4):  # the errors are relative to the line, and far bins count for less
        far = np.square(np.log(bins.variance / fitted) / bins.error) / 10
        weights = 1 / (fitted * bins.error * np.sqrt(1 + far))
        rows = np.vstack([terms * weights[:, None], (0, skew_weight), no_light * 10 * weights.max()])
        at_dark, gain = np.linalg.lstsq(rows, np.r_[bins.variance * weights, bins.third * skew_weight, 0])[0]
        fitted = np.maximum(terms @ (at_dark, gain), least)
    if gain <= 0:
        even = _even(bins, crops)
        return Law(Photons.name, even.variance, even.fields)
    offset = bins.dark - min(at_dark / gain, 0)
    sigma = math.sqrt(max(at_dark, 0))
    fields = {"sigma": sigma * crops.unit, "gain": gain * crops.unit, "offset": crops.unscaled(offset)}
    return Law(Photons.name, lambda mean: np.maximum(at_dark + gain * (mean - bins.dark), least), fields)


def _curve(bins: Bins, crops: Crops) -> Law:
    bends = _CURVE_STIFFNESS * np.diff(np.eye(len(bins.mean)), 2, axis=0)
    weights = np.diag(bins.error**-2)
    variances = np.exp(np.linalg.solve(weights + bends.T @ bends, weights @ np.log(bins.variance)))
    intensities, first = np.unique(crops.unscaled(bins.mean), return_index=True)
    points = tuple(zip(intensities.tolist(), (variances[first] * crops.unit**2).tolist(), strict=True))
    sigma = math.sqrt(np.median(variances)) * crops.unit
    return Law(Curve.name, lambda mean: np.interp(mean, bins.mean, variances), {"curve": points, "sigma": sigma})


def _rician(bins: Bins, crops: Crops) -> Law:
    """By a search. On the floor the variance at a given mean hardly depends on sigma, so air has little say."""

    def variance(mean: Values, sigma: Any) -> Values:
        return sigma**2 * rice.variance(rice.amplitude((mean - crops.scaled(0.0)) / sigma))

    tried = math.sqrt(bins.factor(np.ones(1))) * _RICIAN_SIGMAS
    sigma = float(tried[np.argmin([bins.misfit(each) for each in variance(bins.mean, tried[:, None])])])
    return Law(Rician.name, lambda mean: variance(mean, sigma), {"sigma": sigma * crops.unit})


def _speckle(bins: Bins, crops: Crops) -> Law:
    zero = crops.scaled(0.0)
    relative = bins.factor(np.square(bins.mean - zero))
    return Law(Speckle.name, lambda mean: relative * np.square(mean - zero) + 1e-30, {"sigma": math.sqrt(relative)})


_LAWS = {
    Gaussian.name: _even,
    Impulse.name: _even,
    Photons.name: _line,
    Curve.name: _curve,
    Rician.name: _rician,
    Speckle.name: _speckle,
}


def law_for(bins: Bins, crops: Crops, kind: str, *, may_bend: bool = True) -> Law:
    if kind != AUTO:
        law = _LAWS[kind](bins, crops)
        return Law(kind, law.variance, law.fields)

    def cost(law: Law) -> float:
        unexplained = 0.0 if law.kind != Gaussian.name else _lopsidedness(bins)
        return bins.misfit(law.variance(bins.mean)) + _PRICES[law.kind] + unexplained

    may_bend &= bins.empty is None  # lone photons are too few to show a bend
    laws = [_LAWS[name](bins, crops) for name in _PRICES if may_bend or name != Curve.name]
    return min((law for law in laws if law.kind != Photons.name or "gain" in law.fields), key=cost)


def _lopsidedness(bins: Bins) -> float:
    """What speaks for photons in the third moment, on the scale of `_PRICES`: five standard errors count as 1."""
    typical = math.sqrt(np.median(bins.variance))
    return (max(bins.third, 0) / (5 * math.hypot(bins.third_error, 0.03 * typical))) ** 2


def unexplained_skew(bins: Bins, law: Law) -> float:
    """0 unless it is sure or large. Wild pixels make it large and unsure at once."""
    skew, error = np.divide((bins.third, bins.third_error), math.sqrt(np.median(bins.variance)))
    is_of_photons = law.kind == Photons.name and skew > 0
    return round(float(skew), 3) if abs(skew) > min(4 * error, _LARGE_SKEW) and not is_of_photons else 0.0


def suggestion(bins: Bins, crops: Crops) -> str | None:
    """Rician noise and speckle change intensities, and pixels alone cannot prove them. So they are only offered."""
    zero = crops.scaled(0.0)
    if len(bins.mean) < 4 or np.nanmin(crops.whole) < zero - 1e-6:
        return None
    simple = min(bins.misfit(fit(bins, crops).variance(bins.mean)) for fit in (_even, _line))
    speckle, rician = _speckle(bins, crops), _rician(bins, crops)
    if bins.misfit(speckle.variance(bins.mean)) < min(simple - 1, _PRICES[Curve.name]):
        return Speckle.name
    floor = rice.FLOOR * rician.fields["sigma"] / crops.unit
    lies_on_the_floor = abs((bins.dark - zero) / floor - 1) < 0.15
    return Rician.name if lies_on_the_floor and bins.misfit(rician.variance(bins.mean)) < simple else None
