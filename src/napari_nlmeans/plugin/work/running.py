"""Running plans on layers, into memory or onto disk. Free of Qt."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import io
from ...core import ChannelNoise
from ...core.arrays.boxes import Box
from ...core.arrays.chunk_cache import with_cached_chunks
from ...core.arrays.reading import check_image, read
from ...core.threads.control import Control
from ...core.workbench import Fitted, Plan, Settings, Verdict, carry_out, make_plan
from ...recipe import Recipe
from ..layers.axes import RECIPE_KEY
from ..layers.files import record_of, viewable
from ..layers.source import Source
from .job import Job

_SAMPLED_PLANES, _SAMPLED_SIDE = 8, 2048  # at most, for a display range
_EXTREMES = 0.0005  # the share of the pixels at either end that a display range leaves out
_LEAST_FILL = 0.4  # of the raw layer's display range; a result that uses less looks black, or flat


class Made(NamedTuple):
    """One layer's result."""

    job: Job
    plan: Plan
    data: Any  # an array, or a pyramid's levels
    span: tuple[float, float]  # of its values, without the extremes
    removed_sigma: float

    def display_range(self, raw: tuple[float, float]) -> tuple[float, float]:
        """The raw layer's, unless the result would look black or flat in it."""
        (low, high), (least, most) = self.span, raw
        is_faint = high > low and min(high, most) - max(low, least) < _LEAST_FILL * (most - least)
        return self.span if is_faint and not self.job.source.state["rgb"] else raw


class _Channels:
    """Arrays of one shape, read and written as one with a first axis of channels."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self._arrays = arrays
        self.shape, self.dtype = (len(arrays), *arrays[0].shape), np.dtype(arrays[0].dtype)

    def __getitem__(self, box: Box) -> Any:
        return np.stack([read(array, box[1:]) for array in self._arrays[box[0]]])


class _WritableChannels(_Channels):
    @property
    def chunks(self) -> tuple[int, ...]:
        return (1, *self._arrays[0].chunks)

    def __setitem__(self, box: Box, values: Any) -> None:
        for array, own in zip(self._arrays[box[0]], values, strict=True):
            array[box[1:]] = own


def as_one_image(channels: Sequence[Job]) -> Any:
    arrays = [check_image(job.source.array) for job in channels]
    return arrays[0] if len(arrays) == 1 else _Channels(list(map(with_cached_chunks, arrays)))


def with_channels(settings: Settings) -> Settings:
    """For several layers `as_one_image`, from those of the first."""
    return replace(settings, axes=f"C{settings.axes}", spacing=settings.spacing and (None, *settings.spacing))


def _joint_plan(plans: Sequence[Plan], image: _Channels, mask: Any, control: Control) -> Plan:
    """As for a file that has these channels: what stands out in one is then kept in the others, and so are ratios."""
    settings = replace(with_channels(plans[0].settings), mask=mask)
    models = [model for plan in plans for model in plan.noise or ()]
    fitted = Fitted(
        ChannelNoise(models) if models else None,
        tuple(tuned for plan in plans for tuned in plan.tuned),
        on_this_image=not any(plan.noise_is_told for plan in plans),
    )
    return make_plan(image, settings, fitted, Control(cancel=control.cancel))


def _record_for(source: Source, plan: Plan) -> io.Record:
    metadata = {**source.state["metadata"], RECIPE_KEY: Recipe.from_plan(plan, source.subject).to_dict()}
    return record_of(source.array, {**source.state, "metadata": metadata}, source.axes)


def _opened(path: Path, source: Source) -> Any:
    record = io.read(path, lazy=True)[0]
    levels = [viewable(level, source.axes) for level in (record.array, *record.levels)]
    return levels if len(levels) > 1 else levels[0]


def _sample(source: Source, array: Any) -> Any:
    """The middle of a few planes that are spread over the stack."""
    shape = source.shape[: source.ndim]
    middle = [slice(max(n - _SAMPLED_SIDE, 0) // 2, (n + _SAMPLED_SIDE) // 2) for n in shape[-2:]]
    colours = [slice(0, 3)] * (len(source.shape) - source.ndim)
    places = np.unique(np.linspace(0, np.prod(shape[:-2]) - 1, _SAMPLED_PLANES + 2)[1:-1].round().astype(int))
    planes = [[slice(i, i + 1) for i in np.unravel_index(place, shape[:-2])] for place in places]
    return np.concatenate([read(array, (*plane, *middle, *colours)).ravel() for plane in planes])


def _made(job: Job, plan: Plan, data: Any) -> Made:
    source = job.source
    raw, result = _sample(source, source.array), _sample(source, data[0] if isinstance(data, list) else data)
    known = np.isfinite(raw) & np.isfinite(result)
    if not known.any():
        return Made(job, plan, data, (0.0, 0.0), 0.0)
    raw, result = raw[known], result[known].astype(np.float64)
    low, high = map(float, np.quantile(result, (_EXTREMES, 1 - _EXTREMES)))
    return Made(job, plan, data, (low, high), float(np.std(raw - result)))


def run_together(
    jobs: Sequence[Job], plans: Sequence[Plan], paths: Sequence[Path], control: Control
) -> tuple[list[Made], Verdict]:
    """Of one layer, or of the channels of one image. With paths, each is streamed to its OME-Zarr and is lazy."""
    sources = [job.source for job in jobs]
    with ExitStack() as files:
        outs = [
            files.enter_context(io.create(path, _record_for(source, plan), plan.dtype, check=control.cancel.check))
            for path, source, plan in zip(paths, sources, plans, strict=bool(paths))
        ]
        if len(jobs) == 1:
            result = carry_out(plans[0], sources[0].array, outs[0] if outs else None, control)
            pixels = [result.pixels]
        else:
            image = as_one_image(jobs)
            plan = _joint_plan(plans, image, jobs[0].mask, control)
            result = carry_out(plan, image, _WritableChannels(outs) if outs else None, control)
            pixels = [] if outs else list(result.pixels)
    if paths:
        pixels = list(map(_opened, paths, sources))
    return list(map(_made, jobs, plans, pixels)), result.verdict
