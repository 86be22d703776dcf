"""What speaks for or against a result, by tests that need neither a clean image nor a true noise model."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..filters.tile import Floats

Flags = NDArray[np.bool_]

# Each limit lies between what sound and unsound runs gave on the survey of instruments (see the benchmarks).
_FOLLOWS_EDGES = 0.2  # sound runs have up to 0.12
_SHARED = 0.45  # sound runs have about 0.1, and up to 0.4 on dim movies whose texture is under the noise
_SMOOTH = 0.2  # excess correlation of neighbours; sound runs have under 0.1
_LIGHT = 0.03  # of the image's spread or mean, whichever is less
_LEFT = 0.45  # of the finest noise's energy; a sigma that is a third of the truth leaves over 0.9
_OVERRATED = 0.55  # of the noise that was assumed
_MOST = 0.75  # of the image's variance
_LEAST_PIXELS = 1000


@dataclass(frozen=True)
class Sums:
    """Over some planes. Those of several samples add up."""

    pixels: float = 0
    values: float = 0
    squared_values: float = 0
    lost: float = 0  # light
    removed: float = 0  # squares
    along_edges: float = 0  # of what was removed: the part of its squared gradients that is turned as the result's are
    gradients: float = 0
    beside: float = 0  # products of neighbours in the plane, less what the noise's own correlation gives
    across: float = 0  # likewise of neighbouring planes
    across_scale: float = 0
    fine_before: float = 0  # the energy of the finest detail, where the result is flat
    fine_after: float = 0
    flat_removed: float = 0
    flat_assumed: float = 0

    def __add__(self, other: Sums) -> Sums:
        return Sums(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    def _share(self, part: float, whole: float, otherwise: float = 0.0) -> float:
        return part / whole if whole > 0 and self.pixels >= _LEAST_PIXELS else otherwise

    @property
    def edge_share(self) -> float:
        return self._share(self.along_edges, self.gradients)

    @property
    def shared_share(self) -> float:
        return self._share(self.across, self.across_scale)

    @property
    def smooth_share(self) -> float:
        return self._share(self.beside, self.removed)

    @property
    def left_share(self) -> float:
        return self._share(self.fine_after, self.fine_before)

    @property
    def found_share(self) -> float:
        """What was removed from flat areas, over the noise that was assumed there, in standard deviations."""
        return math.sqrt(self._share(self.flat_removed, self.flat_assumed, otherwise=1.0))

    @property
    def variance(self) -> float:
        """Of the raw pixels."""
        return max(self.squared_values / self.pixels - (self.values / self.pixels) ** 2, 0) if self.pixels else 0.0

    @property
    def light_share(self) -> float:
        """The mean of what was removed, if it is beyond chance."""
        if self.pixels < _LEAST_PIXELS or abs(self.lost) <= 5 * math.sqrt(self.removed):
            return 0.0
        mean, spread = self.values / self.pixels, math.sqrt(self.variance)
        return self._share(self.lost / self.pixels, min(spread, max(abs(mean), 0.05 * spread)))

    @property
    def took_structure(self) -> bool:
        """Whether what was removed follows edges, or goes on in the next pixel or plane further than the noise does."""
        if self.noise_is_left:  # the little that went has no weight
            return False
        return self.edge_share > _FOLLOWS_EDGES or self.shared_share > _SHARED or self.smooth_share > _SMOOTH

    @property
    def took_most(self) -> bool:
        return self._share(self.removed, self.pixels * self.variance) > _MOST

    @property
    def moved_light(self) -> bool:
        return abs(self.light_share) > _LIGHT

    @property
    def noise_is_left(self) -> bool:
        return self.left_share > _LEFT

    @property
    def is_shapeless(self) -> bool:
        """Whether what was removed passes every test for structure with room to spare."""
        if self.pixels < _LEAST_PIXELS:
            return False
        lasts = self.shared_share > _SHARED / 3 or self.smooth_share > _SMOOTH / 4
        return self.edge_share < _FOLLOWS_EDGES / 4 and not lasts

    @property
    def left_flat_areas_clean(self) -> bool:
        return self.pixels >= _LEAST_PIXELS and self.left_share < _LEFT / 3

    @property
    def noise_was_overrated(self) -> bool:
        return self.found_share < _OVERRATED and self.left_share < _LEFT / 2


@dataclass(frozen=True)
class Assumed:
    """The noise that a run assumed. The tests only allow for it, and hold if it is wrong."""

    variance: Any  # broadcasts to the planes
    beside: tuple[float, float] = (0.0, 0.0)  # the correlation of neighbours, down and along
    across: float = 0.0
    grain: int = 1  # the lag at which it has its finest detail


def _blurred(planes: Any, width: float, order: tuple[int, int] = (0, 0)) -> Any:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(planes, (0, width, width), order=(0, *order), truncate=3)


def _orientation(planes: Any, width: float) -> Any:
    """The gradient squared as a complex number, so that opposite directions agree."""
    return np.square(_blurred(planes, width, (0, 1)) + 1j * _blurred(planes, width, (1, 0)))


def _fine_detail(planes: Any, lag: int) -> Any:
    down = planes + np.roll(planes, 2 * lag, axis=1) - 2 * np.roll(planes, lag, axis=1)
    return np.roll(down + np.roll(down, 2 * lag, axis=2) - 2 * np.roll(down, lag, axis=2), (-lag, -lag), axis=(1, 2))


def _excess_products(removed: Any, axis: int, lag: int, correlation: float) -> tuple[float, float]:
    lines = np.moveaxis(removed, axis, 0)
    scale = float(np.sum(np.square(lines[lag:]) + np.square(lines[:-lag]))) / 2
    return float(np.sum(lines[lag:] * lines[:-lag])) - correlation * scale, scale


def weigh(raw: Floats, noisy: Floats, result: Floats, counted: Flags, assumed: Assumed) -> Sums:
    """All are (planes in a row, Y, X). ``noisy`` is ``raw`` without what is meant to go, such as hot pixels."""
    from scipy.ndimage import minimum_filter

    if not counted.any():
        return Sums()
    center = float(np.mean(noisy[counted], dtype=np.float64))
    lost, values = (raw - result)[counted].astype(np.float64), raw[counted].astype(np.float64)
    noisy, result = (np.where(counted, planes.astype(np.float64) - center, 0) for planes in (noisy, result))
    removed = noisy - result
    sums = Sums(len(values), values.sum(), np.square(values).sum(), lost.sum(), float(np.square(removed).sum()))

    reach = 2 * assumed.grain + 1
    inner = minimum_filter(counted, (1, reach + 2, reach + 2), mode="constant")
    if not inner.any():
        return sums
    edges, turned = _orientation(result, assumed.grain), _orientation(removed, 0.7 * assumed.grain)[inner]
    edge_strength = _blurred(np.abs(edges), 2 * assumed.grain)
    direction = (_blurred(edges, 2 * assumed.grain) / (edge_strength + 1e-300))[inner]
    gradients = float(np.abs(turned).sum())
    turned -= np.abs(turned) * (turned.sum() / (gradients or 1))  # noise may have a direction of its own

    assumed_variance = np.broadcast_to(assumed.variance, noisy.shape).astype(np.float64)
    steepness = edge_strength / (assumed_variance + 1e-100)
    flat = inner & (steepness <= np.quantile(steepness[inner], 0.4))
    beside = [_excess_products(removed, axis, 1, assumed.beside[axis - 1])[0] for axis in (1, 2)]
    across, across_scale = _excess_products(removed, 0, 1, assumed.across) if len(removed) > 1 else (0.0, 0.0)
    return sums + Sums(
        along_edges=float(np.sum(turned * direction.conj()).real),
        gradients=gradients,
        beside=sum(beside) / 2,
        across=across,
        across_scale=across_scale,
        fine_before=float(np.square(_fine_detail(noisy, assumed.grain)[flat]).sum()),
        fine_after=float(np.square(_fine_detail(result, assumed.grain)[flat]).sum()),
        flat_removed=float(np.square(removed[flat]).sum()),
        flat_assumed=float(assumed_variance[flat].sum()),
    )
