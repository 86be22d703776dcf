"""Putting back the small objects and fine lines that stand out of what a filter removed.

The least squared error erases a faint spot, since it costs little. Here what was removed is matched against a few
shapes, and wherever one stands out, the coarse part of it goes back. The object then has the light that it had in the
raw image, rather than that of a shape that was fitted to it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from ...arrays.boxes import extent
from ...filters.linear import correlation, flat_topped, gaussian_taps
from ...filters.tile import Filter, Floats, Tile, Triple, add_margins, trailing, widest
from .context import Context

_WIDTHS = {"wide": 2.1, "medium": 1.3, "line": 0.9, "narrow": 0.8}  # standard deviations, in pixels; coarsest first
SIGNS = {"bright": 1, "dark": -1}
KINDS = tuple(f"{sign}_{shape}" for shape in _WIDTHS for sign in SIGNS)

_TRUNCATE = 3  # standard deviations
_LINE_REACH = 5  # pixels to either side
_LINE_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (1, -2), (2, 1), (2, -1))  # down and along
RAMP = 0.25  # of the noise: the score over which an object goes from left out to put back
_RETURNED = 1.2  # the width of what goes back, over the shape's
_RETURNED_OF_EVENTS = 0.9  # they have the sharp outline of a cell, and are rare enough to afford more noise
_GATE = 1.25  # likewise of the area that it goes back in
_OPENING = 8.0  # one pixel over the threshold opens the gate fully out to two of the gate's standard deviations

_ABUNDANT = 3.5  # a threshold under this is set only where objects abound


@dataclass(frozen=True)
class Shape:
    name: str
    context: Context
    of_events: bool = False

    @cached_property
    def _sigmas(self) -> tuple[float, ...]:
        return self.context.lengths(_WIDTHS[self.name], in_time=0.0)

    def _taps(self, factor: float) -> list[NDArray[np.float64]]:
        return [gaussian_taps(factor * sigma, math.ceil(_TRUNCATE * factor * sigma)) for sigma in self._sigmas]

    @cached_property
    def score(self) -> Filter:
        """The match with what was removed, in units of what white noise gives."""
        taps = self._taps(1.0)
        smooth = correlation(taps)

        def apply(tile: Tile) -> Floats:
            spreads = map(_spread, taps, tile.sources(smooth.halo))
            return smooth.apply(tile) / math.prod(np.ix_(*spreads))

        matched = replace(smooth, apply=apply)
        return matched.then(_along_lines(self._sigmas[-1])) if self.name == "line" else matched

    @cached_property
    def gate(self) -> Filter:
        taps = self._taps(_GATE)
        spread = correlation(taps)
        gain = np.float32((1 if self.name == "line" else _OPENING) / math.prod(along.max() for along in taps))
        return replace(spread, apply=lambda tile: np.minimum(spread.apply(tile) * gain, 1))

    @cached_property
    def returned(self) -> Filter:
        factor = _RETURNED_OF_EVENTS if self.of_events else _RETURNED
        return flat_topped([factor * sigma for sigma in self._sigmas], truncate=_TRUNCATE)

    @property
    def halo(self) -> Triple:
        return widest([add_margins(self.score.halo, self.gate.halo), self.returned.halo])


def _spread(taps: NDArray[np.float64], sources: NDArray[np.intp]) -> Floats:
    """What the taps pass of white noise, along a line. It is more at a mirrored edge, where a pixel counts twice."""
    windows = np.lib.stride_tricks.sliding_window_view(sources, len(taps))
    return np.sqrt(np.einsum("nij,i,j->n", windows[:, :, None] == windows[:, None, :], taps, taps)).astype(np.float32)


def _along_lines(sigma: float) -> Filter:
    """Sums along short lines in the plane; gives that of the direction in which it is furthest from 0."""
    halo = (0, _LINE_REACH, _LINE_REACH)
    lines = []
    for step in _LINE_STEPS:
        length = math.hypot(*step)
        positions = length * np.arange(2 * int(_LINE_REACH / length) + 1)
        variance = np.exp(-np.square(np.subtract.outer(positions, positions)) / (4 * sigma**2)).sum()
        lines.append((step, np.full(len(positions), variance**-0.5, np.float32)))

    def apply(tile: Tile) -> Floats:
        from ...kernels.local import RUN, correlate

        padded = tile.padded(halo)
        width = padded.shape[-1]
        border = _LINE_REACH * (width + 1)  # in the flattened block, where a step in any direction is a stride
        values = np.concatenate([padded.ravel(), np.zeros(RUN, np.float32)])
        count = padded.size - 2 * border
        most, least, total = np.zeros((3, padded.size + RUN), np.float32)
        for (down, along), taps in lines:
            stride = down * width + along
            correlate(values[border - len(taps) // 2 * stride :], stride, taps, total, count)
            np.maximum(most, total, out=most)
            np.minimum(least, total, out=least)
        furthest = np.where(most > -least, most, least)[: padded.size]
        return furthest.reshape(padded.shape)[trailing(map(slice, extent(tile.core)))]

    return Filter(apply, halo, cost=20)


def shapes_for(context: Context) -> list[Shape]:
    has_planes = all(context.spatial[1:])
    return [Shape(name, context) for name in _WIDTHS if has_planes or name != "line"]


def abound(thresholds: Mapping[str, float]) -> bool:
    """Whether so much may go back that it moves the mean. The filter has spread the same light around the objects."""
    return min(thresholds.values(), default=math.inf) < _ABUNDANT


def with_objects(
    inner: Filter, context: Context, thresholds: Mapping[str, float], hint: Filter | None = None
) -> Filter:
    """``thresholds`` come from `census.thresholds_for`. A kind of object that has none is not put back.

    ``hint`` gives, from the result, something to add to what was removed before objects are looked for in it.
    """
    shapes = [shape for shape in shapes_for(context) if any(kind.endswith(shape.name) for kind in thresholds)]
    shapes = [replace(shape, of_events=hint is not None) for shape in shapes]
    halo = widest(shape.halo for shape in shapes)
    scale = max(context.strength, 1.0)

    def presence(shape: Shape, removed: Tile) -> Floats:
        score = shape.score.apply(removed)
        over = [sign * score - scale * thresholds.get(f"{word}_{shape.name}", math.inf) for word, sign in SIGNS.items()]
        return np.clip(np.maximum(*over) / np.float32(RAMP), 0, 1)

    reach = add_margins(halo, hint.halo) if hint else halo

    def apply(tile: Tile) -> Floats:
        filtered = tile.then(inner.apply, reach)
        removed = filtered.holding(tile.trimmed(reach).data - filtered.data).trimmed(halo)
        searched = removed.holding(removed.data + filtered.then(hint.apply, halo).data) if hint else removed
        back = np.zeros_like(filtered.crop())
        for shape in shapes:
            present = searched.then(partial(presence, shape), shape.gate.halo)
            if present.data.any():
                back += shape.gate.apply(present) * (shape.returned.apply(removed) - back)
        return filtered.crop() + back

    halo_in_all, slack = add_margins(inner.halo, reach), add_margins(inner.slack, reach)
    return replace(inner, apply=apply, halo=halo_in_all, cost=inner.cost + 12 * len(shapes), slack=slack)
