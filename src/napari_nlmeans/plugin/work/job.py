"""One image with its settings, and the plans made for it so far. Free of Qt: all of this runs on worker threads."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Final, Literal, TypeVar

import numpy as np
import psutil

from ...core import ChannelNoise, NoiseModel, methods
from ...core.arrays.reading import check_image, working_type
from ...core.threads.cancel import Cancel
from ...core.threads.control import Control
from ...core.workbench import Fitted, Plan, Settings, find_noise, make_plan, spot_width
from ...recipe import Recipe
from ...recipe.adapt import adapt
from ...recipe.stored import of_channel
from ..layers.axes import FILE_KEY
from ..layers.source import Source

AUTO, NLM, LEARNED, LOW_RANK = "auto", "nlm", "learned", "low_rank"
OFFERED: Final = "offered"  # in place of a width: the one that the image's spots suggest
USUAL_WIDTH = 3.0  # pixels, for an image with too few spots to suggest one
Width = float | Literal["offered"] | None
T = TypeVar("T")
_KEPT_PLANS = 32


@dataclass(frozen=True)
class Choice:
    """A method and its settings."""

    method: str = AUTO
    parameters: Mapping[str, Any] = field(default_factory=dict)
    strength: float = 1.0
    preserve: Width = None

    @property
    def fixed(self) -> bool:
        """Whether a parameter fixes the amount of smoothing, which leaves the strength nothing to do."""
        return methods()[self.method].absolute(self.parameters) is not None


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera's offset, gain and variance, each a number or a layer."""

    offset: float | Source
    gain: float | Source
    variance: float | Source

    @cached_property
    def model(self) -> NoiseModel:
        """It reads the layers, so it is not for the GUI thread."""
        values = (self.offset, self.gain, self.variance)
        offset, gain, variance = (np.asarray(each.array) if isinstance(each, Source) else each for each in values)
        return NoiseModel.from_camera(offset, gain, variance)


@dataclass(frozen=True)
class Noise:
    """What the user says about the noise: a sigma, a kind, model or camera, or a recipe. Nothing means automatic.

    A recipe that was made with a camera's maps comes with the camera.
    """

    sigma: float | None = None
    model: Any = None
    recipe: Recipe | None = None
    refit: bool = False
    camera: Calibration | None = None
    keep_stripes: bool = False
    hot_pixels: bool | None = None

    @property
    def is_measured(self) -> bool:
        """Whether it holds a model that was fitted on one layer, and is no use for another."""
        return self.model is not None and not isinstance(self.model, str)

    def for_channel(self, channel: int, count: int) -> Noise:
        """With one layer's part of a recipe for several channels. A recipe for other channels gets a new fit."""
        if self.recipe is None or "C" not in (self.recipe.axes or ""):
            return self
        is_alike = len(self.recipe.noise or self.recipe.tuned or ()) == count
        own = Recipe.from_dict(of_channel(self.recipe.to_dict(), channel if is_alike else 0))
        return replace(self, recipe=own, refit=self.refit or not is_alike)

    def argument(self) -> Any:
        """As ``noise`` in `denoise`."""
        return self.model if self.camera is None else self.camera.model


