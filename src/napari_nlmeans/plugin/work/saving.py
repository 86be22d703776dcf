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
from ...core.workbench import SavedType, type_to_save
from ..layers.files import LayerData, joined_record, lazy
from ..layers.source import Source
from .job import Watched

_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def _saved_type(raws: Sequence[Source], cancel: Cancel) -> SavedType:
    """As on the command line, for the channel that needs most."""
    each = [type_to_save(Watched(raw.array, cancel), raw.axes, alpha=raw.alpha) for raw in raws]
    dtype = np.result_type(*(found.dtype for found in each))
    if dtype.name not in _IMAGEJ_TYPES:
        return SavedType(np.dtype(np.float32), f"ImageJ has no {dtype.name}.")
    return SavedType(dtype, next((found.reason for found in each if found.reason), ""))


def save_for_fiji(path: Path, layers: Sequence[LayerData], raws: Sequence[Source], cancel: Cancel) -> SavedType:
    """One hyperstack. ImageJ has no axis without a name, so such a stack is its slices."""
    saved = SavedType(raws[0].array.dtype) if raws[0].state["rgb"] else _saved_type(raws, cancel)
    dtype = saved.dtype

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
    return saved
