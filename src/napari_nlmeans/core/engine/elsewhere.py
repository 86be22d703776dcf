"""Where objects stand out of raw data that a tile does not hold: its other channels, and the whole stack's mean."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays.boxes import Box, with_part
from ..arrays.reading import Array
from ..filters.loading import load
from ..filters.tile import Floats, Site, Tile
from ..methods.parts.standing_out import Shape, found_in
from ..noise.steps.stage import Stage
from ..plan.plan import NEAR_CHANNELS, Plan


def _raw(stage: Stage, shape: Shape, image: Array, box: Box) -> Tile:
    loaded = load(image, stage.layout, box, fills=stage.fills)
    values, site = stage.enter(loaded.pixels, box)
    if loaded.gaps is not None:
        site = replace(site, level=site.level * shape.beside_gaps(loaded.gaps))
    return replace(Tile.whole(stage.cleaned(values, site)), origin=site.origin, site=site)


def with_objects_found_elsewhere(site: Site, plan: Plan, image: Array, box: Box) -> Site:
    """``box`` is all that the tile has loaded."""
    layout, own, shape = plan.layout, plan.layout.channel_of(box), plan.box_shape
    found: tuple[Floats, ...] = ()
    for channel in plan.channels:
        if 0 < abs(channel - own) <= NEAR_CHANNELS and plan.stages[channel].has_noise:
            other = with_part(box, layout.axes.index("C"), slice(channel, channel + 1))
            stage = plan.stages[channel]
            more = found_in(_raw(stage, shape, image, other), stage, shape, plan.thresholds_of(channel))
            found = tuple(map(np.maximum, found, more)) if found else more
    site = replace(site, in_other_channels=found)
    if plan.stack_mean is None or plan.stack_axis is None:
        return site
    mean, frames = plan.stack_mean
    # It is the same in every frame, so any frame's box finds it.
    one_frame = with_part(box, plan.stack_axis, slice(box[plan.stack_axis].start, box[plan.stack_axis].start + 1))
    raw = _raw(plan.stages[own], shape, np.broadcast_to(mean, layout.shape), one_frame)
    return replace(site, in_stack_mean=found_in(raw, plan.stages[own], shape, frames=frames))
