"""Comparing plans with no noise model, by how well their results predict planes that they have not seen.

Every other plane of a sample is denoised, and compared with the mean of the two left out beside it. Where the scene
itself changes from plane to plane, that counts as error for every plan. So a gain that is found here is surely there,
and the true one is often larger.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.boxes import extent
from ..arrays.reading import Array
from ..engine.running import run
from ..noise.measure.sample import Sampler
from ..noise.model import ChannelNoise
from ..plan.plan import Fitted, Plan
from ..threads.control import Control
from .planning import make_plan

_LEAST_PLANES = 16
_PLANES, _SLICES = 96, 8  # of a crop: along the axis that is held out, and along Z beside it
_SIDE = 48  # pixels
_CROPS, _MOST_TRIES = 2, 8
_LEAST_ERROR = 0.02  # of the noise's variance, which so few pixels tell no better


def _on_a_crop(plan: Plan, channel: int, crop: NDArray[Any], control: Control) -> NDArray[Any]:
    """With the plan's noise and tuning, less what belongs to places in the whole image."""
    models = [plan.noise[channel]] if plan.noise else []
    noise = ChannelNoise(replace(each, level_map=(), plane_shape=(), camera=None, trends=()) for each in models)
    settings = replace(plan.settings, dtype=None, alpha=False)
    return run(make_plan(crop, settings, Fitted(noise or None, (plan.tuned[channel],)), control), crop, None, control)


def _errors_in(plans: Sequence[Plan], channel: int, sampler: Sampler, axis: int, control: Control) -> NDArray[Any]:
    """The sums of squared errors: the noise's own, and then each plan's."""
    layout = sampler.layout
    wanted = {**dict.fromkeys(layout.searched, _SLICES), **dict.fromkeys(sampler.plane, _SIDE), axis: _PLANES}
    lengths = enumerate(extent(sampler.within))
    sizes = [length if layout.axes[each] == "S" else min(length, wanted.get(each, 1)) for each, length in lengths]
    sizes[axis] -= sizes[axis] % 2
    tries = itertools.islice(sampler.blocks(sizes), _MOST_TRIES)
    crops = ((block, in_mask) for _, block, in_mask in tries if block.min() != block.max())

    def planes(values: NDArray[Any], part: slice) -> NDArray[Any]:
        return values[(slice(None),) * axis + (part,)]

    sums = np.zeros(1 + len(plans))
    for block, in_mask in itertools.islice(crops, _CROPS):
        seen, unseen = planes(block, np.s_[::2]), planes(block, np.s_[1::2]).astype(np.float64)
        between = (planes(unseen, np.s_[:-1]) + planes(unseen, np.s_[1:])) / 2
        results = [seen, *(_on_a_crop(plan, channel, seen, control) for plan in plans)]
        with np.errstate(invalid="ignore"):
            squares = np.array([np.square(planes(result, np.s_[1:]) - between) for result in results])
        judged = np.isfinite(squares).all(axis=0) & (True if in_mask is None else planes(in_mask, np.s_[2::2]))
        sums += squares[:, judged].sum(axis=1)
    return sums - sums[0] / 3  # the mean of two planes has half a plane's noise, and so a third of their difference's


def held_out_gain(alone: Plan, together: Plan, image: Array, control: Control) -> float:
    """In decibels, as the mean over the channels. NaN for a stack that is too short."""
    layout = together.layout
    axis = layout.searched[0] if layout.series is None else layout.series
    if len(layout.searched) < 3 or layout.shape[axis] < _LEAST_PLANES or together.sigma_map is not None:
        return math.nan
    gains = []
    for channel, sampler in enumerate(together.samplers(image)):
        noise, *errors = _errors_in([alone, together], channel, sampler, axis, replace(control, progress=None))
        if noise > 0:
            before, after = np.maximum(errors, 0) + _LEAST_ERROR * noise
            gains.append(10 * math.log10(before / after))
    return float(np.mean(gains)) if gains else math.nan
