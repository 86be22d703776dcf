"""What a layer's axes mean, and how large its pixels are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ... import io
from ...io import units
from ...io.suffixes import DICOM, identify, suffix_of

RECIPE_KEY = "napari_nlmeans"
FILE_KEY = "napari_nlmeans_file"  # where the reader found an image, and what the writer needs to put it back
SIZES_KEY = "napari_nlmeans_sizes"  # the pixel sizes that another reader dropped, in layers made from its layer
_UNNAMED = "stack"  # on the slider of an axis that has the letter Q
_WORDS = {
    _UNNAMED: "Q",
    **{letter.lower(): letter for letter in "TZYXCQ"},
    **dict.fromkeys(("time", "times", "timepoint", "timepoints", "frame", "frames"), "T"),
    **dict.fromkeys(("depth", "plane", "planes", "slice", "slices"), "Z"),
    **dict.fromkeys(("ch", "channel", "channels"), "C"),
    **dict.fromkeys(("row", "rows", "height"), "Y"),
    **dict.fromkeys(("col", "column", "columns", "width"), "X"),
}
_told: WeakKeyDictionary[Any, str] = WeakKeyDictionary()

Spacing = tuple[float | None, ...]


def _full_resolution(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def dims_of(array: Any) -> tuple[Any, ...]:
    """The names that an xarray gives its axes. Other arrays have none."""
    dims = getattr(array, "dims", ())
    return dims if isinstance(dims, tuple) else ()


def unwrapped(array: Any) -> Any:
    """The dask array inside an xarray. Any other array stays as it is: unwrapping one on disk would load it whole."""
    if dims_of(array) and getattr(array, "chunks", None):
        return array.data
    return array


def finest(layer: Any) -> Any:
    """A layer's pixels at full resolution."""
    return unwrapped(_full_resolution(layer))


def label_of(letter: str) -> str:
    """What an axis's slider reads."""
    return _UNNAMED if letter == "Q" else letter


def remember(layer: Any, axes: str) -> None:
    """Keep what the user said about a layer's axes: for all panels, and in its labels, for sliders and saved files."""
    _told[layer] = axes
    labelled = _completed([_letter(label) for label in layer.axis_labels])
    changes = zip(layer.axis_labels, labelled, axes, strict=False)  # colour has no label
    labels = tuple(label if was == now else label_of(now) for label, was, now in changes)
    if labels != tuple(layer.axis_labels):
        layer.axis_labels = labels


def _letter(label: Any) -> str | None:
    return _WORDS.get(str(label).strip().lower())


def _completed(letters: Sequence[str | None]) -> str:
    """Y and X, where nothing names them, go to the last axes that have no name. A repeated letter names nothing."""
    known: list[str | None] = []
    for letter in letters:
        repeated = letter != "Q" and letter in known
        known.append(None if repeated else letter)
    unnamed = [axis for axis, letter in enumerate(known) if letter is None]
    for letter in "XY":
        if letter not in known and unnamed:
            known[unnamed.pop()] = letter
    return "".join(letter or "Q" for letter in known)


def _noted_axes(metadata: Mapping[str, Any], ndim: int) -> str | None:
    """The axes, without S, in a layer's recipe or else in its metadata, if they fit the layer."""
    for holder in (metadata.get(RECIPE_KEY), metadata):
        axes = holder.get("axes") if isinstance(holder, Mapping) else None
        if isinstance(axes, str):
            letters = axes.upper().removesuffix("S")
            if len(letters) == ndim:
                return letters
    return None


def stated_axes(state: Mapping[str, Any], ndim: int, dims: Sequence[Any] = ()) -> str:
    """The letters, without S, that a layer's labels, xarray ``dims``, recipe, metadata or units give.

    The first of these that names any axis is used. Unknown axes are Q.
    """
    letters = [_letter(label) for label in state.get("axis_labels") or [""] * ndim]
    if dims and not any(letters):
        letters = [_letter(name) for name in dims[:ndim]]
    if not any(letters):
        noted = _noted_axes(state.get("metadata") or {}, ndim)
        if noted is not None:
            return _completed([_letter(letter) for letter in noted])
    for axis, unit in enumerate(state.get("units") or ()):
        if letters[axis] is None and units.for_axis(str(unit), "T"):
            letters[axis] = "T"
    return _completed(letters)


class Header(NamedTuple):
    path: str
    series: int
    axes: str
    spacing: Spacing
    units: tuple[str | None, ...] = ()  # of spacing, in which all lengths share one


@lru_cache(maxsize=64)
def _header(path: str, shape: tuple[int, ...]) -> Header | None:
    try:
        records = io.read(path, lazy=True) if io.is_image(path) else []
    except (ValueError, OSError):  # another plugin's format, or a file that has moved
        return None
    for series, record in enumerate(records):
        if record.shape == shape:
            spacing = reconciled(record.axes, record.spacing, record.units)
            length_unit = _common_unit(record.units)
            names = tuple(length_unit if units.for_axis(str(name), "X") else name for name in record.units)
            return Header(path, series, record.axes, spacing, names)
    return None


