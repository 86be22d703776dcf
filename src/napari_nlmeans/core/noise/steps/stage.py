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
from ...filters.tile import UNCHANGED, Filter, Floats, Site, Tile, Triple, add_margins, triple, widest
from ..kinds import Stabiliser
from ..model import NoiseModel, Trend
from ..spectrum import in_plane
from .calibrate import Calibrate, Stripes
from .colours import Grey, PerColour
from .follow import Follow
from .outliers import HotPixels, Impulses, KnownDefects
from .preserve import Preserve
from .reduce import Reduce
from .restore import RestoreMean
from .stabilise import EvenOut, RemoveBias, Stabilise
from .step import NO_HALO, Step, compose
from .whiten import Whiten

_FAR = 256  # tiles further than this many sigma from the pivot get their own, or float32 would lose the noise's digits
_SKEWED = 0.2  # from here on a filter's lean towards the commonest value shifts the mean by 1% of the noise
_STREAKS = (0.055, 0.1)  # of a model: what traces of the scene give, and what is surely the noise's
_NARROWEST_SPOT = 0.6  # standard deviation, in pixels
_SATURATION_HALO = (0, 3, 3)  # within which the engine tells a clipped area from a clipped pixel
_LARGEST = 1e30  # leaves float32 room for sums


@dataclass(frozen=True, eq=False)
class Stage:
    """The steps for one channel's noise. Without a model there are none, and filters get the pixel values."""

    model: NoiseModel | None
    layout: Layout
    sigma_map: Companion | None = None  # factors on the model's standard deviation
    samples: int = 1  # of colour, without alpha
    preserve: tuple[float, ...] = ()  # per slot, the standard deviation of the narrowest objects that keep their light
    shifts: NDArray[Any] | None = None  # of each frame of a moving specimen, along X, and Y as the imaginary part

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
        return self.photons < 1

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
    def farthest_shift(self) -> int:
        """In whole pixels, along either axis."""
        return 0 if self.shifts is None else int(np.abs(self.shifts.round().view(np.float32)).max())

    @property
    def fills(self) -> tuple[float, ...]:
        return self.model.fill_values if self.model else ()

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

    @cached_property
    def grain(self) -> float:
        """The side of a square of pixels that counts as one measurement."""
        return self.enlarged * math.sqrt(math.sqrt(np.mean(np.square(self.whiten.in_plane))))

    @cached_property
    def colouring(self) -> float:
        """From 0 for white noise to 1 for clearly correlated noise."""
        return min(3 * float(np.log(self.whiten.in_plane + 0.01).std()), 1)

    @cached_property
    def streakiness(self) -> float:
        """From 0 to 1. Streaks, as CT's, change their spectrum and level from place to place in ways that no model
        holds."""
        if self.model is None or self.model.doubt:
            return 0.0
        return self.colouring * float(np.interp(self.model.streaks, _STREAKS, (0, 1)))

    @property
    def leeway(self) -> float:
        """The factor by which the noise's power in one place may exceed the model's."""
        return 1 + 2 * self.streakiness

    @property
    def _searched_trends(self) -> list[Trend]:
        assert self.model is not None
        return [trend for trend in self.model.trends if trend.axis_in(self.layout) in self.layout.searched]

    @property
    def _level_varies_within_tiles(self) -> bool:
        assert self.model is not None
        return bool(self._searched_trends or self.model.level_map or self.sigma_map)

    @property
    def _highest_level(self) -> float:
        return math.prod(max(*trend.factors, 1.0) for trend in self._searched_trends)

    @cached_property
    def whiten(self) -> Whiten:
        known = dict(self.model.correlation) if self.model else {}
        known.pop("T", None)  # whitening along time would smear a flash
        depth, down, along = (known.get(letter, ()) for letter in self.layout.slots)
        table = self.model.spectrum if self.model and self._has_planes else ()
        return Whiten(in_plane(table, down, along), depth, self.layout.slots)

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
        if model is None or len(self.layout.searched) < 2:
            return steps
        if model.defects and self._has_planes and model.defects.shape == (self.layout.size("Y"), self.layout.size("X")):
            steps.append(KnownDefects(model.defects))
        if model.hot_pixels and not self._keeps_pixels:
            steps.append(HotPixels(self.transform))
        return steps

    @cached_property
    def _evening(self) -> list[Step]:
        model, rows = self.model, len(self.layout.searched) < 2
        if model is None or model.silent:
            return []
        steps: list[Step] = [Grey()] if model.grey and self.samples > 1 else []
        if self.transform.skewed or abs(model.skew) > _SKEWED or self.layout.slots[0] == "T":
            steps.append(RestoreMean(self.transform, rows, self.photons, self.grain, self.layout.slots[0] == "T"))
        steps += [Stabilise(self.transform), EvenOut(self._level_varies_within_tiles, rows, self._highest_level)]
        if self.enlarged > 1:
            steps.append(Reduce(self.enlarged))
        if self.whiten.is_needed:
            steps.append(self.whiten)
        if self.shifts is not None and self.enlarged == 1:
            steps.append(Follow(self.farthest_shift, frames_in_batch=self.layout.series is not None))
        return steps

    @property
    def photons(self) -> float:
        """In a dark pixel; infinite for noise that is not made of counts."""
        return math.inf if self.model is None else self.model.law.typical_photons

    @property
    def skew(self) -> float:
        """Of the noise, where its law does not hold that: speckle's, or a ratio's."""
        return 0.0 if self.model is None else self.model.skew

    def evened(self, inner: Filter) -> Filter:
        """A filter for white noise of unit variance, as one for intensities with the model's noise."""
        return inner if inner.on_intensities else replace(compose(self._evening, inner), on_intensities=True)

    def filtering(self, inner: Filter) -> Filter:
        """A method's filter, for pixels that have been cleaned."""
        return compose([Preserve(self.preserve)] if self.preserve else [], self.evened(inner))

    def around(self, inner: Filter) -> Filter:
        """A method's filter inside all the steps."""
        if self.model is not None and self.model.silent:
            inner = UNCHANGED
        debiasing = [RemoveBias(self.transform)] if self.transform.biased else []
        return compose([*self.cleaning, *debiasing], self.filtering(inner))

    def halo(self, inner: Filter) -> Triple:
        has_saturation = self.model is not None and self.model.saturation is not None
        return widest([self.around(inner).halo, _SATURATION_HALO if has_saturation else NO_HALO])

    def slack(self, inner: Filter) -> Triple:
        """How much of the halo costs little."""
        parts = [step.halo for step in self.cleaning if isinstance(step, Stripes)]
        return add_margins(inner.slack, *parts)

    def deviation(self, result: Tile) -> Floats:
        """The noise's standard deviation at each pixel of a result. Without a model, it is 1."""
        deviation = self.transform.deviation(result.data)
        return deviation if self.model is None else deviation * result.level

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
        origin = triple(self.layout.pick([part.start for part in box], 0))
        return values, Site(self.level(box), pivot, origin, camera=self._camera(box), shifts=self._shifts(box))

    def _shifts(self, box: Box) -> NDArray[Any]:
        if self.shifts is None:
            return Site().shifts
        shape = [part.stop - part.start if letter == "T" else 1 for letter, part in self.layout.label(box)]
        return self.layout.to_tile(self.shifts[box[self.layout.axes.index("T")]].reshape(shape))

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
    return compose(steps, UNCHANGED).apply(replace(Tile.whole(values), origin=site.origin, site=site))


def shrunk_if_even(level: Floats) -> Floats:
    """A level that is the same throughout each plane, as one number per plane."""
    first = level[..., :1, :1, :1]
    return first if (level == first).all() else level
