"""napari's reader and writer contributions, over `napari_nlmeans.io`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from ... import io
from ...core.arrays.axes import long_letters
from ...io import units
from ...recipe import stored as recipe_axes
from . import looks
from .axes import FILE_KEY, RECIPE_KEY, dims_of, label_of, noted_modality, stated_axes, unwrapped, with_dropped_sizes

LayerData = tuple[Any, dict[str, Any], str]
_MOST_CHANNEL_LAYERS = 8  # more, as in a spectrum, go on a slider
_CHUNK_SIDE = 2048  # of an array on disk that has no chunks of its own: a camera frame is read in one piece
_CONTRAST_PIXELS = 2**18  # about this many pixels decide the contrast
_CONTRAST_QUANTILE = 0.9995  # all but the brightest 1 in 2,000 pixels
_OUTLIER_SPAN = 5  # the brightest pixel is an outlier if it widens the range of the others more than this many times


def view_order(axes: str, shape: Sequence[int]) -> str:
    """napari displays the last two axes, and puts colour after them. An XZ or YZ scan is shown in its plane."""
    long = long_letters(shape, axes)
    space = {"ZX": "YZX", "ZY": "XZY"}.get("".join(letter for letter in "ZYX" if letter in long), "ZYX")
    return "".join(sorted(axes, key=f"QTC{space}S".index))


class _Uncopied:
    """dask copies a NumPy array that it is given, but no other kind."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim

    def __getitem__(self, box: Any) -> Any:
        return self._array[box]


def viewable(array: Any, axes: str) -> Any:
    """An array that napari can slice and transpose without reading all of it."""
    if isinstance(array, np.ndarray):
        return array.astype(array.dtype.newbyteorder("="), copy=False)
    return lazy(array, axes)


def lazy(array: Any, axes: str) -> Any:
    """A dask array that reads it plane by plane, or in its own chunks."""
    if hasattr(array, "dask"):
        return array
    import dask.array as da

    planes = [min(n, _CHUNK_SIDE) if letter in "YXS" else 1 for letter, n in zip(axes, array.shape, strict=True)]
    chunks = tuple(getattr(array, "chunks", None) or planes)
    if isinstance(array, np.ndarray):
        array = _Uncopied(array)
    return da.from_array(array, chunks, name=False, fancy=False, meta=np.empty((0,) * len(axes), array.dtype))


