"""What a step is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from ...filters.tile import Filter, Floats, Tile, Triple, add_margins

NO_HALO = (0, 0, 0)


class Step(Protocol):
    def around(self, inner: Filter) -> Filter:
        """A filter that prepares a tile, hands it to ``inner``, and undoes what must be undone."""


def wrapping(inner: Filter, apply: Callable[[Tile], Floats], halo: Triple = NO_HALO) -> Filter:
    """The filter of a step that reads ``halo`` beyond what ``inner`` reads."""
    return replace(inner, apply=apply, halo=add_margins(inner.halo, halo))


def compose(steps: Sequence[Step], inner: Filter) -> Filter:
    """The first step is the outermost."""
    for step in reversed(steps):
        inner = step.around(inner)
    return inner
