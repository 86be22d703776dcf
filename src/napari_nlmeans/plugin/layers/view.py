"""Which pixels of a layer the viewer shows, and layers that panels show for a while."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.arrays.boxes import Box
from .source import Source, unit_factors

LARGEST_SIDE = 2048  # of what is denoised while the user waits; the middle stands for a larger view
_temporary: WeakSet[Any] = WeakSet()


def to_index(viewer: Any, source: Source, position: ArrayLike) -> NDArray[np.float64]:
    """A position in the viewer's world as the source's indices, unrounded."""
    world = np.asarray(position, float)[-source.ndim :] / unit_factors(source.state["units"], viewer.dims.units)
    return np.linalg.solve(source.matrix, np.append(world, 1))[:-1]


def displayed(viewer: Any, source: Source) -> list[int]:
    """The source's axes that run down and across the screen."""
    extra = viewer.dims.ndim - source.ndim
    return [axis - extra for axis in viewer.dims.order if axis >= extra][-2:]


def _box(viewer: Any, source: Source, corners: NDArray[np.float64] | None) -> Box:
    """The current slice between these corners, or all of it, cut down to its middle if it is too large."""
    here, plane = to_index(viewer, source, viewer.dims.point), displayed(viewer, source)
    box = []
    for axis, length in enumerate(source.shape[: source.ndim]):
        if axis in plane:
            low, high = (0, length) if corners is None else (corners[:, axis].min(), corners[:, axis].max())
            start, stop = np.clip([math.floor(low), math.ceil(high) + 1], 0, length).tolist()
            start += max(stop - start - LARGEST_SIDE, 0) // 2
            box.append(slice(start, min(stop, start + LARGEST_SIDE)))
        else:
            index = int(np.clip(np.round(here[axis]), 0, length - 1))
            box.append(slice(index, index + 1))
    return (*box, *(slice(0, n) for n in source.shape[source.ndim :]))


def slice_box(viewer: Any, source: Source) -> Box:
    """The current slice or, of a very large one, the part in view."""
    if max(source.shape[axis] for axis in displayed(viewer, source)) > LARGEST_SIDE:
        return visible_box(viewer, source) or _box(viewer, source, None)
    return _box(viewer, source, None)


def visible_box(viewer: Any, source: Source) -> Box | None:
    """The part of the current slice that is on the canvas, if any."""
    camera = viewer.scene.camera
    on_screen = list(viewer.dims.displayed[-2:])
    corners = []
    for from_center in itertools.product((-0.5, 0.5), repeat=2):  # as a share of the canvas
        position = np.array(viewer.dims.point, float)
        position[on_screen] = camera.center[-2:] + np.multiply(from_center, viewer.canvas.size) / camera.zoom
        corners.append(to_index(viewer, source, position))
    box = _box(viewer, source, np.array(corners))
    return box if all(part.start < part.stop for part in box) else None


def is_temporary(layer: Any) -> bool:
    return layer in _temporary


@contextmanager
def _same_selection(viewer: Any) -> Iterator[None]:
    selected = set(viewer.layers.selection)
    yield
    remaining = {layer for layer in selected if layer in viewer.layers}
    if remaining:
        viewer.layers.selection = remaining


def show_temporary(viewer: Any, layer: Any) -> Any:
    """Add a layer that no panel offers as an input, and leave the user's selection alone."""
    _temporary.add(layer)
    with _same_selection(viewer):
        viewer.add_layer(layer)
    return layer


def move(layer: Any, data: Any, source: Source, box: Box) -> None:
    """Give a layer another crop of the same source, which is far quicker than replacing the layer."""
    translate = source.geometry(box)["translate"]
    layer.data = data
    if not np.array_equal(layer.translate, translate):
        layer.translate = translate


def discard(viewer: Any, *layers: Any) -> None:
    for layer in layers:
        if layer is not None and layer in viewer.layers:
            with _same_selection(viewer):
                viewer.layers.remove(layer)
