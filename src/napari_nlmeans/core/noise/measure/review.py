"""A trial run of a fitted model on a sample, which corrects it. Where doubt remains, less is removed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays.boxes import Box
from ...filters.linear import blur
from ...filters.tile import Filter, Floats, Tile, add_margins
from ..evidence import Sums
from ..model import NoiseModel
from ..steps.stage import Stage
from ..steps.step import Site, compose
from .examine import by_planes, examine
from .sample import Sampler

_SAMPLE = 2**15  # pixels
_LOWER, _HIGHER = 0.7, 1.3  # factors on the noise's standard deviation
_MOST_STEPS = 3
_ONLY_NOISE = 1.3  # a local energy up to this is taken for noise
HIDDEN = (
    "The noise could not be told from the image's fine structure, so little was removed. If you know its level, give "
    "that; or choose a mask on an even area to measure it there."
)


def _probe() -> Filter:
    """Lee's filter: quick, and like any method it removes what the model's noise explains, and no more."""
    smooth, around = blur((0, 1.2, 1.2)), blur((0, 2, 2))
    passed = 0.83  # of white noise's variance, by what the first blur removes

    def apply(tile: Tile) -> Floats:
        detail = tile.then(smooth.complement().apply, around.halo)
        energy = around.apply(detail.holding(np.square(np.clip(detail.data, -1e9, 1e9)))) / passed
        return tile.crop() - detail.crop() * np.square(_ONLY_NOISE / np.maximum(energy, _ONLY_NOISE))

    return Filter(apply, add_margins(smooth.halo, around.halo), cost=10)


def _trial(model: NoiseModel, sampler: Sampler) -> Sums:
    stage = Stage(model, sampler.layout)

    def outcome(_: Box, noisy: Floats, site: Site) -> Floats:
        return compose(stage.filtering, _probe(), site).apply(replace(Tile.whole(noisy), origin=site.origin))

    return examine(sampler, stage, outcome, _SAMPLE)


def scaled(model: NoiseModel, factor: float) -> NoiseModel:
    """With this factor on the standard deviation, and no level that is measured anew on each tile."""
    curve = tuple((intensity, variance * factor**2) for intensity, variance in model.curve)
    return replace(model, sigma=model.sigma * factor, gain=model.gain * factor**2, curve=curve, uneven=0.0)


def reviewed(model: NoiseModel, sampler: Sampler, *, may_rescale: bool) -> NoiseModel:
    planes = by_planes(sampler)
    if planes is None or model.silent:
        return model
    sums = _trial(model, planes)
    if sums.moved_light and model.hot_pixels:  # then they are the signal
        model = replace(model, hot_pixels=False, impulse=0.0)
    if not may_rescale or model.doubt:
        return model

    if sums.took_lasting_structure:  # the probe blurs edges whatever the model, so they are left to the final check
        for _ in range(_MOST_STEPS):
            model = scaled(model, _LOWER)
            sums = _trial(model, planes)
            if not sums.took_lasting_structure:
                break
        return replace(model, doubt=HIDDEN) if sums.took_lasting_structure or sums.noise_is_left else model

    # What is left is noise only if it can go without any structure, and then goes almost entirely.
    raised, raised_sums = model, sums
    for _ in range(_MOST_STEPS - 1):
        if not raised_sums.noise_is_left:
            break
        raised = scaled(raised, _HIGHER)
        raised_sums = _trial(raised, planes)
    return raised if raised_sums.is_only_noise else model