def _contrast(array: Any) -> dict[str, Any]:
    """napari's contrast runs from the least value to the greatest, so one hot pixel turns a whole image black."""
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "iuf" or array.itemsize == 1:
        return {}
    stride = (array.size // _CONTRAST_PIXELS) | 1  # odd, so that it does not keep to a few columns of an even width
    values = array.flat[::stride]
    values = values[np.isfinite(values)]
    if not values.size:
        return {}
    low, high = map(float, np.quantile(values.astype(float), (0, _CONTRAST_QUANTILE)))
    full_range = float(np.nanmax(array)) - low
    if high > low and full_range > _OUTLIER_SPAN * (high - low):
        return {"contrast_limits": (low, high)}
    return {}


def _corner(record: io.Record, records: Sequence[io.Record]) -> list[float]:
    """Per axis, the position on the stage that the viewer shows at 0.

    So two files open over each other, and a slider has a step per slice. A file's tiles keep their places in the plane.
    """
    corner = []
    for letter, own, unit in zip(record.axes, record.origin, record.units, strict=True):
        tiles = [
            position
            for other in records
            for axis, position, other_unit in zip(other.axes, other.origin, other.units, strict=True)
            if axis == letter and letter in "YX" and other_unit == unit and position is not None
        ]
        corner.append(0.0 if own is None else min([own, *tiles]))
    return corner


def _layers(record: io.Record, name: str, path: Path, series: int, corner: Sequence[float]) -> list[LayerData]:
    """A record as one layer or, if it has a few channels, as one for each."""
    axes = record.axes
    is_rgb = record.length("S") in (3, 4) and not record.extra.get("cmyk")
    if "S" in axes and not is_rgb:  # grey with alpha, say, which napari cannot show as colour
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    view_axes = view_order(axes, record.shape)
    order = recipe_axes.order_of(axes, view_axes)
    levels = [viewable(level, axes).transpose(order) for level in (record.array, *record.levels)]
    channel_count = record.shape[axes.index("C")] if "C" in axes else 0
    layer_per_channel = 0 < channel_count <= _MOST_CHANNEL_LAYERS
    not_shown = "SC" if layer_per_channel else "S"
    shown = [axis for axis in order if axes[axis] not in not_shown]
    recipe = recipe_axes.reordered(record.recipe, view_axes) if record.recipe else None
    opening = uuid4().hex  # which the channels share, and those of the same file opened again do not

    def layer(data: list[Any], channels: slice, own_recipe: Any, **changes: Any) -> LayerData:
        metadata = {
            FILE_KEY: {
                "path": str(path),
                "series": series,
                "opening": opening,
                "channel": channels.start or 0,
                "corner": [corner[axis] for axis in shown],
                "axes": record.axes,
                "shape": record.shape,
                "affine": record.affine,
                "extra": record.extra,
                **looks.noted(record, channels),
                "modality": record.modality,
                "diffusion": record.diffusion,
            }
        }
        if record.recipe:
            metadata[RECIPE_KEY] = own_recipe
        multiscale = len(data) > 1
        state = {
            "name": name,
            "rgb": "S" in axes,
            "multiscale": multiscale,
            "axis_labels": tuple(label_of(axes[axis]) for axis in shown),
            "scale": [record.spacing[axis] or 1.0 for axis in shown],
            "translate": [(record.origin[axis] or 0.0) - corner[axis] for axis in shown],
            "units": tuple(units.canonical(record.units[axis]) or "pixel" for axis in shown),
            "metadata": metadata,
            **_contrast(data[0]),
            **changes,
        }
        return (data if multiscale else data[0]), state, "image"

    if not layer_per_channel:
        look = {} if "S" in axes else looks.of_channel(record, 0, 1)
        if channel_count:  # one channel's range would not suit the others on the slider
            look.pop("contrast_limits", None)
        return [layer(levels, slice(None), recipe, **look)]
    layers = []
    shown_record = replace(record, axes=axes)
    for channel in range(channel_count):
        index = (slice(None),) * view_axes.index("C") + (channel,)
        own = slice(channel, channel + 1)
        channel_names = record.channel_names[own]
        channel_recipe = recipe_axes.of_channel(recipe, channel) if record.recipe else None
        look = looks.of_channel(shown_record, channel, channel_count)
        if channel_count > 1:
            label = channel_names[0] if channel_names else f"channel {channel}"
            look["name"] = f"{name} {label}"
        layers.append(layer([level[index] for level in levels], own, channel_recipe, **look))
    return layers


def read(path: str | Sequence[str]) -> list[LayerData]:
    """A layer per channel of each series, with Y and X last, as napari displays them."""
    layers = []
    for file in [path] if isinstance(path, str | Path) else path:
        records, stem = io.read(file), io.split_name(file)[0]
        for series, record in enumerate(records):
            name = stem if len(records) == 1 else f"{stem} {record.name or series}"
            layers += _layers(record, name, Path(file).absolute(), series, _corner(record, records))
    return layers


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    """Files that are to be stacked, and folders of separate images, are left to other readers."""
    paths = [path] if isinstance(path, str | Path) else list(path)
    return read if len(paths) == 1 and (io.is_image(paths[0]) or io.is_dataset(paths[0])) else None


def record_of(array: Any, state: Mapping[str, Any], axes: str | None = None) -> io.Record:
    """A layer's pixels and state as a record, in the layer's own order of axes."""
    rgb = bool(state.get("rgb"))
    ndim = len(array.shape) - 1 if rgb else len(array.shape)
    metadata = state.get("metadata") or {}
    if not axes:
        axes = stated_axes(state, ndim, dims_of(array)) + ("S" if rgb else "")
    state = with_dropped_sizes(state, ndim)
    unit_names = [units.canonical(unit) for unit in state.get("units") or [None] * ndim]
    scale = state.get("scale", [1.0] * ndim)
    corner = metadata.get(FILE_KEY, {}).get("corner", ())
    position = np.add(state.get("translate", [0.0] * ndim), corner if len(corner) == ndim else 0.0)
    origin = [each or None for each in position.tolist()]
    # A scale of 1 with no unit is napari's default and means unknown, unless another axis in space has another scale.
    space_is_scaled = any(size != 1 for letter, size in zip(axes, scale, strict=False) if letter in "ZYX")
    spacing = []
    for letter, size, unit in zip(axes, scale, unit_names, strict=False):
        is_known = unit or size != 1 or (space_is_scaled and letter in "ZYX")
        spacing.append(size if is_known else None)
    colour = [None] if rgb else []
    return io.Record(
        unwrapped(array),
        axes=axes,
        spacing=spacing + colour,
        units=unit_names + colour,
        origin=origin + colour,
        name=state.get("name") or "",
        alpha=rgb and array.shape[-1] == 4,
        recipe=metadata.get(RECIPE_KEY),
        modality=noted_modality(metadata),
        **looks.of_layer(state, array.shape[axes.index("C")] if "C" in axes else 1),
    )


def channel_place(axes: str) -> int:
    """Where C goes among the axes of layers that are joined as channels."""
    return sum(letter in "QT" for letter in axes)


def _as_channels(records: Sequence[io.Record]) -> io.Record:
    first = records[0]
    if "C" in first.axes or any((r.shape, r.axes) != (first.shape, first.axes) for r in records):
        raise io.FileError(
            "Layers are saved together as the channels of one image, so they need the same shape and axes."
        )
    at = channel_place(first.axes)

    def widened(values: Sequence[Any]) -> list[Any]:
        return [*values[:at], None, *values[at:]]

    return replace(
        first,
        array=np.stack([viewable(record.array, record.axes) for record in records], at),
        axes=f"{first.axes[:at]}C{first.axes[at:]}",
        spacing=widened(first.spacing),
        units=widened(first.units),
        origin=widened(first.origin),
        channel_names=[(record.channel_names or [record.name])[0] for record in records],
        channel_colours=[(record.channel_colours or [None])[0] for record in records],
        display_ranges=[(record.display_ranges or [None])[0] for record in records],
        wavelengths=[(record.wavelengths or [None])[0] for record in records],
        inverted=all(record.inverted for record in records),
        recipe=recipe_axes.joined([record.recipe for record in records], at),
    )


def _as_found(record: io.Record, found: Mapping[str, Any]) -> io.Record:
    """Back in the file's order of axes and with its header, if the image still has the file's shape."""
    axes = found.get("axes", "")
    if sorted(axes) != sorted(record.axes):
        return record
    order = recipe_axes.order_of(record.axes, axes)
    if tuple(record.shape[i] for i in order) != found["shape"]:
        return record
    return replace(
        record,
        array=viewable(record.array, record.axes).transpose(order),
        axes=axes,
        spacing=[record.spacing[axis] for axis in order],
        units=[record.units[axis] for axis in order],
        origin=[record.origin[axis] for axis in order],
        recipe=recipe_axes.reordered(record.recipe, axes),
        affine=found["affine"],
        extra=found["extra"],
    )


def joined_record(layers: Sequence[LayerData]) -> io.Record:
    """One image layer, or several of one shape as channels, arranged as the file that they came from."""
    records = [record_of(data[0] if state.get("multiscale") else data, state) for data, state, _ in layers]
    record = records[0] if len(records) == 1 else _as_channels(records)
    _, first_state, _ = layers[0]
    metadata = first_state.get("metadata") or {}
    return _as_found(record, metadata.get(FILE_KEY, {}))


def write(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save the layers' pixels as they are. napari has asked before it replaces a file."""
    io.write(path, joined_record(layers), overwrite=True)
    return [str(path)]
