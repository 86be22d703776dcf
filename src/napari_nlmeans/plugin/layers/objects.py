"""Points, Shapes and Labels layers on an image's own pixels, and the way back to an object in the viewer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from numpy.typing import NDArray

from ...core.arrays.boxes import Box
from .axes import finest
from .region import Stencil, grid_of, image_to_layer, stencils_of
from .source import Source, unit_factors

_VIEW_PIXELS = 80  # across the canvas, at most, when it shows one object


@dataclass(frozen=True)
class _Resampled:
    """Labels at the nearest pixel to each of an image's, read by boxes. Axes that they lack have length 1."""

    stencil: Stencil
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, box: Box) -> NDArray[Any]:
        grid = grid_of(box, self.shape)
        return np.full([along.size for along in grid], self.stencil.at(grid), self.dtype)


@dataclass(frozen=True)
class _Drawn:
    """Shapes as labels, numbered from 1 as they were drawn. Where two overlap, the later has the pixel."""

    stencils: dict[int, Stencil]
    shape: tuple[int, ...]
    dtype: np.dtype[Any] = np.dtype(np.int32)  # noqa: RUF009 (a dtype is immutable)

    def __getitem__(self, box: Box) -> NDArray[Any]:
        grid = grid_of(box, self.shape)
        labels = np.zeros([along.size for along in grid], self.dtype)
        for index, stencil in self.stencils.items():
            np.copyto(labels, index + 1, where=stencil.at(grid))
        return labels


def _drawn(source: Source, layer: Any) -> _Drawn:
    """A shape counts in every frame and channel, and on the slice where it was drawn."""
    letters, lacking = source.axes[: source.ndim], source.ndim - layer.ndim
    free_axes = [axis for axis, letter in enumerate(letters[lacking:]) if letter in "TC"]
    shape = tuple(1 if letter in "TC" else length for letter, length in zip(letters, source.shape, strict=False))
    return _Drawn(stencils_of(source, layer, free_axes), shape)


def objects_of(source: Source, layer: Any) -> Any:
    """What `check_intensities` takes for a Points, Shapes or Labels layer, or for none."""
    if layer is None:
        return None
    if layer.ndim > source.ndim:
        raise ValueError(f"{layer.name!r} has {layer.ndim} dimensions, but the image has only {source.ndim}.")
    if isinstance(layer, Shapes):
        return _drawn(source, layer)
    matrix, lacking = image_to_layer(source, layer), source.ndim - layer.ndim
    if isinstance(layer, Labels):
        shape = (1,) * lacking + source.shape[lacking : source.ndim]
        return _Resampled(Stencil(finest(layer), matrix), shape, np.dtype(finest(layer).dtype))
    if not len(layer.data):
        raise ValueError(f"{layer.name!r} has no points. Add some, or have spots found.")
    points = np.full((len(layer.data), source.ndim), np.nan)  # NaN stands for every index
    points[:, lacking:] = np.linalg.solve(matrix[:, lacking:-1], (layer.data - matrix[:, -1]).T).T
    return points


def go_to(viewer: Any, source: Source, position: NDArray[Any], channel: int) -> None:
    """Step to an object's slice and channel, centre it and come close. The frame stays."""
    letters, coordinates = source.axes[: source.ndim], iter(position)
    pixel = [{"T": 0, "C": channel}[letter] if letter in "TC" else next(coordinates) for letter in letters]
    factors = unit_factors(source.state["units"], viewer.dims.units)
    world = (source.matrix @ [*pixel, 1])[:-1] * factors
    point, first = list(viewer.dims.point), viewer.dims.ndim - source.ndim
    for axis, letter in enumerate(letters):
        if letter != "T":
            point[first + axis] = world[axis]
    for axis in viewer.dims.not_displayed:
        viewer.dims.set_point(axis, point[axis])
    camera = viewer.scene.camera
    camera.center = tuple(point[axis] for axis in viewer.dims.displayed)
    across = letters.index("X")
    pixel_size = np.linalg.norm(source.matrix[:-1, across] * factors)
    camera.zoom = max(camera.zoom, min(viewer.canvas.size) / (_VIEW_PIXELS * pixel_size))
