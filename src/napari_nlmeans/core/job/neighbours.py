"""The offer to use neighbouring slices or frames, which the panels and the command line both make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays.reading import Array
from ..engine.running import estimated_seconds
from ..methods.method import Method
from ..noise.model import ChannelNoise
from ..plan.plan import Plan
from ..threads.control import Control
from .insight import estimated_error

_NOTABLE_GAIN = 0.3  # dB; the two samples differ by about as much by chance
_SUREST_GAIN = 10  # dB; beyond it, the error that is left is within the doubt about the noise level
_NEIGHBOURS = {"TZ": "frames and slices", "T": "frames", "Z": "slices"}


def duration(seconds: float) -> str:
    if seconds < 1:
        return "under 1 s"
    if seconds < 90:
        return f"about {seconds:.0f} s"
    minutes = seconds / 60
    if minutes < 90:
        return f"about {minutes:.0f} min"
    return f"about {minutes / 60:.0f} h"


def _long_axes(shape: Sequence[int], axes: str) -> str:
    return "".join(letter for letter, length in zip(axes, shape, strict=True) if length > 1)


def is_unnamed_stack(shape: Sequence[int], axes: str) -> bool:
    """Whether planes are stacked along one axis, of which only the user knows if it is time or depth."""
    long_axes = set(_long_axes(shape, axes))
    return axes.count("Q") == 1 and set("QYX") <= long_axes and not set("TZ") & long_axes


def named_stack(axes: str, letter: str) -> str:
    """The axes with the unnamed one called T or Z. An axis of length 1 that had this letter gives it up."""
    return axes.translate({ord("Q"): letter, ord(letter): "Q"})


def along_neighbours(shape: Sequence[int], axes: str, method: Method | None = None) -> str | None:
    """The search that uses the image's neighbours, as far as the method can. Frames come before slices."""
    long_axes = set(_long_axes(shape, axes))
    for along in ("TZYX", "TYX", "ZYX"):
        if set(along) <= long_axes and (method is None or len(along) <= method.max_axes):
            return along
    return None


def neighbours_in(along: str) -> str | None:
    """What a search uses beside the plane, in words, if anything."""
    return _NEIGHBOURS.get("".join(letter for letter in "TZ" if letter in along))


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


def estimated_gain(
    alone: Plan, together: Plan, image: Array, *, noise: ChannelNoise | None = None, control: Control | None = None
) -> Gain:
    """Of a plan with neighbours over one that goes slice by slice. Its cost does not grow with the image.

    ``noise`` is as for `estimated_error`.
    """
    control = control or Control()
    before, after = (estimated_error(plan, image, noise=noise, control=control) for plan in (alone, together))
    decibels = 10 * math.log10(before / after) if before > 0 and after > 0 else math.nan
    control.cancel.check()
    return Gain(decibels, estimated_seconds(together, image))
