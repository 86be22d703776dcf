"""Results as a TIFF for Fiji. Free of Qt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...core.arrays.axes import is_unnamed_stack, named_stack
from ...core.arrays.reading import convert
from ...core.threads.cancel import Cancel
from ..layers.files import LayerData, joined_record, lazy


def save_for_fiji(path: Path, layers: Sequence[LayerData], dtype: np.dtype[Any], cancel: Cancel) -> None:
    """One hyperstack of this type. ImageJ has no axis without a name, so such a stack is its slices."""

    def converted(block: Any) -> Any:
        cancel.check()
        return convert(np.asarray(block), dtype)

    def in_type(data: Any, state: dict[str, Any], kind: str) -> LayerData:
        pixels = data[0] if state["multiscale"] else data
        letters = "Q" * (pixels.ndim - 2 - state["rgb"]) + "YX" + "S" * state["rgb"]
        pixels = lazy(pixels, letters).map_blocks(converted, meta=np.empty((0,) * pixels.ndim, dtype))
        return pixels, {**state, "multiscale": False}, kind

    record = joined_record([in_type(*layer) for layer in layers])
    axes = named_stack(record.axes, "Z") if is_unnamed_stack(record.shape, record.axes) else record.axes
    recipe = record.recipe and {**record.recipe, "dtype": dtype.name}
    extra = {key: value for key, value in record.extra.items() if key != "tiff"}  # which would ask for OME-TIFF
    io.write(path, replace(record, axes=axes, recipe=recipe, extra=extra), overwrite=True)