@dataclass(frozen=True, eq=False)
class Job:
    source: Source
    along: str | None = None
    noise: Noise = field(default_factory=Noise)
    mask: Any = None
    keep_type: bool = False
    _made: dict[str, tuple[threading.Lock, list[Any]]] = field(default_factory=dict, init=False, repr=False)

    @property
    def dtype(self) -> Any:
        """Colour keeps its type, by which napari scales transparency and thumbnails."""
        return self.source.array.dtype.newbyteorder("=") if self.keep_type or self.source.state["rgb"] else None

    def suits(self, method: str) -> bool:
        """Whether the method can search along as many axes."""
        searched = [letter for letter in self.along or "" if self.source.layout.size(letter) > 1]
        return len(searched) <= methods()[method].max_axes

    def once(self, key: str, make: Callable[[], T], cancel: Cancel) -> T:
        """The preview, the time estimate and the run all want the same plan: one makes it, and the others wait."""
        if len(self._made) > _KEPT_PLANS:
            self._made.clear()
        lock, made = self._made.setdefault(key, (threading.Lock(), []))
        while not lock.acquire(timeout=0.05):
            cancel.check()
        try:
            if not made:
                made.append(make())
            return made[0]
        finally:
            lock.release()

    def settings(self, choice: Choice) -> tuple[Settings, Fitted]:
        """At a strength of 1 and preserving nothing, with what the recipe has fitted if one is followed."""
        source, noise = self.source, self.noise
        common = {
            "method": choice.method,
            "axes": source.axes,
            "along": self.along or source.layout.along,
            "alpha": source.alpha,
            "dtype": self.dtype,
            "strength": 1.0,
            "preserve": 0,
            "noise": noise.argument(),
            "keep_stripes": noise.keep_stripes,
            "hot_pixels": noise.hot_pixels,
        }
        if noise.recipe is None:
            own: dict[str, Any] = {
                "sigma": noise.sigma,
                "spacing": source.spacing,
                "mask": self.mask,
                "modality": source.modality,
            }
            own["diffusion"] = bool(source.state["metadata"].get(FILE_KEY, {}).get("diffusion"))
            return Settings(parameters=choice.parameters, **common, **own), Fitted()
        cleared = dict.fromkeys(methods()[choice.method].parameters)
        return adapt(
            noise.recipe,
            source.subject,
            refit=noise.refit,
            parameters={**cleared, **choice.parameters},
            mask=False if self.mask is None else self.mask,
            **common,
        )

    def fitted(self, cancel: Cancel) -> ChannelNoise:
        """The noise, which is fitted once for all methods."""

        def fit() -> ChannelNoise:
            settings, fitted = self.settings(Choice(NLM))
            return fitted.noise or find_noise(self.source.array, settings, Control(cancel=cancel))

        return self.once("noise", fit, cancel)

    def spot_width(self, cancel: Cancel) -> float | None:
        def measure() -> float | None:
            return spot_width(Watched(self.source.colours, cancel), axes=self.source.axes, mask=self.mask)

        return self.once("spots", measure, cancel)

    def plan(self, choice: Choice, cancel: Cancel) -> Plan:
        """For a run. One slice of a stack is quicker with `Plan.for_one_frame`."""

        def make() -> Plan:
            settings, fitted = self.settings(choice)
            if not choice.fixed and methods()[choice.method].needs_noise:
                fitted = replace(fitted, noise=self.fitted(cancel), on_this_image=fitted.noise is None)
            return make_plan(self.source.array, settings, fitted, Control(cancel=cancel))

        plan = self.once(repr(replace(choice, strength=1.0, preserve=None)), make, cancel)
        if choice.preserve == OFFERED:
            plan = plan.with_preserve(self.spot_width(cancel) or USUAL_WIDTH)
        elif choice.preserve:
            plan = plan.with_preserve(choice.preserve)
        return plan if choice.fixed or choice.strength == 1 else plan.with_strength(choice.strength)

    @property
    def result_bytes(self) -> int:
        dtype = working_type(check_image(self.source.array).dtype) if self.dtype is None else self.dtype
        return math.prod(self.source.shape) * dtype.itemsize


def plans_for(channels: Sequence[Job], choice: Choice, cancel: Cancel) -> list[Plan]:
    """The channels of one image share a width to preserve: unless one is given, the narrowest that they suggest."""
    if choice.preserve == OFFERED:
        widths = [job.spot_width(cancel) for job in channels]
        choice = replace(choice, preserve=min(filter(None, widths), default=USUAL_WIDTH))
    return [job.plan(choice, cancel) for job in channels]


def fits_in_memory(size: int) -> bool:
    """Half of what is free stays for napari, which copies what it displays."""
    return bool(size < psutil.virtual_memory().available / 2)


class Watched:
    """An array that looks at ``cancel`` before each read, which makes any slice-by-slice function stoppable."""

    def __init__(self, array: Any, cancel: Cancel) -> None:
        self.array, self.cancel = array, cancel
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)

    def __getitem__(self, box: Any) -> Any:
        self.cancel.check()
        return self.array[box]
