"""A plan: one job with everything decided. `planning` makes it, and the engine runs it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.boxes import Box, grow, split, with_part
from ..arrays.reading import Array, Companion
from ..filters import loading
from ..filters.linear import FWHM
from ..filters.tile import UNCHANGED, Filter, Triple, triple
from ..methods.method import Method
from ..methods.parts.box_test import BoxTest
from ..methods.parts.context import Context
from ..methods.parts.giving_back import GiveBack
from ..methods.parts.standing_out import WARY, Shape, Thresholds
from ..noise.measure.sample import Sampler, samplers
from ..noise.model import ChannelNoise, NoiseModel
from ..noise.steps.stage import Stage
from . import tiling
from .settings import Settings

Tuned = tuple[Mapping[str, Any], ...]  # per channel, the parameters that were chosen on the data


NEAR_CHANNELS = 3  # on either side, in which objects are looked for too


class StackMean(NamedTuple):
    values: NDArray[Any]  # in the image's shape, with one frame
    frames: int


@dataclass(frozen=True)
class Fitted:
    """What was found in the data. What is None here, `planning` finds out."""

    noise: ChannelNoise | None = None
    tuned: Tuned | None = None
    on_this_image: bool = False  # rather than perhaps on another, as a recipe's may be


@dataclass(frozen=True)
class Plan:
    """It holds no pixels of the image but for `stack_mean`, and can be pickled.

    ``settings`` are resolved for the image: its axes, pixel sizes and type are filled in, and its noise is only the
    request. The models are in ``noise``, and the arrays in ``mask`` and ``sigma_map``.
    """

    settings: Settings
    layout: Layout
    noise: ChannelNoise | None
    tuned: Tuned
    mask: Companion | None = None
    sigma_map: Companion | None = None  # factors on the noise model's standard deviation
    noise_is_told: bool = False  # by the caller or a recipe, rather than measured on this image
    stack_mean: StackMean | None = None
    shifts: NDArray[Any] | None = None  # of each frame, if the specimen moves and time is searched
    thresholds: tuple[Thresholds, ...] = ()  # per channel, from which objects stand out
    frames_apart: bool = False  # no frame is evidence for another

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # without the cached filters

    @property
    def method(self) -> Method:
        return self.settings.chosen_method

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.settings.dtype

    @property
    def channels(self) -> range:
        return range(self.layout.size("C"))

    def with_strength(self, strength: float) -> Plan:
        """The same noise and tuning at another strength; nothing is fitted again."""
        return replace(self, settings=replace(self.settings, strength=strength))

    def with_preserve(self, width: float | None) -> Plan:
        """Likewise with another width to preserve."""
        return replace(self, settings=replace(self.settings, preserve=width))

    def for_one_frame(self) -> Plan:
        """For a preview, which cannot wait for the frames that would be tested with its own."""
        return replace(self, frames_apart=True)

    def samplers(self, image: Array) -> list[Sampler]:
        return samplers(image, self.layout, self.mask, self.settings.alpha)

    def parameters(self, channel: int) -> dict[str, Any]:
        return {**self.tuned[channel], **self.settings.parameters}

    @property
    def _geometry(self) -> Context:
        layout = self.layout
        return Context(
            slots=layout.slots,
            along=layout.along,
            coarseness=layout.coarseness(self.settings.spacing),
            shape=triple(layout.pick(layout.shape, 1)),
            batch_frames=0 if layout.series is None else layout.shape[layout.series],
            pixels=math.prod(layout.shape),
        )

    def context(self, channel: int) -> Context:
        sigma = 1.0
        if self.settings.fixed_by:
            sigma = self.noise[channel].sigma if self.noise else 0.0
        samples = self.stages[channel].filtered_samples
        return replace(
            self._geometry, strength=self.settings.strength, samples=samples, sigma=sigma, stage=self.stages[channel]
        )

    def stage_for(self, model: NoiseModel | None) -> Stage:
        samples = self.layout.size("S") - self.settings.alpha
        width = self.settings.preserve
        sigmas = self._geometry.lengths(width / FWHM, in_time=0.0) if width and self.layout.searched else ()
        return Stage(model, self.layout, self.sigma_map, samples=samples, preserve=sigmas, shifts=self.shifts)

    @cached_property
    def stages(self) -> list[Stage]:
        if self.noise is None or self.settings.fixed_by or not self.settings.strength:
            return [self.stage_for(None) for _ in self.channels]
        return [self.stage_for(model) for model in self.noise]

    @cached_property
    def filters(self) -> list[Filter]:
        if not self.settings.strength or not self.layout.searched:
            return [UNCHANGED for _ in self.channels]
        return [self.method.filter(self.context(channel), self.parameters(channel)) for channel in self.channels]

    @cached_property
    def gives_back(self) -> bool:
        """Whether the method keeps what stands out in the raw data. That takes a plane to stand out of."""
        has_planes = not set(self.layout.slots[1:]) & set(" T")
        asked = any(self.method.gives_back(self.parameters(channel)) for channel in self.channels)
        return asked and has_planes and bool(self.settings.strength)

    def thresholds_of(self, channel: int) -> Thresholds:
        return self.thresholds[channel] if self.thresholds else WARY

    @property
    def box_shape(self) -> Shape:
        return Shape(self._geometry.lengths(1.0)[0] if self.layout.slots[0] == "Z" else 0.0)

    @cached_property
    def stack_axis(self) -> int | None:
        """That along which frames are tested together: a searched one, or else time, or else the last."""
        layout = self.layout
        if not self.gives_back or self.frames_apart:
            return None
        # Volumes are too large to hold more than a series needs.
        if layout.series is not None or layout.slots[0] == "Z":
            return layout.series
        if len(layout.searched) == 3:
            return layout.searched[0]
        long_axes = [axis for axis in layout.stacked if layout.shape[axis] > 1]
        return max(long_axes, key=lambda axis: (layout.axes[axis] == "T", axis), default=None)

    @cached_property
    def finished_filters(self) -> list[Filter]:
        """With the step that gives back, for a method that has it."""
        if not self.gives_back:
            return self.filters
        return list(map(self._giving_back, self.channels))

    def _giving_back(self, channel: int) -> Filter:
        stage, inner = self.stages[channel], self.filters[channel]
        if stage.model is None or stage.model.silent:
            return inner
        layout, axis = self.layout, self.stack_axis
        letter = "" if axis is None else layout.axes[axis]
        test = BoxTest(
            stage,
            self.box_shape,
            self.thresholds_of(channel),
            is_stack=axis is not None,
            across_frames=layout.series is not None or layout.slots[0] not in " Z",
            in_time=letter in ("T", "Q"),
            correlation=max(stage.model.correlation.get(letter, (0.0,))[0], 0),
            strength=self.settings.strength,
        )
        return GiveBack(test, frames_in_first_slot=axis in layout.searched).around(stage.evened(inner))

    @cached_property
    def halos(self) -> list[Triple]:
        """Per channel, that of the filter and the noise steps together."""
        return [stage.halo(inner) for stage, inner in zip(self.stages, self.finished_filters, strict=True)]

    @cached_property
    def margin(self) -> tuple[int, ...]:
        """Per image axis, how far around a box its pixels can depend on the image."""
        widest = triple(np.max(self.halos, axis=0).tolist())
        margins = self.layout.margins(loading.reach(widest), max(inner.frames for inner in self.filters))
        return tuple(
            NEAR_CHANNELS * self.gives_back if letter == "C" else n for letter, n in self.layout.label(margins)
        )

    def tested_together(self, box: Box) -> Box:
        """A box with all the frames that are tested with its own. They lie on a fixed grid."""
        if (axis := self.stack_axis) is None:
            return box
        step, part = self.tile_shape[axis], box[axis]
        stop = min(math.ceil(part.stop / step) * step, self.layout.shape[axis])
        return with_part(box, axis, slice(part.start // step * step, stop))

    def tiles(self, box: Box) -> Iterator[Box]:
        if (axis := self.stack_axis) is None:
            yield from split(box, self.tile_shape, even=True)
            return
        whole, step = self.tested_together(box)[axis], self.tile_shape[axis]
        for start in range(whole.start, whole.stop, step):
            frames = slice(max(start, box[axis].start), min(start + step, box[axis].stop))
            yield from split(with_part(box, axis, frames), self.tile_shape, even=True)

    def around(self, box: Box) -> Box:
        """The part of the image that a box's pixels can depend on."""
        return grow(self.tested_together(box), self.margin, self.layout.shape)

    @property
    def shares_work(self) -> bool:
        return all(inner.shares_work for inner in self.filters)

    @cached_property
    def tile_shape(self) -> tuple[int, ...]:
        cost = max(inner.cost for inner in self.filters) * self.layout.size("S")
        costly_halos = np.subtract(self.halos, list(map(Stage.slack, self.stages, self.finished_filters)))
        shape = tiling.tile_shape(self.layout, triple(costly_halos.max(axis=0).tolist()), cost, shared=self.shares_work)
        frames = max(inner.frames for inner in self.filters)
        shape = tiling.within_memory(self.layout, shape, self.layout.margins(np.max(self.halos, axis=0), frames))
        return shape if self.stack_axis is None else tiling.with_frames(self.layout, shape, self.stack_axis)

    def summary(self) -> str:
        """What was found and what is done about it, in a sentence per channel."""
        sentences = [self._sentence(channel) for channel in self.channels]
        if len(sentences) == 1:
            return sentences[0]
        return " ".join(f"Channel {channel}: {sentence}" for channel, sentence in enumerate(sentences))

    def _sentence(self, channel: int) -> str:
        stage = self.stages[channel]
        action = self.method.explain(self.parameters(channel), tuned=bool(self.tuned[channel]))
        if self.settings.preserve:
            action += f", keeping the light of objects from {self.settings.preserve:.3g} pixels wide"
        if self.shifts is not None:
            action += f", following the specimen's shifts of up to {np.abs(self.shifts).max():.1f} pixels"
        if stage.model is None:
            return f"{action[0].upper()}{action[1:]}."
        return f"{stage.model.describe()}: {'left unchanged' if stage.idle else action}."
