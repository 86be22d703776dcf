"""Which layers are the channels of one image. napari itself does not keep track."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image

from .axes import FILE_KEY, axes_of, finest
from .source import to_world


def is_channel(layer: Any) -> bool:
    """Whether it mixes with the layers under it, as the channels of one image do."""
    return layer.blending in ("additive", "minimum")


def is_same_grid(first: Any, second: Any) -> bool:
    """Whether two image layers lie pixel on pixel."""
    same_shape = finest(first).shape == finest(second).shape and first.rgb == second.rgb
    return same_shape and np.array_equal(to_world(first), to_world(second))


def _whole(layer: Any) -> tuple[str, Any] | None:
    """What a layer was cut from: one opening of a file, a file that another plugin read, or an array."""
    if layer.source.path:
        opening = layer.metadata.get(FILE_KEY, {}).get("opening")
        return ("opening", opening) if opening else ("path", layer.source.path)
    pixels = finest(layer)
    is_part = isinstance(pixels, np.ndarray) and isinstance(pixels.base, np.ndarray) and pixels.base.size > pixels.size
    return ("array", id(pixels.base)) if is_part else None


def channels_of(layer: Any, layers: Iterable[Any]) -> list[Any]:
    """The layer and its fellow channels among these, in the file's order."""
    whole = _whole(layer)
    if whole is None or layer.rgb or "C" in axes_of(layer):
        return [layer]
    found = [
        other
        for other in layers
        if isinstance(other, Image) and _whole(other) == whole and is_same_grid(layer, other)
        if finest(other).dtype == finest(layer).dtype
    ]
    if layer not in found or not (whole[0] == "opening" or any(map(is_channel, found))):  # perhaps frames, or series
        return [layer]
    return sorted(found, key=lambda each: each.metadata.get(FILE_KEY, {}).get("channel", 0))
