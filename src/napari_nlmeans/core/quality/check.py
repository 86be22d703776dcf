"""A result's check of itself, on a sample of what was removed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays.axes import LARGE_JOB
from ..arrays.reading import Array
from ..noise.measure.sample import Sampler
from ..noise.measure.stack import best_axis
from ..noise.steps.stage import Stage
from ..plan.plan import Plan
from ..threads.cancel import Cancel
from .evidence import Sums
from .examine import SAMPLE, examine
from .findings import (
    DoubtfulFit,
    Finding,
    GrainRemoved,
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
_LEAST_FOR_SPOTS = 2**19
_COST, _COST_OF_SPOTS = 1000, 50  # nanoseconds per pixel
_SHARE_OF_TIME = 0.1  # of the filter's
_FULL_STRENGTH = 0.95  # under this, noise is meant to be left
_COARSE_GRAIN = 1.35  # pixels


def _doubts_of_fit(stage: Stage) -> list[Finding]:
    return [DoubtfulFit(stage.model.doubt)] if stage.model and stage.model.doubt else []


def _in_what_was_removed(plan: Plan, stage: Stage, sums: Sums, *, has_other_planes: bool) -> Iterator[Finding]:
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
    elif sums.took_most and stage.grain > _COARSE_GRAIN and not plan.noise_is_told and not has_other_planes:
        yield GrainRemoved()
    if sums.moved_light and not stage.transform.biased:  # a biased mean is meant to change, as the model says
        change = -sums.lost / sums.pixels * stage.transform.unit
        yield MeanMoved(change) if plan.dtype.kind == "f" or abs(change) > 0.5 else MeanRounded()


def _budgets(plan: Plan, is_shown: bool) -> tuple[int, int]:
    """Pixels per channel, for what was removed and for spots. Where nothing had to be measured and nobody reads the
    verdict, the check may add only a little to the filter's time."""
    nanoseconds = _SHARE_OF_TIME * math.prod(plan.layout.shape) / len(plan.channels) * plan.filters[0].cost
    was_measured = plan.noise and not plan.noise_is_told and not plan.settings.fixed_by
    removed = SAMPLE if was_measured else int(np.clip(nanoseconds / _COST, _LEAST_SAMPLE, SAMPLE))
    if is_shown:
        return removed, LARGE_JOB
    if removed < _SAMPLE_FOR_SPOTS:
        return removed, 0
    return removed, int(np.clip(nanoseconds / _COST_OF_SPOTS, _LEAST_FOR_SPOTS, LARGE_JOB))


def _in_channel(
    plan: Plan, stage: Stage, sampler: Sampler, result: Array, cancel: Cancel, is_shown: bool
) -> Iterator[Finding]:
    settings, sums, (for_removed, for_spots) = plan.settings, Sums(), _budgets(plan, is_shown)
    if settings.strength and not stage.idle:
        sums = examine(result, sampler, stage, cancel, for_removed)
        if stage.model is None and not plan.method.needs_noise:  # then nothing says how alike its neighbours may be
            sums = replace(sums, beside=0)
    has_other_planes = best_axis(sampler) is not None  # which the fit has asked
    yield from _doubts_of_fit(stage) or _in_what_was_removed(plan, stage, sums, has_other_planes=has_other_planes)
    if sums.pixels and for_spots and (lost := lost_light(sampler, result, settings.spacing, for_spots)):
        yield lost


def _verdict(by_channel: list[Iterable[Finding]]) -> Verdict:
    if len(by_channel) == 1:
        return Verdict(tuple(by_channel[0]))
    return Verdict(tuple(replace(each, channel=index) for index, found in enumerate(by_channel) for each in found))


def check_plan(plan: Plan) -> Verdict:
    """What is known without the result: the doubts of the noise fit."""
    return _verdict([_doubts_of_fit(stage) for stage in plan.stages])


def check_result(plan: Plan, image: Array, result: Array, cancel: Cancel, is_shown: bool = False) -> Verdict:
    """Judge a whole result on a bounded sample. ``result`` is any array that can be sliced."""
    channels = zip(plan.stages, plan.samplers(image), strict=True)
    return _verdict([_in_channel(plan, stage, sampler, result, cancel, is_shown) for stage, sampler in channels])


def with_limits(verdict: Verdict, plan: Plan, image: Array, cancel: Cancel) -> Verdict:
    """Also says what can be measured, which takes two more runs on a sample."""
    limits = {channel: limit_of(plan, channel, sampler, cancel) for channel, sampler in enumerate(plan.samplers(image))}
    named = [replace(limit, channel=index if len(limits) > 1 else None) for index, limit in limits.items() if limit]
    return replace(verdict, limits=tuple(named))
