"""Masks from Labels layers, Shapes layers and ranges of slices. They are worked out tile by tile, at any size."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from numpy.typing import NDArray

from ...core.arrays.boxes import Box
from .axes import finest
from .source import Source, to_world, unit_factors

Matrix = NDArray[np.float64]
_ROUNDING = 1e-12  # a smaller matrix entry is left by rounding; skipping it keeps the index arrays one-dimensional
_ELLIPSE_CORNERS = 180  # one every 2 degrees: within 0.2 pixels of an ellipse whose radius is 1,000


@dataclass(frozen=True)
class Stencil:
    """An array that is not 0 inside, and the affine map, without its last row, from the image's indices to its own."""

    array: Any
    matrix: Matrix

    def at(self, grid: Sequence[Any]) -> Any:
        """The nearest value to each point of an open grid of the image's indices, and 0 beyond the array."""
        in_bounds, indices = np.True_, []
        for (*factors, shift), length in zip(self.matrix, self.array.shape, strict=True):
            terms = [factor * along for factor, along in zip(factors, grid, strict=False) if abs(factor) > _ROUNDING]
            nearest = np.floor(shift + sum(terms) + 0.5).astype(int)
            in_bounds = in_bounds & (nearest >= 0) & (nearest < length)
            indices.append(np.clip(nearest, 0, length - 1))
        if not in_bounds.any():
            return in_bounds
        # The array may be lazy, so only the box around the indices is read.
        box = tuple(slice(index.min(), index.max() + 1) for index in indices)
        return in_bounds * np.asarray(self.array[box])[tuple(index - index.min() for index in indices)]


def grid_of(box: Box, shape: Sequence[int]) -> tuple[NDArray[Any], ...]:
    """The open grid of a box's indices."""
    return np.ix_(*(np.arange(*part.indices(length)) for part, length in zip(box, shape, strict=True)))


@dataclass(frozen=True)
class Region:
    """A boolean array that can be read by boxes: inside any stencil, if there are some, and within the span."""

    shape: tuple[int, ...]
    stencils: tuple[Stencil, ...]
    span: tuple[int, int, int] | None  # an axis, and the first and last index on it
    dtype: np.dtype[Any] = np.dtype(bool)  # noqa: RUF009 (a dtype is immutable)

    def __getitem__(self, box: Box) -> NDArray[np.bool_]:
        grid = grid_of(box, self.shape)
        inside = np.full([g.size for g in grid], not self.stencils)
        for stencil in self.stencils:
            inside |= stencil.at(grid) != 0
        if self.span:
            axis, first, last = self.span
            inside &= (grid[axis] >= first) & (grid[axis] <= last)
        return inside


def image_to_layer(source: Source, layer: Any) -> Matrix:
    """napari lines up the last axes of layers with different numbers of them."""
    if layer.ndim > source.ndim:
        raise ValueError(
            f"The region {layer.name!r} has {layer.ndim} dimensions, but the image has {source.ndim}. "
            "Choose a region with no more dimensions than the image."
        )
    factors = np.append(unit_factors(source.state["units"], layer.units), 1)
    image_to_world = (factors[:, None] * source.matrix)[-layer.ndim - 1 :]
    world_to_layer = np.linalg.inv(to_world(layer))
    return (world_to_layer @ image_to_world)[:-1]


def _outline(corners: Matrix, kind: str) -> Matrix:
    """A shape as a polygon. napari gives an ellipse by the corners of the rectangle around it."""
    if kind != "ellipse":
        return corners
    angle = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS)[:, None]
    first_diameter, second_diameter = corners[1] - corners[0], corners[3] - corners[0]
    return corners.mean(axis=0) + (np.cos(angle) * first_diameter + np.sin(angle) * second_diameter) / 2


def _shape_stencil(corners: Matrix, kind: str, matrix: Matrix, free_axes: Container[int]) -> Stencil:
    from skimage.measure import grid_points_in_poly

    # A shape lies in the plane of the two axes along which it is longest.
    extents = np.ptp(corners, axis=0)
    plane = np.sort(np.argsort(extents, kind="stable")[-2:])
    fixed_axes = [axis for axis in range(len(matrix)) if axis not in plane and axis not in free_axes]

    # It is drawn at the image's resolution, whatever the scale of the Shapes layer.
    zoom = 1 / np.linalg.norm(matrix[:, :-1], axis=1)
    matrix, corners = matrix * zoom[:, None], corners * zoom
    outline = _outline(corners[:, plane], kind)
    image_origin = matrix[plane, -1]
    start = np.floor(outline.min(axis=0) - image_origin) + image_origin  # on the image's grid
    shape = np.ceil(outline.max(axis=0) - start).astype(int) + 1
    inside = grid_points_in_poly(tuple(shape), outline - start)

    image_to_stencil = matrix[[*fixed_axes, *plane]]
    image_to_stencil[:, -1] -= [*corners[0, fixed_axes], *start]
    return Stencil(inside.reshape((1,) * len(fixed_axes) + inside.shape), image_to_stencil)


def stencils_of(source: Source, layer: Any, free_axes: Container[int]) -> dict[int, Stencil]:
    """The shapes that have an inside, by their index. Each counts everywhere along these of the layer's axes."""
    matrix = image_to_layer(source, layer)
    stencils = {
        index: _shape_stencil(np.asarray(corners, float), kind, matrix, free_axes)
        for index, (corners, kind) in enumerate(zip(layer.data, layer.shape_type, strict=True))
        if kind not in ("line", "path") and len(corners) > 2
    }
    if not stencils:
        raise ValueError(f"The layer {layer.name!r} is empty. Draw a rectangle, an ellipse or a polygon in it.")
    return stencils


def region_of(
    source: Source, layer: Any = None, span: tuple[int, int, int] | None = None, *, every_slice: bool = False
) -> Region | None:
    """Where a Labels layer is painted or a Shapes layer has shapes, within a span of slices. None is everywhere."""
    stencils: list[Stencil] = []
    if isinstance(layer, Labels):
        labels = finest(layer)
        stencils = [Stencil(labels, image_to_layer(source, layer))]
        if isinstance(labels, np.ndarray) and not labels.any():
            raise ValueError(f"The region {layer.name!r} is empty. Paint where the image should be used.")
    elif isinstance(layer, Shapes):
        stencils = list(stencils_of(source, layer, range(layer.ndim) if every_slice else ()).values())
    elif layer is not None:
        raise TypeError(f"A region is a Labels or a Shapes layer, not {type(layer).__name__}.")
    if span and span[1] > span[2]:
        raise ValueError(f"The first slice, {span[1]}, comes after the last, {span[2]}.")
    if not stencils and not span:
        return None
    return Region(shape=source.shape[: source.ndim], stencils=tuple(stencils), span=span)
