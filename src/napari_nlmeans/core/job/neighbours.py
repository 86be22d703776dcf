"""The offer to use neighbouring slices or frames, which the panels and the command line both make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays.axes import is_auto, label_axes, long_letters, plane_of
from ..arrays.complex_parts import as_parts
from ..arrays.reading import Array, check_image
from ..description import duration
from ..engine.running import estimated_seconds
from ..filters.components import LEAST_FRAMES
from ..methods.method import Method
from ..noise.model import ChannelNoise
from ..noise.request import NoiseRequest
from ..plan.plan import Fitted, Plan
from ..plan.settings import Settings
from ..threads.control import Control
from .held_out import held_out_gain
from .insight import estimated_error
from .planning import make_plan

_WORTH_USING = 1.0  # dB
_TWICE_THE_PLANES = 3.0  # dB: the most that they add in a still scene
_NOTABLE_GAIN = 0.3  # dB; the two samples differ by about as much by chance
_SUREST_GAIN = 10  # dB; beyond it, the error that is left is within the doubt about the noise level
_NEIGHBOURS = {"TZ": "frames and slices", "T": "frames", "Z": "slices", "Q": "planes"}


def along_neighbours(shape: Sequence[int], axes: str, method: Method | None = None) -> str | None:
    """The search that uses the image's neighbours, as far as the method can. Frames come before slices."""
    long, plane = long_letters(shape, axes), plane_of(shape, axes)
    for along in (beside + plane for beside in ("TZ", "T", "Z")):
        is_able = method is None or len(along) <= method.max_axes
        if is_able and len(plane) == 2 and len(set(along) & long) == len(along):
            return along
    return None


def neighbours_in(along: str) -> str | None:
    """What a search uses beside the plane, in words, if anything."""
    return _NEIGHBOURS.get("".join(letter for letter in "TZQ" if letter in along and len(along) > 2))


def along_diffusion(shape: Sequence[int], axes: str) -> str | None:
    """The search through a whole diffusion series, if it has enough volumes along T to tell the noise by."""
    has_enough = "T" in axes and shape[axes.index("T")] >= LEAST_FRAMES
    return along_neighbours(shape, axes) if has_enough else None


@dataclass(frozen=True)
class Gain:
    """What using the neighbours brings, and what it costs."""

    decibels: float  # NaN where there is no noise to go by
    seconds: float  # for the whole image

    def describe(self) -> str:
        time = f"Takes {duration(self.seconds)}."
        if math.isnan(self.decibels):
            return time
        if self.decibels < _NOTABLE_GAIN:
            return f"No clear gain on a sample. {time}"
        if self.decibels > _SUREST_GAIN:
            return f"Gains over {_SUREST_GAIN} dB on a sample. {time}"
        return f"Gains {self.decibels:.1f} dB on a sample. {time}"


def _gains(
    alone: Plan, others: Sequence[Plan], image: Array, noise: ChannelNoise | None, control: Control
) -> list[float]:
    """In decibels, from two estimates that fail in different ways.

    SURE sees any kind of gain, but the error that neighbours leave can be smaller than its doubt about the noise.
    Planes that are held out need no noise model, but show a gain only where the scene changes slowly.
    """
    image, gains = as_parts(image), []
    before = estimated_error(alone, image, noise=noise, control=control)
    for plan in others:
        after = estimated_error(plan, image, noise=noise, control=control)
        by_sure = 10 * math.log10(before / after) if before > 0 and after > 0 else math.nan
        at_least = held_out_gain(alone, plan, image, control)
        at_most = at_least + _TWICE_THE_PLANES if at_least >= _WORTH_USING else math.inf
        gains.append(float(np.minimum(np.fmax(by_sure, at_least), at_most)))
    return gains


def estimated_gain(alone: Plan, together: Plan, image: Array, control: Control) -> Gain:
    """Of a plan with neighbours over one that goes slice by slice. Its cost does not grow with the image."""
    (decibels,) = _gains(alone, [together], image, None, control)
    control.cancel.check()
    return Gain(decibels, estimated_seconds(together, as_parts(image)))


class AlongChoice(NamedTuple):
    plan: Plan  # for the whole job, with that choice
    uses_neighbours: bool
    reason: str  # in whole sentences, which name no control
    decibels: float = math.nan  # the most that neighbours would gain, used or not

    @property
    def along(self) -> str:
        return self.plan.layout.along


def _is_scanners_time(settings: Settings) -> bool:
    """Its users run statistics along time, which take the frames' noise to be independent."""
    return not settings.diffusion and not NoiseRequest().on(settings.modality).hot_pixels


def _candidates(shape: Sequence[int], axes: str, settings: Settings) -> list[str]:
    method, without_time = settings.chosen_method, axes.replace("T", "Q")
    found = [None if _is_scanners_time(settings) else along_neighbours(shape, axes, method)]
    found.append(along_neighbours(shape, without_time, method))
    if axes.count("Q") == 1 and not set("TZ") & long_letters(shape, axes) and not _is_scanners_time(settings):
        unnamed = along_neighbours(shape, axes.replace("T", "C").replace("Q", "T"), method)
        found.append(unnamed and unnamed.replace("T", "Q"))
    return list(dict.fromkeys(filter(None, found)))


def _reason(along: str, decibels: float) -> str:
    neighbours = f"eighbouring {neighbours_in(along)}"
    if math.isnan(decibels):
        return f"Slice by slice: there is no noise to judge n{neighbours} by."
    if decibels < _WORTH_USING:
        return f"Slice by slice: n{neighbours} would remove little more noise."
    share = f"about {1 - 10 ** (-decibels / 10):.0%}" if decibels < _SUREST_GAIN else "90% or more"
    return f"N{neighbours} are used: on a sample they took away {share} of the error that single planes leave."


def choose_along(
    image: Any, settings: Settings, fitted: Fitted | None = None, control: Control | None = None
) -> AlongChoice:
    """What ``along="auto"`` does, and why. ``settings.along`` is ignored. The cost does not grow with the image."""
    image, control = check_image(image, complex_too=True), control or Control()
    axes, fitted = label_axes(image.shape, settings.axes), replace(fitted or Fitted(), tuned=None)
    alone = make_plan(image, replace(settings, along=None), fitted, control)
    leaves_time = _is_scanners_time(settings) and "T" in long_letters(image.shape, axes)
    on_time = " Time is left out, since a scanner's series is analysed along it." * leaves_time
    candidates = _candidates(image.shape, axes, settings)
    if not candidates:
        return AlongChoice(alone, False, f"Slice by slice: there are no neighbours that this method can use.{on_time}")

    if fitted.noise is None:
        fitted = Fitted(alone.noise, on_this_image=True)
    plans = [make_plan(image, replace(settings, along=along), fitted, control) for along in candidates]
    noise = alone.noise
    if settings.fixed_by:
        noise = make_plan(image, replace(settings, along=None, method="mean", parameters={}), None, control).noise
    gains = _gains(alone, plans, image, noise, control)
    best = max(range(len(plans)), key=lambda index: gains[index])
    pays = gains[best] >= _WORTH_USING
    reason = _reason(candidates[best], gains[best]) + on_time
    return AlongChoice(plans[best] if pays else alone, pays, reason, gains[best])


def plan_job(
    image: Any, settings: Settings, fitted: Fitted | None, control: Control
) -> tuple[Plan, AlongChoice | None]:
    """As `make_plan`, for settings whose ``along`` may be "auto"."""
    if not is_auto(settings.along):
        return make_plan(image, settings, fitted, control), None
    choice = choose_along(image, settings, fitted, control)
    return choice.plan, choice
