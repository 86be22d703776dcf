"""A layer as it was at one moment. Work goes on from this while the layer is renamed, moved or deleted."""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays.axes import Layout, label_axes
from ...core.arrays.boxes import Box
from ...recipe.adapt import Subject
from .axes import SIZES_KEY, Spacing, axes_of, dropped_sizes, finest, modality_of, spacing_of, unit_of
from .files import viewable

GEOMETRY = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def to_world(layer: Any) -> NDArray[np.float64]:
    """The homogeneous matrix from a layer's indices to the world, in the layer's own units."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    unit_points = np.array([layer.data_to_world(point) for point in np.eye(layer.ndim)])
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, :-1] = (unit_points - origin).T
    matrix[:-1, -1] = origin
    return matrix


def unit_factors(units: Any, targets: Any) -> NDArray[np.float64]:
    """Per axis of ``units``, the factor to the unit that ``targets`` has there, counted from the end; else 1."""
    factors = np.ones(len(units))
    for i in range(-min(len(units), len(targets or ())), 0):
        if targets[i] is not None and units[i] != targets[i] and units[i].is_compatible_with(targets[i]):
            factors[i] = (1 * units[i]).to(targets[i]).magnitude
    return factors


@dataclass(frozen=True, eq=False)
class Source:
    layer: weakref.ref[Any]
    array: Any
    axes: str
    spacing: Spacing
    state: dict[str, Any]  # the arguments that would build the layer again
    matrix: NDArray[np.float64]
    level_shapes: tuple[tuple[int, ...], ...]
    limits: tuple[float, float]  # the ends of the contrast slider
    modality: str | None
    unit: str | None  # of the lengths in spacing

    @classmethod
    def of(cls, layer: Any, axes: str | None = None) -> Source:
        layer = getattr(layer, "__wrapped__", layer)
        array, state = finest(layer), layer.as_layer_data_tuple()[1]
        if isinstance(axes, str) and layer.rgb and len(axes) == layer.ndim:
            axes += "S"
        axes = axes_of(layer) if axes is None else label_axes(array.shape, axes)
        state.update(metadata=dict(layer.metadata), colormap=layer.colormap)
        if dropped := dropped_sizes(layer):
            state["metadata"][SIZES_KEY] = dropped
        levels = layer.data if layer.multiscale else [array]
        return cls(
            layer=weakref.ref(layer),
            array=array,
            axes=axes,
            spacing=spacing_of(layer, axes),
            state=state,
            matrix=to_world(layer),
            level_shapes=tuple(tuple(level.shape) for level in levels),
            limits=tuple(layer.contrast_limits_range),
            modality=modality_of(layer),
            unit=unit_of(layer),
        )

    def now(self) -> Source:
        """With the layer's present place and look, if it still has the same pixels."""
        layer = self.layer()
        return Source.of(layer, self.axes) if layer is not None and finest(layer) is self.array else self

    @property
    def name(self) -> str:
        layer = self.layer()
        return self.state["name"] if layer is None else layer.name

    @property
    def shape(self) -> tuple[int, ...]:
        return self.level_shapes[0]

    @property
    def ndim(self) -> int:
        """The layer's number of dimensions, which leaves out colour."""
        return len(self.matrix) - 1

    @property
    def alpha(self) -> bool:
        return bool(self.state["rgb"]) and self.shape[-1] == 4

    @property
    def colours(self) -> Any:
        """The pixels without their transparency."""
        return viewable(self.array, self.axes)[..., :3] if self.alpha else self.array

    @property
    def layout(self) -> Layout:
        return Layout.of(self.shape, self.axes)

    @property
    def subject(self) -> Subject:
        """As a recipe sees it."""
        dtype = np.dtype(self.array.dtype)
        return Subject(self.shape, dtype, self.axes, self.spacing, self.alpha, self.modality, self.unit)

    def geometry(self, box: Box | None = None) -> dict[str, Any]:
        """Layer arguments that put the whole image, or a crop of it, in its place."""
        from napari.utils.transforms import CompositeAffine

        found = {key: self.state[key] for key in GEOMETRY}
        if box is not None:
            inner = CompositeAffine(**{key: found[key] for key in ("scale", "translate", "rotate", "shear")})
            found["translate"] = inner([part.start for part in box[: self.ndim]])
        return found
