"""Gathering the evidence on a result, from a bounded sample of slices that lie side by side."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays.boxes import Box
from ..arrays.reading import Array, read
from ..filters.loading import load
from ..filters.tile import Floats, Site
from ..noise.measure import stack
from ..noise.measure.sample import Sampler, constant_areas
from ..noise.model import NoiseModel
from ..noise.spectrum import is_strong
from ..noise.steps.stage import Stage
from ..threads.cancel import Cancel
from .evidence import Assumed, Sums, weigh

SAMPLE = 2**16  # pixels per channel
_SIDE = 80  # pixels
_PLANES = 2  # in a row


def _assumed(model: NoiseModel | None, sampler: Sampler, variance: Any, across: int | None) -> Assumed:
    if model is None:
        return Assumed(variance)
    letters = sampler.layout.axes
    down, along = (model.correlation.get(letters[axis], (0.0,)) for axis in sampler.plane)
    between = 0.0 if across is None else model.correlation.get(letters[across], (0.0,))[0]
    grain = model.enlarged * (2 if is_strong(down) and is_strong(along) else 1)
    beside = (1.0, 1.0) if model.enlarged > 1 else (down[0], along[0])
    return Assumed(variance, beside, between, grain)


def _cleaning_may_move_the_mean(model: NoiseModel) -> bool:
    return model.law.has_impulses or model.camera is not None or model.defects is not None or model.hot_pixels


def _outcome(result: Array, box: Box, stage: Stage, site: Site) -> Floats:
    """The result in a box, in the stage's units."""
    values = stage.layout.to_tile(read(result, box)).astype(np.float64)
    if stage.model is not None:
        values = stage.model.law.expected(values, np.maximum(site.level, 1e-6))  # a Rician floor is meant to go
    return np.clip((values - site.pivot) / stage.transform.unit, -1e30, 1e30).astype(np.float32)


def examine(result: Array, channel: Sampler, stage: Stage, cancel: Cancel, budget: int = SAMPLE) -> Sums:
    """The evidence on one channel of a result, in the stage's units."""
    sampler = channel.by_planes()
    if sampler is None:
        return Sums()
    stage = replace(stage, layout=sampler.layout, shifts=None)
    layout, model, across = sampler.layout, stage.model, stack.best_axis(sampler)
    side = min(_SIDE, math.isqrt(budget)) * (model.enlarged if model else 1)
    sizes = sampler.square_crop(side)
    if across is not None:
        sizes[across] = _PLANES

    sums = Sums()
    for box, _, in_mask in itertools.islice(sampler.blocks(sizes), 8 * budget // int(np.prod(sizes)) + 1):
        loaded = load(sampler.image, layout, box, fills=stage.fills)
        raw, site = stage.enter(loaded.pixels, box)
        noisy = stage.cleaned(raw.copy(), site)
        counted = np.broadcast_to(site.level > 0, raw.shape).copy()
        if model is not None and not stage.has_empty_areas:
            counted &= ~constant_areas(raw.reshape(-1, *raw.shape[3:]), rows=False).reshape(raw.shape)
        if loaded.gaps is not None:
            counted &= ~loaded.gaps
        if in_mask is not None:
            counted &= layout.to_tile(in_mask)
        if not counted.any():
            continue
        cancel.check()
        outcome = _outcome(result, box, stage, site)
        counted &= np.isfinite(outcome)
        if model and _cleaning_may_move_the_mean(model):
            raw = noisy
        variance = np.broadcast_to(np.square(stage.transform.deviation(outcome) * site.level), raw.shape)
        zero = np.float32(site.pivot / stage.transform.unit)
        for sample in range(raw.shape[1]):
            planes = np.s_[:, sample, 0]
            assumed = _assumed(model, sampler, variance[planes], across)
            before, clean, after = (values[planes].astype(np.float64) + zero for values in (raw, noisy, outcome))
            sums += weigh(before, clean, after, counted[planes], assumed)
        if sums.pixels >= budget:
            break
    return sums
