"""A result's check of itself, on a sample of what was removed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.boxes import Box
from ..arrays.reading import Array, read
from ..description import figure
from ..filters.tile import Floats
from ..noise.evidence import Sums
from ..noise.measure.examine import by_planes, examine
from ..noise.measure.sample import Sampler, samplers
from ..noise.request import NoiseRequest
from ..noise.steps.stage import Stage
from ..noise.steps.step import Site
from ..plan.plan import Plan
from ..threads.cancel import Cancel
from .photometry.sampled import lost_light

_SAMPLE = 2**16  # pixels per channel
_BY_HAND_SAMPLE = 2**12  # smoothing that was set by hand is meant to be quick, and is checked for gross faults only
_FULL_STRENGTH = 0.95  # under this, noise is meant to be left
_PHOTONS_FOR_SPOTS = 3  # in a dark pixel
STRUCTURE_REMOVED = "Structure was removed along with the noise."


class DenoisingWarning(UserWarning):
    """The result failed its own check. The message says what was found, and what to try.

    Examples
    --------
    >>> import warnings
    >>> import napari_nlmeans as nlm
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", nlm.DenoisingWarning)  # stop a script at a doubtful result
    """


@dataclass(frozen=True)
class Verdict:
    doubts: tuple[str, ...] = ()  # each in whole sentences, with what to try
    offered_width: float | None = None  # for `preserve`, if spots lost light

    @classmethod
    def before_run(cls, plan: Plan) -> Verdict:
        """What is known without the result: the doubts of the noise fit."""
        return cls.of([[stage.model.doubt] if stage.model and stage.model.doubt else [] for stage in plan.stages])

    @classmethod
    def of(cls, by_channel: list[list[str]]) -> Verdict:
        if len(by_channel) == 1:
            return cls(tuple(by_channel[0]))
        return cls(tuple(f"Channel {index}: {doubt}" for index, doubts in enumerate(by_channel) for doubt in doubts))

    @property
    def passed(self) -> bool:
        return not self.doubts

    def describe(self) -> str:
        return " ".join(self.doubts) or "The check of what was removed found nothing wrong."


def evidence_on(
    result: Array, sampler: Sampler, stage: Stage, cancel: Cancel | None = None, budget: int = _SAMPLE
) -> Sums:
    """The evidence on one channel of a result."""
    planes = by_planes(sampler)
    if planes is None:
        return Sums()
    stage = replace(stage, layout=planes.layout)

    def outcome(box: Box, _: Floats, site: Site) -> Floats:
        if cancel:
            cancel.check()
        values, unit = planes.layout.to_tile(read(result, box)).astype(np.float64), stage.transform.unit
        if stage.model is not None:
            values = stage.model.law.expected(values, np.maximum(site.level, 1e-6))  # a Rician floor is meant to go
        return np.clip((values - site.pivot) / unit, -1e30, 1e30).astype(np.float32)

    return examine(planes, stage, outcome, budget)


def _doubts(plan: Plan, stage: Stage, sums: Sums) -> Iterator[str]:
    settings, model = plan.settings, stage.model
    is_full_strength = settings.strength >= _FULL_STRENGTH and not settings.preserve
    if model is not None and model.doubt:
        yield model.doubt
        return
    if plan.noise_is_told and stage.has_noise and sums.noise_was_overrated:
        yield (
            f"The noise that was given is too high: flat areas hold about {sums.found_share:.0%} of it, so detail may "
            "be lost. Leave sigma out, or the noise model, to have the noise measured."
        )
    elif sums.took_structure:
        if settings.fixed_by:
            advice = f"Lower {settings.fixed_by}."
        elif plan.noise_is_told and settings.strength <= 1:
            advice = "The noise that was given may be too high. Leave sigma out, or the noise model."
        elif plan.method.family == "baseline":
            advice = "Lower the strength, or choose method='auto'."
        else:
            advice = "Lower the strength, and look at what was removed."
        yield f"{STRUCTURE_REMOVED} {advice}"
    elif sums.noise_is_left and stage.has_noise and is_full_strength and plan.noise_is_told:
        yield (
            "Much of the noise is left: the noise that was given is too low. Leave sigma out, or the noise model, to "
            "have the noise measured."
        )
    if stage.transform.biased:  # the mean is meant to change, by as much as the model says
        return
    if sums.moved_light and (plan.dtype.kind == "f" or abs(sums.lost) * stage.transform.unit > 0.5 * sums.pixels):
        change = figure(-sums.lost / sums.pixels * stage.transform.unit)
        yield f"The mean intensity changed by {change}. Name the kind of noise, or choose another method."
    elif sums.moved_light:
        yield "Rounding to whole numbers has moved the mean intensity. Choose a float type for the result."


def _can_show_spots(stage: Stage) -> bool:
    """Single photons, impulses and the grains of enlarged noise look like spots, and are meant to go."""
    model = stage.model
    if model is None:  # the smoothing was set by hand
        return False
    return model.law.typical_photons >= _PHOTONS_FOR_SPOTS and not model.law.has_impulses and model.enlarged == 1


def check_result(plan: Plan, image: Array, result: Array, cancel: Cancel | None = None) -> Verdict:
    """Judge a whole result on a bounded sample. ``result`` is any array that can be sliced."""
    by_channel, widths = [], []
    is_microscopy = NoiseRequest().on(plan.settings.modality).hot_pixels  # as far as the file says
    budget = _BY_HAND_SAMPLE if plan.settings.fixed_by else _SAMPLE
    for sampler, stage in zip(samplers(image, plan.layout, plan.mask, plan.settings.alpha), plan.stages, strict=True):
        sums = (
            Sums() if stage.idle or not plan.settings.strength else evidence_on(result, sampler, stage, cancel, budget)
        )
        doubts = list(_doubts(plan, stage, sums))
        lost = lost_light(sampler, result) if sums.pixels and is_microscopy and _can_show_spots(stage) else None
        if lost and lost.width < (plan.settings.preserve or math.inf):
            widths.append(lost.width)
            doubts.append(
                f"Faint spots kept only {lost.kept:.0%} of their light. To measure them, set preserve={lost.width:g}."
            )
        by_channel.append(doubts)
    return replace(Verdict.of(by_channel), offered_width=min(widths, default=None))
