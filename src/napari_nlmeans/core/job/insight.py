"""Questions about a plan that the workbench asks: how good is it, and why did a pixel come out as it did."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays.boxes import Box, grow, inside
from ..arrays.reading import Array
from ..filters.loading import load
from ..filters.tile import Tile
from ..methods.parts.weighted import WeightedMean
from ..methods.tuning import Trial
from ..noise.measure.sample import Sampler
from ..noise.model import ChannelNoise
from ..plan.plan import Plan
from ..threads.control import Control

_NEIGHBOURS = 6  # slices on either side, with which one slice of a 3-D search is judged


def _narrowed(sampler: Sampler, box: Box) -> Sampler | None:
    """The sampler for its part of a box, if it has any."""
    layout, parts = sampler.layout, {}
    for axis, (wanted, own) in enumerate(zip(box, sampler.within, strict=True)):
        part = slice(max(wanted.start, own.start), min(wanted.stop, own.stop))
        if part.start >= part.stop:
            return None
        if axis in layout.searched and part.stop - part.start == 1:
            (part,) = grow((part,), (_NEIGHBOURS,), (layout.shape[axis],))
        parts[axis] = own if axis == layout.series else part
    return sampler.part(parts)


def estimated_error(
    plan: Plan,
    image: Array,
    box: Box | None = None,
    *,
    noise: ChannelNoise | None = None,
    control: Control | None = None,
) -> float:
    """The mean squared error of the plan's result within a box, in the image's units, estimated without a reference.

    ``noise`` is needed for a plan that holds no model, as when ``h`` was given. NaN where there is no noise to go by.
    """
    settings = plan.settings
    models = (noise or plan.noise) if settings.fixed_by else plan.noise or noise
    on_pixel_values = bool(settings.fixed_by) or not settings.strength
    errors = []
    for channel, whole in enumerate(plan.samplers(image)):
        sampler = _narrowed(whole, box or plan.layout.everything)
        stage = plan.stage_for(models[channel] if models else None)
        if sampler is not None and stage.has_noise:
            frames = plan.context(channel).frames if plan.filters[channel].learns_from_series else 0
            trial = Trial(sampler, stage, plan.context(channel), plan.method.filter, control or Control(), frames)
            errors.append(trial.error(plan.filters[channel], on_pixel_values=on_pixel_values))
    return float(np.mean(errors)) if errors else math.nan


def window_weights(plan: Plan, image: Array, position: Sequence[int]) -> tuple[Box, NDArray[np.float64]]:
    """The weights, which sum to 1, that an `nlm` plan gives the search window of one pixel, and the window's box.

    They have the image's axes, with length 1 along S. Weights of mirrored positions count for the pixels mirrored.
    """
    layout = plan.layout
    colours = slice(0, layout.size("S") - plan.settings.alpha)
    pixel = tuple(colours if letter == "S" else slice(at, at + 1) for letter, at in layout.label(position))
    channel = layout.channel_of(pixel)
    stage, mean = plan.stages[channel], plan.filters[channel].apply
    if not isinstance(mean, WeightedMean):
        raise ValueError("Weights can be shown for the method 'nlm', at a strength above 0.")

    loaded = load(image, layout, pixel, plan.halos[channel])
    values, site = stage.enter(loaded.pixels, loaded.box)
    stable = stage.transform.forward(stage.cleaned(values, site)) / np.maximum(site.level, np.float32(1e-6))
    tile = Tile(stable, layout.pick(inside(pixel, loaded.box), slice(0, 1)))
    seen = tile.then(stage.whiten.forward.apply, mean.halo)

    weights = np.zeros(seen.shape)
    np.add.at(weights, np.ix_(*seen.sources(mean.search)), mean.weights(seen))
    window = grow(pixel, layout.spread(mean.search), layout.shape)
    window = tuple(slice(0, 1) if letter == "S" else part for letter, part in layout.label(window))
    return window, layout.from_tile(weights[grow(seen.core, mean.search, seen.shape)], window)
