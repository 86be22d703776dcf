"""Giving sudden events their full height in the frame where they begin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....filters.linear import IDENTITY, correlation
from ....filters.tile import Filter, Floats, Tile
from ..context import Context
from ..objects import with_objects

# Pure noise passes these about once in a million pixels, and then only a patch of a blurred frame comes back.
_THRESHOLDS = {"bright_wide": 5.0, "dark_wide": 5.0, "bright_medium": 5.25, "dark_medium": 5.25}
_TRUST = 1.25  # a change that the filter kept has passed a test over all frames, and so counts for more


def _change(context: Context) -> Filter:
    """From the frame before."""
    if "T" in context.slots:
        return correlation([_TRUST * np.array([-1.0, 1, 0]) if letter == "T" else IDENTITY for letter in context.slots])

    def along_the_batch(tile: Tile) -> Floats:
        return _TRUST * np.diff(tile.crop(), axis=0, prepend=tile.crop()[:1])

    return Filter(along_the_batch, (0, 0, 0), cost=1)


def with_events(inner: Filter, context: Context) -> Filter:
    """A filter keeps a part of a faint event, and what it removed may not stand out alone. So the two are added: an
    event is where the raw frame stands out of the result's frame before."""

    def from_a_frame_earlier(tile: Tile) -> Floats:
        start, stop, _ = tile.frames.indices(len(tile.data))
        return inner.apply(replace(tile, frames=slice(max(start - 1, 0), stop)))

    if context.batch_frames:
        longer = replace(inner, apply=from_a_frame_earlier, frames=inner.frames + 1)
        return with_objects(longer, context, _THRESHOLDS, hint=_change(context))
    return with_objects(inner, context, _THRESHOLDS, hint=_change(context))
