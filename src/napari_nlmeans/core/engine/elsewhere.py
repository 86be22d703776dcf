"""Where objects stand out of raw data that a tile does not hold: its other channels, and the whole stack's mean."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays.axes import Layout
from ..arrays.boxes import Box, with_part
from ..arrays.reading import Array
from ..filters.loading import load
from ..filters.tile import Floats, Site, Tile
from ..methods.parts.giving_back import found_in
from ..noise.steps.stage import Stage
from ..plan.plan import NEAR_CHANNELS, Plan


def _found(stage: Stage, image: Array, layout: Layout, box: Box, frames: float, sign: int) -> tuple[Floats, ...]:
    values, site = stage.enter(load(image, layout, box, fills=stage.fills).pixels, box)
    whole = replace(Tile.whole(stage.cleaned(values, site)), origin=site.origin, site=site)
    return found_in(whole, stage, frames, sign=sign)


def with_objects_found_elsewhere(site: Site, plan: Plan, image: Array, box: Box) -> Site:
    """``box`` is all that the tile has loaded."""
    layout, own = plan.layout, plan.layout.channel_of(box)
    found: tuple[Floats, ...] = ()
    for channel in plan.channels:
        if 0 < abs(channel - own) <= NEAR_CHANNELS and plan.stages[channel].has_noise:
            other = with_part(box, layout.axes.index("C"), slice(channel, channel + 1))
            more = _found(plan.stages[channel], image, layout, other, 1, sign=1)
            found = tuple(map(np.maximum, found, more)) if found else more
    site = replace(site, in_other_channels=found)
    if plan.stack_mean is None or plan.stack_axis is None:
        return site
    mean, frames = plan.stack_mean
    # It is the same in every frame, so any frame's box finds it.
    one_frame = with_part(box, plan.stack_axis, slice(box[plan.stack_axis].start, box[plan.stack_axis].start + 1))
    everywhere = np.broadcast_to(mean, layout.shape)
    return replace(site, in_stack_mean=_found(plan.stages[own], everywhere, layout, one_frame, frames, sign=0))