def header_of(layer: Any, channels: int = 1) -> Header | None:
    """The image in a file that this layer holds whole, or that so many channels like it do.

    `Header.axes` has the file's order, which may be another.
    """
    path, shape = layer.source.path, tuple(finest(layer).shape)
    if not path:
        return None
    noted = layer.metadata.get(FILE_KEY)
    if noted:
        is_whole = sorted(noted["shape"]) == sorted(shape if channels == 1 else (channels, *shape))
        return Header(path=noted["path"], series=noted["series"], axes=noted["axes"], spacing=()) if is_whole else None
    header = _header(str(path), shape) if channels == 1 else None
    if header is None:
        return None
    agrees_on_colour = header.axes.endswith("S") if layer.rgb else "S" not in header.axes
    return header if agrees_on_colour else None


def _dropped_header(layer: Any) -> Header | None:
    """napari's own reader drops axes and pixel sizes, but notes the path. Photographs are not decoded again."""
    may_hold_more = layer.ndim > 2 or str(layer.source.path).lower().endswith((".tif", ".tiff"))
    return header_of(layer) if may_hold_more and FILE_KEY not in layer.metadata else None


@lru_cache(maxsize=64)
def _modality_in(path: str) -> str | None:
    """Only the formats of scanners are opened, since others may have to be decoded whole."""
    try:
        if suffix_of(path) in (".nii", ".nii.gz") or identify(Path(path)) is DICOM:
            return io.read(path, lazy=True)[0].modality
    except (ValueError, OSError, ImportError):  # a file that has moved, or that only another plugin reads
        pass
    return None


def noted_modality(metadata: Mapping[str, Any]) -> str | None:
    """The instrument that the reader, or a result's recipe, left in a layer's metadata."""
    for holder in (metadata.get(FILE_KEY), metadata.get(RECIPE_KEY)):
        if isinstance(holder, Mapping) and isinstance(holder.get("modality"), str):
            return holder["modality"]
    return None


def modality_of(layer: Any) -> str | None:
    """The instrument, as DICOM's code. Other readers drop it, but note the file's path."""
    noted = noted_modality(layer.metadata)
    if noted or FILE_KEY in layer.metadata or not layer.source.path:
        return noted
    return _modality_in(str(layer.source.path))


def axes_of(layer: Any) -> str:
    """One letter per axis of a layer's data."""
    colour = "S" if layer.rgb else ""
    told = _told.get(layer, "")
    if len(told) == layer.ndim + len(colour):
        return told
    state = {"axis_labels": layer.axis_labels, "metadata": layer.metadata, "units": layer.units}
    axes = stated_axes(state, layer.ndim, dims_of(_full_resolution(layer))) + colour
    header = _dropped_header(layer) if "Q" in axes else None
    return header.axes if header else axes


def _common_unit(names: Sequence[Any]) -> str | None:
    length_units = (units.for_axis(str(name), "X") for name in reversed(names))
    return next((unit for unit in length_units if unit), None)


def reconciled(axes: str, sizes: Sequence[float | None], names: Sequence[Any]) -> Spacing:
    """Pixel sizes with all lengths in one unit: that of the last axis which has one."""
    length_units = [units.for_axis(str(name), "X") for name in names]
    common_unit = _common_unit(names)
    spacing: list[float | None] = []
    for letter, size, unit in zip(axes, sizes, length_units, strict=True):
        if size is None or letter in "CS":
            spacing.append(None)
        else:
            converted = units.convert(size, unit, common_unit)
            spacing.append(float(f"{converted:.12g}"))  # drops the conversion's rounding error
    return tuple(spacing)


def _own_sizes(layer: Any) -> Any:
    return np.abs(layer.scale) * np.linalg.norm(layer.affine.linear_matrix, axis=0)


def dropped_sizes(layer: Any) -> dict[str, Any] | None:
    """The "spacing" and "units" per axis in the file that a layer or its source came from, if the layer has none."""
    if (_own_sizes(layer) != 1).any():
        return None
    noted = layer.metadata.get(SIZES_KEY)
    if noted and len(noted["spacing"]) == len(finest(layer).shape):
        return noted
    header = _dropped_header(layer)
    return {"spacing": header.spacing, "units": header.units} if header and any(header.spacing) else None


def with_dropped_sizes(state: Mapping[str, Any], ndim: int) -> Mapping[str, Any]:
    """A layer's state for saving. On the canvas a result must keep its source's scale of 1, to lie over it."""
    noted = (state.get("metadata") or {}).get(SIZES_KEY)
    is_scaled = any(size != 1 for size in state.get("scale", ()))
    if not noted or is_scaled or len(noted["spacing"]) != ndim + bool(state.get("rgb")):
        return state
    return {**state, "scale": [size or 1.0 for size in noted["spacing"][:ndim]], "units": noted["units"][:ndim]}


def unit_of(layer: Any) -> str | None:
    """The unit of the lengths in `spacing_of`."""
    dropped = dropped_sizes(layer)
    return _common_unit(dropped["units"] if dropped else layer.units)


def spacing_of(layer: Any, axes: str) -> Spacing:
    """The pixel size along each axis, from the layer or, if that has none, from its file."""
    if dropped := dropped_sizes(layer):
        return tuple(dropped["spacing"])
    colour = [None] if layer.rgb else []
    return reconciled(axes, [*map(float, _own_sizes(layer)), *colour], [*layer.units, *colour])
