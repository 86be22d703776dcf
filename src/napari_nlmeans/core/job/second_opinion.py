"""Before a verdict blames the noise that was given, the noise is measured."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import filterfalse

import numpy as np

from ..arrays.reading import Array
from ..noise.measure.fit import fit_channel
from ..noise.measure.sample import Sampler
from ..noise.request import NoiseRequest
from ..plan.plan import Plan
from ..quality.check import check_result
from ..quality.findings import Finding, LostLight, NoiseOverrated, NoiseUnderrated, StructureRemoved, Verdict
from ..threads.cancel import Cancel
from ..threads.control import Control

_SAME_VARIANCE = 1.3  # a factor, which is 14% in the standard deviation


def _agrees_with_a_fit(plan: Plan, channel: int, sampler: Sampler, cancel: Cancel) -> bool:
    """The variance counts with the area of its grains, so white noise does not pass for correlated noise."""
    given = plan.stages[channel]
    assert given.model is not None
    request = NoiseRequest(given.model.kind) if given.model.law.of_magnitudes else NoiseRequest()
    fit = fit_channel(sampler, request.on(plan.settings.modality), Control(1, cancel=cancel))
    if not len(fit.intensities) or fit.model.silent:
        return False
    measured = fit.model.variance(fit.intensities) * plan.stage_for(fit.model).grain ** 2
    ratio = np.median(given.model.variance(fit.intensities) * given.grain**2 / measured)
    return bool(ratio > 0 and abs(math.log(ratio)) < math.log(_SAME_VARIANCE))


def _blames_the_noise(finding: Finding) -> bool:
    is_suspected = isinstance(finding, StructureRemoved) and finding.by_given_noise
    return is_suspected or isinstance(finding, NoiseOverrated | NoiseUnderrated)


def confirmed(verdict: Verdict, plan: Plan, image: Array, result: Array, cancel: Cancel) -> Verdict:
    """Channels whose given noise is what a fit finds are judged as if it had been measured."""
    blamed = {each.channel or 0 for each in verdict.findings if _blames_the_noise(each)}
    if not blamed or plan.sigma_map is not None:
        return verdict
    sources = plan.samplers(image)
    cleared = {channel for channel in blamed if _agrees_with_a_fit(plan, channel, sources[channel], cancel)}
    if not cleared:
        return verdict
    as_measured = check_result(replace(plan, noise_is_told=False), image, result, cancel)

    def is_judged_again(finding: Finding) -> bool:
        return (finding.channel or 0) in cleared and not isinstance(finding, LostLight)

    findings = [*filter(is_judged_again, as_measured.findings), *filterfalse(is_judged_again, verdict.findings)]
    return replace(verdict, findings=tuple(sorted(findings, key=lambda each: each.channel or 0)))
