"""A result's check of itself, on a sample of what was removed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays.reading import Array
from ..noise.measure.sample import Sampler
from ..noise.request import NoiseRequest
from ..noise.steps.stage import Stage
from ..plan.plan import Plan
from ..threads.cancel import Cancel
from .evidence import Sums
from .examine import SAMPLE, examine
from .findings import (
    DoubtfulFit,
    Finding,
    MeanMoved,
    MeanRounded,
    NoiseOverrated,
    NoiseUnderrated,
    StructureRemoved,
    Verdict,
)
from .limits import limit_of
from .photometry.sampled import lost_light

_LEAST_SAMPLE, _SAMPLE_FOR_SPOTS = 2**12, 2**15  # pixels per channel
_COST, _SHARE_OF_TIME = 1000, 0.1  # nanoseconds per pixel, and of the filter's time
_FULL_STRENGTH = 0.95  # under this, noise is meant to be left
_PHOTONS_FOR_SPOTS = 3  # in a dark pixel


def _doubts_of_fit(stage: Stage) -> list[Finding]:
    return [DoubtfulFit(stage.model.doubt)] if stage.model and stage.model.doubt else []


def _in_what_was_removed(plan: Plan, stage: Stage, sums: Sums) -> Iterator[Finding]:
    settings = plan.settings
    is_full_strength = settings.strength >= _FULL_STRENGTH and not settings.preserve
    if plan.noise_is_told and stage.has_noise and sums.noise_was_overrated:
        yield NoiseOverrated(sums.found_share)
    elif sums.took_structure:
        yield StructureRemoved(
            settings.fixed_by,
            by_given_noise=plan.noise_is_told and settings.strength <= 1,
            by_baseline=plan.method.family == "baseline",
        )
    elif sums.noise_is_left and stage.has_noise and is_full_strength and plan.noise_is_told:
        yield NoiseUnderrated()
    if sums.moved_light and not stage.transform.biased:  # a biased mean is meant to change, as the model says
        change = -sums.lost / sums.pixels * stage.transform.unit
        yield MeanMoved(change) if plan.dtype.kind == "f" or abs(change) > 0.5 else MeanRounded()


def _can_show_spots(stage: Stage) -> bool:
    """Single photons, impulses and the grains of enlarged noise look like spots, and are meant to go. A time-lapse is
    searched in its mean, which has more photons."""
    model = stage.model
    if model is None:  # the smoothing was set by hand
        return False
    return (
        model.law.typical_photons * stage.layout.size("T") >= _PHOTONS_FOR_SPOTS
        and not model.law.has_impulses
        and model.enlarged == 1
    )


def _budget(plan: Plan) -> int:
    """Pixels per channel. Where nothing had to be measured, the check may add only a little to the filter's time."""
    if plan.noise and not plan.noise_is_told and not plan.settings.fixed_by:
        return SAMPLE
    nanoseconds = math.prod(plan.layout.shape) / len(plan.channels) * plan.filters[0].cost
    return int(np.clip(nanoseconds * _SHARE_OF_TIME / _COST, _LEAST_SAMPLE, SAMPLE))


def _in_channel(plan: Plan, stage: Stage, sampler: Sampler, result: Array, cancel: Cancel) -> Iterator[Finding]:
    settings, sums, budget = plan.settings, Sums(), _budget(plan)
    if settings.strength and not stage.idle:
        sums = examine(result, sampler, stage, cancel, budget)
        if stage.model is None and not plan.method.needs_noise:  # then nothing says how alike its neighbours may be
            sums = replace(sums, beside=0)
    yield from _doubts_of_fit(stage) or _in_what_was_removed(plan, stage, sums)

    is_microscopy = NoiseRequest().on(settings.modality).hot_pixels  # as far as the file says
    if sums.pixels and budget >= _SAMPLE_FOR_SPOTS and is_microscopy and _can_show_spots(stage):
        lost = lost_light(sampler, result, settings.spacing)
        if lost and lost.width < (settings.preserve or math.inf):
            yield lost


def _verdict(by_channel: list[Iterable[Finding]]) -> Verdict:
    if len(by_channel) == 1:
        return Verdict(tuple(by_channel[0]))
    return Verdict(tuple(replace(each, channel=index) for index, found in enumerate(by_channel) for each in found))


def check_plan(plan: Plan) -> Verdict:
    """What is known without the result: the doubts of the noise fit."""
    return _verdict([_doubts_of_fit(stage) for stage in plan.stages])


def check_result(plan: Plan, image: Array, result: Array, cancel: Cancel) -> Verdict:
    """Judge a whole result on a bounded sample. ``result`` is any array that can be sliced."""
    channels = zip(plan.stages, plan.samplers(image), strict=True)
    return _verdict([_in_channel(plan, stage, sampler, result, cancel) for stage, sampler in channels])


def with_limits(verdict: Verdict, plan: Plan, image: Array, cancel: Cancel) -> Verdict:
    """Also says what can be measured, which takes two more runs on a sample."""
    limits = {channel: limit_of(plan, channel, sampler, cancel) for channel, sampler in enumerate(plan.samplers(image))}
    named = [replace(limit, channel=index if len(limits) > 1 else None) for index, limit in limits.items() if limit]
    return replace(verdict, limits=tuple(named))
