"""New layers that stand where their source does."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image

from ...core.arrays.boxes import Box
from ...core.workbench import Plan
from ...recipe import Recipe
from ...recipe.stored import joined
from .axes import RECIPE_KEY, finest, remember
from .channels import channels_of
from .files import channel_place, viewable
from .source import Source

_NOT_INHERITED = ("locked_data_level", "auto_contrast")
_made_from: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()
_fellows: weakref.WeakKeyDictionary[Any, list[weakref.ref[Any]]] = weakref.WeakKeyDictionary()


def origin(layer: Any) -> Any:
    """The layer that this one was denoised from, if that is known."""
    return _made_from.get(layer, lambda: None)()


def made_together(layers: Sequence[Any]) -> None:
    """Note that these results are the channels of one run, in this order."""
    for layer in layers:
        _fellows[layer] = [weakref.ref(each) for each in layers]


def with_fellows(layer: Any, layers: Any) -> list[Any]:
    """A result and those of its other channels, from its run or its file, that are still among these."""
    if layer not in _fellows:
        return channels_of(layer, layers)
    return [fellow for each in _fellows[layer] if (fellow := each()) is not None and fellow in layers]


def recipe_for_all(recipes: Sequence[Any], axes: str) -> Recipe:
    """One recipe from the stored ones of layers with these axes, which it takes for channels."""
    stored = recipes[0] if len(recipes) == 1 else joined(recipes, channel_place(axes))
    if stored is None:
        raise ValueError("These channels were denoised with different settings, so no one recipe covers them.")
    return Recipe.from_dict(stored)


def noisy_side(layer: Any, layers: Any) -> Any:
    """The layer's origin if that is still among these, and else the layer itself."""
    source = None if layer is None else origin(layer)
    return source if source is not None and source in layers else layer


def same_pixels(first: Any, second: Any) -> bool:
    return first is not None and second is not None and finest(first) is finest(second)


def like(source: Source, data: Any, name: str, box: Box | None = None, **changes: Any) -> Image:
    """A layer with the source's geometry and display settings. ``data`` is an array, a crop or a list of levels."""
    state = {key: value for key, value in source.state.items() if key not in _NOT_INHERITED}
    state.update(source.geometry(box), name=name, visible=True, multiscale=isinstance(data, list))
    state["metadata"] = {key: value for key, value in state["metadata"].items() if key != RECIPE_KEY}
    layer = Image(data, **{**state, **changes})
    if layer.rgb == source.state["rgb"] and "contrast_limits" not in changes:
        layer.contrast_limits_range = source.limits
    remember(layer, source.axes if layer.rgb else source.axes[: layer.ndim])
    return layer


def overlay(source: Source, values: Any, name: str, box: Box | None = None, **display: Any) -> Image:
    """A layer of other values than intensities, such as weights, over the source. Colour samples are averaged."""
    if np.ndim(values) > source.ndim:
        values = np.mean(values[..., :3], -1)
    return Image(values, name=name, rgb=False, **source.geometry(box), **display)


def pyramid(source: Source, data: Any) -> Any:
    """The source's levels again, as views of every n-th pixel."""
    if len(source.level_shapes) == 1:
        return data
    data = viewable(data, source.axes)
    steps = dict.fromkeys(
        tuple(max(round(n / m), 1) for n, m in zip(source.shape, shape, strict=True)) for shape in source.level_shapes
    )
    return [data[tuple(slice(None, None, n) for n in step)] for step in steps]


def result_layer(source: Source, plan: Plan, data: Any) -> Image:
    """The layer for a whole result, with its recipe."""
    layer = like(source, data if isinstance(data, list) else pyramid(source, data), f"{source.name} denoised")
    layer.metadata[RECIPE_KEY] = Recipe.from_plan(plan, source.subject).to_dict()
    _made_from[layer] = source.layer
    return layer
