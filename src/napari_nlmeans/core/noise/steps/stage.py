"""The stage that every method shares: make the noise white, Gaussian and of unit variance; filter; undo that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.axes import Layout
from ...arrays.boxes import Box, extent
from ...arrays.reading import Companion, working_type
from ...filters.tile import UNCHANGED, Filter, Floats, Tile, Triple, add_margins, triple
from ..kinds import Stabiliser
from ..model import NoiseModel, Trend
from ..spectrum import is_strong
from .calibrate import Calibrate, Stripes
from .colours import Grey, PerColour
from .local_level import LocalLevel
from .outliers import HotPixels, Impulses
from .preserve import Preserve
from .reduce import Reduce
from .restore import RestoreMean
from .stabilise import EvenOut, RemoveBias, Stabilise
from .step import Site, Step, compose
from .unskew import Unskew
from .whiten import Whiten

_FAR = 256  # tiles further than this many sigma from the pivot get their own, or float32 would lose the noise's digits
_SKEWED = 0.2  # from here on a filter's lean towards the commonest value shifts the mean by 1% of the noise
# Filters turn noise that they were not told of into worms, so a level that is too low costs several times what one that
# is too high does. These allow for what each part of a model leaves out; they were chosen on the survey of instruments.
_FOR_CURVE, _FOR_LOCAL_LEVEL, _FOR_STRIPES = 1.15, 1.3, 1.1
_FOR_COARSE_LOCAL_LEVEL = 1.2  # under coarse grain, as in CT, more than this makes soft tissue waxy
_PER_DARK_SKEW = 0.2  # the dips of log-compressed speckle lie far outside a Gaussian of its variance
_SPECKLED = 0.5  # a dark skew from which the tail is shortened; OCT has 0.7, and a single look 1.8
_BEND_PER_SKEW = 0.2  # a single look then gets about the power 0.28 of its intensity, which has no skew
_NARROWEST_SPOT = 0.6  # standard deviation, in pixels
_LARGEST = 1e30  # leaves float32 room for sums


@dataclass(frozen=True)
class Stage:
    """The steps for one channel's noise. Without a model there are none, and filters get the pixel values."""

    model: NoiseModel | None
    layout: Layout
    sigma_map: Companion | None = None  # factors on the model's standard deviation
    samples: int = 1  # of colour, without alpha
    preserve: tuple[float, ...] = ()  # per slot, the standard deviation of the narrowest objects that keep their light
    adds_light: bool = False  # the method's filter may

    @property
    def has_noise(self) -> bool:
        """Whether there is noise to filter, beside impulses."""
        return self.model is not None and not self.model.silent

    @property
    def idle(self) -> bool:
        """Whether the model says that there is nothing to remove."""
        return self.model is not None and self.model.silent and not self.model.law.has_impulses

    @property
    def has_empty_areas(self) -> bool:
        """Whether photons are so few that areas of one value are a part of the noise, and not padding."""
        return self.model is not None and self.model.law.typical_photons < 1

    @cached_property
    def transform(self) -> Stabiliser:
        if self.model is None or self.model.silent:
            return Stabiliser(pivot=0.0, unit=1.0)
        own = self.model.law.stabiliser()
        if self.samples > 1 and len(self.model.colours) == self.samples:
            return PerColour(own.pivot, own.unit, tuple(colour.law.stabiliser() for colour in self.model.colours))
        return own

    @property
    def filtered_samples(self) -> int:
        """How many colour samples a method's filter gets."""
        return 1 if self.model is not None and self.model.grey else self.samples

    @property
    def allowance(self) -> float:
        """The factor on the model's standard deviation that filters are told."""
        model = self.model
        if model is None or model.doubt:
            return 1.0
        for_local_level = (
            _FOR_COARSE_LOCAL_LEVEL if all(map(is_strong, self.whiten.correlations[1:])) else _FOR_LOCAL_LEVEL
        )
        return max(
            _FOR_CURVE if model.curve else 1.0,
            for_local_level if model.uneven else 1.0,
            _FOR_STRIPES if model.row_stripes or model.column_stripes else 1.0,
            1 + _PER_DARK_SKEW * min(-model.skew, 2),
        )

    @property
    def _keeps_pixels(self) -> bool:
        """Whether objects are to be preserved that are too narrow to be told from hot pixels."""
        return bool(self.preserve) and max(self.preserve) < _NARROWEST_SPOT

    @property
    def _has_planes(self) -> bool:
        """Whether a tile's last two axes are the image's Y and X."""
        return self.layout.slots[1:] == "YX"

    @property
    def enlarged(self) -> int:
        """Every how-manieth pixel of a tile's planes a method's filter gets."""
        return self.model.enlarged if self.model is not None and self._has_planes else 1

    @property
    def _grain(self) -> float:
        """Under speckle, the side of a square of pixels that counts as one measurement."""
        assert self.model is not None
        if self.model.skew >= -_SPECKLED:
            return 1.0
        lengths = [max(1 + 2 * sum(along), 1) for along in self.whiten.correlations[1:]]
        return math.sqrt(math.prod(lengths))

    @cached_property
    def _local_level(self) -> LocalLevel | None:
        if self.model is None or not self.model.uneven or self.model.silent or not self._has_planes:
            return None
        return LocalLevel(self.model.uneven, self.whiten.correlations[1:])

    @property
    def _searched_trends(self) -> list[Trend]:
        assert self.model is not None
        return [trend for trend in self.model.trends if trend.axis_in(self.layout) in self.layout.searched]

    @property
    def _level_varies_within_tiles(self) -> bool:
        assert self.model is not None
        return bool(self._searched_trends or self.model.level_map or self.sigma_map or self._local_level)

    @property
    def _highest_level(self) -> float:
        return math.prod(max(*trend.factors, 1.0) for trend in self._searched_trends)

    @cached_property
    def whiten(self) -> Whiten:
        known = dict(self.model.correlation) if self.model else {}
        known.pop("T", None)  # whitening along time would smear a flash
        return Whiten(tuple(known.get(letter, ()) for letter in self.layout.slots), self.layout.slots)

    @cached_property
    def calibrating(self) -> list[Step]:
        """The steps that take out a camera's patterns."""
        model, unit = self.model, self.transform.unit
        steps: list[Step] = []
        if model is not None and model.camera is not None:
            offset, gain, variance = model.camera.typical
            steps.append(Calibrate(offset, gain, variance, unit))
        if model is not None and (model.row_stripes or model.column_stripes) and self._has_planes:
            steps.append(Stripes(rows=model.row_stripes / unit, columns=model.column_stripes / unit))
        return steps

    @cached_property
    def cleaning(self) -> list[Step]:
        """The steps that mend pixels, and are not undone."""
        model, steps = self.model, list(self.calibrating)
        if model is not None and model.law.has_impulses:
            steps.append(Impulses(model.impulse_values, self.transform.unit, sigma=float(self.has_noise)))
        if model is not None and model.hot_pixels and len(self.layout.searched) > 1 and not self._keeps_pixels:
            steps.append(HotPixels(self.transform))
        return steps

    @cached_property
    def filtering(self) -> list[Step]:
        """The steps between clean pixels and a method's filter."""
        steps: list[Step] = [Preserve(self.preserve)] if self.preserve else []
        model, rows = self.model, len(self.layout.searched) < 2
        if model is None or model.silent:
            return steps
        if model.grey and self.samples > 1:
            steps.append(Grey())
        is_skewed = self.transform.skewed or abs(model.skew) > _SKEWED
        if is_skewed or self.adds_light or self.layout.slots[0] == "T":
            photons = model.law.typical_photons
            steps.append(RestoreMean(self.transform, rows, photons, self._grain, self.layout.slots[0] == "T"))
        steps += [Stabilise(self.transform), EvenOut(self._level_varies_within_tiles, rows, self._highest_level)]
        if self.enlarged > 1:
            steps.append(Reduce(self.enlarged))
        if model.skew < -_SPECKLED and self._has_planes:
            bend = _BEND_PER_SKEW * min(-model.skew, 2) * self.allowance
            steps.append(Unskew(bend, width=2 * self._grain))
        if any(self.whiten.correlations):
            steps.append(self.whiten)
        return steps

    def around(self, inner: Filter, site: Site) -> Filter:
        """A method's filter inside all the steps."""
        if self.model is not None and self.model.silent:
            inner = UNCHANGED
        debiasing = [RemoveBias(self.transform)] if self.transform.biased else []
        return compose([*self.cleaning, *debiasing, *self.filtering], inner, site)

    def halo(self, inner: Filter) -> Triple:
        halo = self.around(inner, Site()).halo
        return halo if self._local_level is None else add_margins(halo, self._local_level.halo)

    def slack(self, inner: Filter) -> Triple:
        """How much of the `halo` costs little."""
        parts = [step.halo for step in self.cleaning if isinstance(step, Stripes)]
        return add_margins(inner.slack, *parts)

    def cleaned(self, values: Floats, site: Site) -> Floats:
        """What `enter` gave, after the cleaning steps."""
        return _after(self.cleaning, values, site)

    def calibrated(self, values: Floats, site: Site) -> Floats:
        """What `enter` gave, without a camera's patterns but with its outliers."""
        return _after(self.calibrating, values, site)

    def level(self, box: Box) -> Floats:
        """The factor on the model's standard deviation; it broadcasts to the box's tile."""
        model, layout = self.model, self.layout
        if model is None or not (model.trends or model.level_map or self.sigma_map):
            return Site().level
        level = model.level_in(layout, box)
        if self.sigma_map is not None:
            level = np.nan_to_num(level * self.sigma_map[box], posinf=0)
        shape = [level.shape[axis] if axis in layout.searched else n for axis, n in enumerate(extent(box))]
        return shrunk_if_even(layout.to_tile(np.broadcast_to(level, shape)).astype(np.float32))

    def enter(self, pixels: NDArray[Any], box: Box) -> tuple[Floats, Site]:
        """The pixels of a box, arranged as a tile, in the transform's units."""
        precision = working_type(pixels.dtype)
        pivot = float(precision.type(self._pivot_for(pixels)))
        values = np.subtract(pixels, pivot, dtype=precision, order="C")
        if self.transform.unit != 1:
            with np.errstate(over="ignore"):
                values /= self.transform.unit
        if pixels.dtype.kind == "f":
            np.clip(values, -_LARGEST, _LARGEST, out=values)
        values = values.astype(np.float32, copy=False)
        level = self.level(box)
        if self._local_level is not None:
            level = level * self._local_level.measure(self.transform.forward(values) / np.maximum(level, 1e-6))
        level = level * np.float32(self.allowance)
        origin = triple(self.layout.pick([part.start for part in box], 0))
        return values, Site(level, pivot, origin, self._camera(box))

    def _camera(self, box: Box) -> Floats | None:
        if self.model is None or self.model.camera is None:
            return None
        maps = self.model.camera.within(self.layout, box)
        return np.stack([self.layout.to_tile(np.broadcast_to(values, extent(box))) for values in maps])

    def leave(self, values: Floats, site: Site, precision: np.dtype[Any]) -> NDArray[Any]:
        result = np.multiply(values, self.transform.unit, dtype=precision)
        result += site.pivot
        return result

    def _pivot_for(self, pixels: NDArray[Any]) -> float:
        """The transform's pivot, moved towards the pixels in whole steps if they all lie far from it."""
        pivot = self.transform.pivot
        if self.transform.skewed:
            return pivot
        low, high = float(pixels.min()) - pivot, float(pixels.max()) - pivot
        step = _FAR * (self.transform.unit if self.has_noise else high - low)
        if not step or not math.isfinite(step):
            return pivot
        nearest = low if low > 0 else min(high, 0)
        return pivot + math.trunc(nearest / step) * step


def _after(steps: list[Step], values: Floats, site: Site) -> Floats:
    return compose(steps, UNCHANGED, site).apply(replace(Tile.whole(values), origin=site.origin))


def shrunk_if_even(level: Floats) -> Floats:
    """A level that is the same throughout each plane, as one number per plane."""
    first = level[..., :1, :1, :1]
    return first if (level == first).all() else level
