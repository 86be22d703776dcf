"""Merging neighbouring frames of a time-lapse wherever nothing but the noise has changed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...filters.levels import at_levels
from ...filters.linear import blur, gaussian_taps
from ...filters.tile import Filter, Floats, Tile, trailing, triple
from .context import Context

_FRAMES = 3  # on either side
_USUAL_LEVEL = 0.7  # of the noise that merging leaves: seven equal frames leave 0.38, and a moving object 1
_WIDTHS = (1.0, 3.0)  # of the Gaussians under which two frames are compared: for small changes, and for faint ones


def _merging(context: Context) -> Filter:
    """Gives the merged frames, followed by one more sample: the standard deviation of the noise that is left."""
    slot = context.slots.index("T")
    windows = [blur(context.lengths(width, 0.0)) for width in _WIDTHS]
    # A difference of two frames has the variance 2, of which a window passes its taps' sum of squares.
    passed = [math.prod(float(np.sum(gaussian_taps(s) ** 2)) for s in context.lengths(w, 0.0)) for w in _WIDTHS]
    halo = triple([_FRAMES if i == slot else h for i, h in enumerate(windows[-1].halo)])
    in_time = triple([_FRAMES * (i == slot) for i in range(3)])

    def along(part: slice) -> tuple[slice, ...]:
        return (*[slice(None)] * (2 + slot), part)

    def likeness(step: Tile) -> Floats:
        """1 while a difference is within about three deviations of what noise gives, and falling fast beyond."""
        excess = sum(
            np.maximum(np.square(window.apply(step)).mean(1, keepdims=True) / (2 * share) - 8, 0)
            for window, share in zip(windows, passed, strict=True)
        )
        energy = windows[-1].apply(step.holding(np.square(step.data).mean(1, keepdims=True))) / 2
        scatter = math.sqrt(2 * passed[-1] / context.samples)
        return np.exp(-excess / 3 - np.maximum((energy - 1) / scatter - 4, 0) / 2)

    def apply(tile: Tile) -> Floats:
        def merged(wide: Tile) -> Floats:
            own = wide.crop()
            change, (total, squares) = np.zeros_like(own), np.ones((2, *own[:, :1].shape), np.float32)
            frames = wide.data[along(wide.core[slot])]
            for lag in range(1, min(_FRAMES + 1, frames.shape[2 + slot])):
                earlier, later = along(slice(None, -lag)), along(slice(lag, None))
                difference = frames[later] - frames[earlier]
                core = tuple(slice(0, difference.shape[2 + i]) if i == slot else s for i, s in enumerate(wide.core))
                weight = likeness(Tile(np.clip(difference / np.float32(context.strength), -1e9, 1e9), core))
                for side, sign in ((earlier, 1), (later, -1)):
                    change[side] += sign * weight * difference[trailing(core)]
                    total[side] += weight
                    squares[side] += weight * weight
            return np.concatenate([own + change / total, np.sqrt(squares) / total], axis=1)

        return tile.then(merged, in_time).crop()

    return Filter(apply, halo, 60.0)


def after_merging(context: Context, spatial: Callable[[Context], Filter]) -> Filter:
    """For time beside space: merge frames, and then filter each for the noise that is left in it."""
    merging, inner = _merging(context), spatial(replace(context, slots=context.slots.replace("T", " ")))

    def split(tile: Tile) -> tuple[Tile, Floats]:
        return tile.holding(tile.data[:, :-1]), tile.data[:, -1:]

    rest = at_levels(inner, split, rows=context.ndim == 2, usual=_USUAL_LEVEL)
    return replace(merging.then(rest), slack=rest.slack)
