"""Whether to use neighbouring slices or frames, as ``along="auto"`` decides it. Free of Qt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...core import ChannelNoise, methods
from ...core.threads.cancel import Cancel
from ...core.threads.control import Control
from ...core.workbench import Fitted, choose_along
from .job import Choice, Job
from .running import as_one_image, with_channels

_MOST_SHARE = 0.9  # beyond it, the error that is left is within the doubt about the noise level


class Advice(NamedTuple):
    along: str | None  # None for slice by slice
    reason: str
    decibels: float  # what neighbours would gain; NaN if they were not tried

    def words(self, *, ticked: bool) -> str:
        if ticked == bool(self.along):
            return self.reason
        if ticked:
            return "They are not advised here." if math.isnan(self.decibels) else "On a sample they help little."
        share = min(1 - 10 ** (-self.decibels / 10), _MOST_SHARE)
        return f"Slice by slice, as you chose. Neighbours would take away about {share:.0%} of the error that is left."


def _fits_a_plane(value: Any) -> bool:
    return not isinstance(value, tuple | list) or len(value) <= 2


def advice_for(channels: Sequence[Job], choice: Choice, cancel: Cancel) -> Advice:
    """For one layer, or for the channels of one image together."""
    # Widths that were given for three axes have no meaning in a plane.
    choice = replace(choice, parameters={name: v for name, v in choice.parameters.items() if _fits_a_plane(v)})

    def find() -> Advice:
        alone = [job if job.along is None else replace(job, along=None) for job in channels]
        settings, fitted = replace(alone[0].settings(choice)[0], along=None), Fitted()
        if not choice.fixed and methods()[choice.method].needs_noise:
            settings = replace(settings, noise=None) if len(alone) > 1 else settings  # each has its own
            noise = ChannelNoise(model for job in alone for model in job.fitted(cancel))
            fitted = Fitted(noise, on_this_image=True)
        if len(alone) > 1:
            settings = with_channels(settings)
        found = choose_along(as_one_image(alone), settings, fitted, Control(cancel=cancel))
        return Advice(found.along if found.uses_neighbours else None, found.reason, found.decibels)

    return channels[0].once(f"advice for {len(channels)} with {choice!r}", find, cancel)
