"""What the step that gives back must know of the whole image, and no tile shows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays.boxes import with_part
from ..arrays.chunk_cache import with_cached_chunks
from ..arrays.reading import Array, read, working_type
from ..methods.parts.pieces import sample_pieces
from ..methods.parts.standing_out import WARY, Shape, Thresholds, thresholds_for
from ..noise.measure.sample import Sampler
from ..noise.steps.stage import Stage
from ..plan.plan import Plan, StackMean
from ..threads.cancel import Cancel

_SAMPLE = 2**19  # pixels. In fewer, the count of rare events is much a matter of luck.
_LARGEST_FRAME = 2**23  # pixels, with its slices and channels
_MOST_READ = 2**28  # pixels. Of a longer stack, evenly spread frames are taken.


def with_evidence(plan: Plan, image: Array, sources: list[Sampler], cancel: Cancel) -> Plan:
    """How abundant faint objects are, and the mean of a time-lapse."""
    thresholds = tuple(_thresholds(*pair, plan.box_shape) for pair in zip(sources, plan.stages, strict=True))
    return replace(plan, thresholds=thresholds, stack_mean=_stack_mean(plan, image, cancel))


def _thresholds(sampler: Sampler, stage: Stage, shape: Shape) -> Thresholds:
    source = sampler if shape.depth else sampler.by_planes()
    if source is None or not stage.has_noise:
        return WARY
    stage = replace(stage, layout=source.layout, shifts=None)
    return thresholds_for(sample_pieces(source, stage, _SAMPLE), stage, shape)


def _stack_mean(plan: Plan, image: Array, cancel: Cancel) -> StackMean | None:
    """None if a tile holds the whole length anyway, the specimen moves, or the mean would be too large to keep."""
    layout, axis = plan.layout, plan.stack_axis
    if axis is None or plan.shifts is not None:
        return None
    if layout.axes[axis] == "Z" or layout.shape[axis] <= plan.tile_shape[axis]:
        return None
    shape = [1 if each == axis else length for each, length in enumerate(layout.shape)]
    if math.prod(shape) > _LARGEST_FRAME:
        return None
    count = min(layout.shape[axis], _MOST_READ // math.prod(shape))
    image, total = with_cached_chunks(image), np.zeros(shape)
    for frame in np.linspace(0, layout.shape[axis] - 1, count).round().astype(int):
        cancel.check()
        with np.errstate(invalid="ignore"):  # a pixel that is ever missing is missing from the mean
            total += read(image, with_part(layout.everything, axis, slice(frame, frame + 1)))
    return StackMean((total / count).astype(working_type(image.dtype)), count)
