"""Finished results on the canvas: as they are, as the raw data, or as what was removed."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from .channels import is_channel
from .files import lazy
from .results import origin, pyramid
from .source import Source
from .view import discard, show_temporary

RAW, RESULT, REMOVED = VIEWS = ("Raw", "Result", "Removed")
_REMOVED_SIGMAS = 3  # the contrast of what was removed spans this many standard deviations: 99.7% of Gaussian noise


class Pair(NamedTuple):
    raw: Source
    result: weakref.ref[Any]  # of a layer, which the user may delete to free its memory
    removed_sigma: float


def removed_look(source: Source, sigma: float, index: int, count: int) -> dict[str, Any]:
    """Layer arguments for what was removed from one of some channels. The lowest covers what lies under it."""
    spread = _REMOVED_SIGMAS * sigma or 1.0  # napari refuses equal limits
    look: dict[str, Any] = {"contrast_limits": (-spread, spread)}
    if count > 1:
        look["colormap"] = source.state["colormap"]
    if index:
        look["blending"] = source.state["blending"]
    return look


def _difference(source: Source, raw: Any, result: Any) -> Any:
    """Lazy, so that it takes no memory. Colour samples are averaged."""
    dtype = np.result_type(raw.dtype, result.dtype, np.float32)
    removed = lazy(raw, source.axes).astype(dtype) - lazy(result, source.axes)
    return removed[..., :3].mean(axis=-1) if source.state["rgb"] else removed


def _removed(source: Source, result: Any) -> Any:
    """A layer's data. Two pyramids on disk are taken level by level, which spares reading the finest whole."""
    own = list(result.data) if result.multiscale else [result.data]
    raw = source.layer()
    if raw is not None and raw.multiscale and not isinstance(own[0], np.ndarray):
        by_shape = {tuple(level.shape): level for level in raw.data}
        levels = [_difference(source, by_shape[level.shape], level) for level in own if level.shape in by_shape]
        return levels if len(levels) > 1 else levels[0]
    return pyramid(source, _difference(source, source.array, own[0]))


class Comparison:
    """The results of one run, each with its raw data."""

    def __init__(self, viewer: Any, pairs: Sequence[Pair]) -> None:
        self._viewer, self.pairs = viewer, tuple(pairs)
        self._removed_layers: list[Any] = []

    @property
    def results(self) -> list[Any]:
        """Those that are still in the viewer."""
        return [layer for pair in self.pairs if (layer := pair.result()) is not None and layer in self._viewer.layers]

    def show(self, view: str) -> None:
        discard(self._viewer, *self._removed_layers)
        self._removed_layers = []
        pairs = [pair for pair in self.pairs if pair.result() in self.results]
        mixes = any(map(is_channel, self.results))  # then the raw layer and earlier results would shine through
        for index, (source, reference, sigma) in enumerate(pairs):
            raw, result = source.layer(), reference()
            assert result is not None
            if raw is not None and (mixes or view == RAW):
                raw.visible = view == RAW
                for earlier in self._viewer.layers:
                    if earlier is not result and origin(earlier) is raw:
                        earlier.visible = False
            result.visible = view != RAW
            if view == REMOVED:
                data, name = _removed(source, result), f"{REMOVED}: {source.name}"
                look = removed_look(source, sigma, index, len(pairs)) | source.now().geometry()
                layer = Image(data, name=name, rgb=False, multiscale=isinstance(data, list), **look)
                self._removed_layers.append(show_temporary(self._viewer, layer))
