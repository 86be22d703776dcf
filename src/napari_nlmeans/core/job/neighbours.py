"""The offer to use neighbouring slices or frames, which the panels and the command line both make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays.axes import long_letters
from ..arrays.reading import Array
from ..description import duration
from ..engine.running import estimated_seconds
from ..methods.method import Method
from ..noise.model import ChannelNoise
from ..plan.plan import Plan
from ..threads.control import Control
from .insight import estimated_error

_NOTABLE_GAIN = 0.3  # dB; the two samples differ by about as much by chance
_SUREST_GAIN = 10  # dB; beyond it, the error that is left is within the doubt about the noise level
_NEIGHBOURS = {"TZ": "frames and slices", "T": "frames", "Z": "slices"}


def along_neighbours(shape: Sequence[int], axes: str, method: Method | None = None) -> str | None:
    """The search that uses the image's neighbours, as far as the method can. Frames come before slices."""
    long = long_letters(shape, axes)
    for along in ("TZYX", "TYX", "ZYX"):
        if set(along) <= long and (method is None or len(along) <= method.max_axes):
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
