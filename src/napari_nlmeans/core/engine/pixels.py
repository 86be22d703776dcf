"""One tile's way from the image to the result: read, noise steps, filter, undo."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.boxes import Box, inside, with_part
from ..arrays.reading import Array, convert, read, working_type
from ..filters.loading import Loaded, load
from ..filters.tile import UNCHANGED, Share, Site, Tile, trailing
from ..noise.steps.stage import Stage
from ..plan.plan import Plan
from ..threads.cancel import Cancel
from .elsewhere import with_objects_found_elsewhere


def _unchanged(plan: Plan, image: Array, box: Box) -> NDArray[Any]:
    return convert(read(image, box), plan.dtype)


def _areas_of(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those in or beside a square of 3x3 flags. Noise alone clips only scattered pixels."""
    from scipy.ndimage import maximum_filter, minimum_filter

    if not flags.any():
        return flags
    return flags & maximum_filter(minimum_filter(flags, 3, axes=(3, 4), mode="mirror"), 5, axes=(3, 4))


def _untouched(loaded: Loaded, site: Site, stage: Stage) -> Iterator[NDArray[np.bool_]]:
    """Pixels that keep their values: missing ones, those where a sigma map has no noise, and clipped areas."""
    if loaded.gaps is not None:
        yield loaded.gaps
    if not site.level.all():
        yield site.level == 0
    if stage.model is not None and stage.model.saturation is not None:
        yield _areas_of(loaded.pixels == stage.model.saturation)


def _filtered(plan: Plan, image: Array, box: Box, cancel: Cancel, share: Share) -> NDArray[Any]:
    layout = plan.layout
    channel = layout.channel_of(box)
    stage, inner = plan.stages[channel], plan.finished_filters[channel]
    wanted = None if plan.mask is None else plan.mask[box] != 0
    outside_mask = wanted is not None and not wanted.any()
    if inner is UNCHANGED or stage.idle or outside_mask:
        return _unchanged(plan, image, box)

    loaded = load(image, layout, box, plan.halos[channel], inner.frames, stage.fills)
    values, site = stage.enter(loaded.pixels, loaded.box)
    if plan.gives_back and stage.has_noise:
        site = with_objects_found_elsewhere(replace(site, gaps=loaded.gaps), plan, image, loaded.box)
    core = layout.pick(inside(box, loaded.box), slice(0, 1))
    tile = Tile(values, core, site.origin, cancel.flag, share=share, site=site)
    if layout.series is not None:
        tile = replace(tile, frames=inside(box, loaded.box)[layout.series], first_frame=loaded.box[layout.series].start)
    filtered = stage.around(inner).apply(tile)[tile.frames]
    precision = np.result_type(working_type(loaded.pixels.dtype), working_type(plan.dtype))
    result = convert(layout.from_tile(stage.leave(filtered, site, precision), box), plan.dtype)

    for stays in _untouched(loaded, site, stage):
        others = ~layout.from_tile(np.broadcast_to(stays, values.shape)[tile.frames][trailing(core)], box)
        wanted = others if wanted is None else wanted & others
    return result if wanted is None else np.where(wanted, result, _unchanged(plan, image, box))


def tile_result(plan: Plan, image: Array, box: Box, cancel: Cancel, share: Share = map) -> NDArray[Any]:
    """The result in a box of one channel, with all its colour samples."""
    if (whole := plan.tested_together(box)) != box:
        return tile_result(plan, image, whole, cancel, share)[inside(box, whole)]
    if not plan.settings.alpha:
        return _filtered(plan, image, box, cancel, share)
    axis = plan.layout.axes.index("S")
    last = plan.layout.shape[axis] - 1
    colour = _filtered(plan, image, with_part(box, axis, slice(0, last)), cancel, share)
    alpha = _unchanged(plan, image, with_part(box, axis, slice(last, last + 1)))
    return np.concatenate([colour, alpha], axis)
