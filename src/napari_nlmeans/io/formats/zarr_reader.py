"""Read OME-Zarr 0.4 to 0.6, and plain zarr, from a folder or a zip."""

import json
import math
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore, ZipStore

from ..arrays import Opened
from ..errors import FileError
from ..layout import KEY, apply_note
from ..record import Record, known_axes
from ..suffixes import ZARR_MARKERS, is_zarr, natural
from ..units import canonical
from .zarr_axes import placement

_VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5", "0.6")
_FIELD_AXES = ("displacement", "coordinate")  # the types of axis that hold a warp field's vectors
_WITH_PARAMETERS = ("scale", "translation", "affine", "rotation", "displacements", "coordinates")
_LARGEST_CHUNK = 2**33  # bytes; a chunk is decoded whole, and only a damaged header claims more than 8 GiB


def read(path: Path) -> list[Record]:
    if path.is_dir() and not is_zarr(path):
        raise FileError(f"{path}: not a zarr, or an incomplete one: it has none of {', '.join(ZARR_MARKERS)}")
    records = _walk(path, _node(path, "" if path.is_dir() else _zip_root(path)), "")
    is_among_labels = path.parent.name == "labels" and is_zarr(path.parent)
    return [replace(record, labels=True) if is_among_labels else record for record in records]


def _zip_root(path: Path) -> str:
    """People zip the folder as often as its content."""
    with zipfile.ZipFile(path) as archive:
        parts = [name.rpartition("/") for name in archive.namelist()]
    roots = {folder for folder, _, name in parts if name in ZARR_MARKERS}
    if not roots:
        raise FileError(f"{path}: the archive holds no zarr")
    root = min(roots, key=len)
    if root and not all(f"{other}/".startswith(f"{root}/") for other in roots):
        raise FileError(f"{path}: the archive holds several zarrs. Unpack it and open each")
    return root


def _node(path: Path, inner: str) -> Any:
    store = LocalStore(path, read_only=True) if path.is_dir() else ZipStore(path, mode="r")
    return zarr.open(store, mode="r", path=inner)


def _lazy(path: Path, array: Any) -> Opened:
    if math.prod(array.chunks) * array.dtype.itemsize > _LARGEST_CHUNK:
        raise FileError(f"{path}: its header claims an absurd size: chunks of {array.chunks}")
    return Opened(path, array.shape, array.dtype, partial(_node, path, array.path), array.chunks)


def _walk(path: Path, node: Any, name: str) -> Iterator[Record]:
    attributes = dict(node.attrs)
    meta = attributes.get("ome", attributes)
    if _is_warp_field(meta):
        return
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS") or ()
        axes = known_axes([_letter({"name": str(n)}) for n in names])
        yield Record(_lazy(path, node), axes if "X" in axes else "", name=name)
        return
    if "multiscales" in meta:
        if not str(meta.get("version", "0.4")).startswith(_VERSIONS):
            raise FileError(f"{path}: OME-Zarr {meta['version']} is not supported, only versions up to 0.6")
        note = json.dumps(attributes[KEY]) if KEY in attributes else None
        for multiscale in meta["multiscales"]:
            image = _image(path, node, multiscale, meta.get("omero") or {}, name)
            yield apply_note(replace(image, labels="image-label" in meta), note)
        return
    if "plate" in meta:
        children = [well["path"] for well in meta["plate"]["wells"]]
    elif "well" in meta:
        children = [image["path"] for image in meta["well"]["images"]]
    else:
        no_images = {"OME", "coordinateTransformations", *_parameter_arrays(meta)}
        children = sorted(set(node.keys()) - no_images, key=natural)
    for child in children:
        for record in _walk(path, _child(path, node, child), f"{name}/{child}".lstrip("/")):
            yield replace(record, labels=True) if "labels" in meta else record


def _is_warp_field(meta: dict[str, Any]) -> bool:
    owners = (meta, *meta.get("multiscales", ()))
    systems = [system for owner in owners for system in owner.get("coordinateSystems", ())]
    return any(axis.get("type") in _FIELD_AXES for system in systems for axis in system["axes"])


def _parameter_arrays(meta: Any) -> Iterator[str]:
    """The paths at which a scene's transformations, however nested, keep their matrices and fields."""
    if isinstance(meta, dict) and meta.get("type") in _WITH_PARAMETERS and "path" in meta:
        yield meta["path"]
    if isinstance(meta, dict | list):
        for inner in meta.values() if isinstance(meta, dict) else meta:
            yield from _parameter_arrays(inner)


def _child(path: Path, group: Any, name: str) -> Any:
    try:
        return group[name]
    except KeyError as error:
        raise FileError(f"{path}: incomplete: its metadata lists {name!r}, which is missing") from error


def _letter(axis: dict[str, Any]) -> str:
    named = {"time": "T", "channel": "C"}
    return named.get(axis.get("type", "")) or named.get(axis["name"].lower()) or axis["name"].upper()


def _window(channel: dict[str, Any]) -> tuple[Any, Any]:
    window = channel.get("window") or {}
    return window.get("start"), window.get("end")


def _image(path: Path, group: Any, multiscale: dict[str, Any], omero: dict[str, Any], name: str) -> Record:
    datasets = multiscale["datasets"]
    array, *levels = (_lazy(path, _child(path, group, dataset["path"])) for dataset in datasets)
    axes, scale, shift = placement(path, multiscale, array.ndim)
    units = [canonical(axis.get("unit")) for axis in axes]
    letters = known_axes([_letter(axis) for axis in axes])
    # The scale is compulsory, so 1 with no unit means unknown, unless it is relative to the other axes in space.
    relative = any(s != 1 and not u for a, s, u in zip(letters, scale, units, strict=True) if a in "ZYX")
    channels = omero.get("channels") or []
    labels = [channel.get("label") for channel in channels]
    count = array.shape[letters.index("C")] if "C" in letters else 1
    channel_names = []
    if any(labels) and len(labels) == count:
        channel_names = [label or f"channel {i}" for i, label in enumerate(labels)]
    spacing = []
    for letter, size, unit in zip(letters, scale, units, strict=True):
        is_known = unit or size != 1 or (relative and letter in "ZYX")
        spacing.append(size if is_known else None)
    return Record(
        array,
        axes=letters,
        spacing=spacing,
        units=units,
        origin=[start or None for start in shift],
        channel_names=channel_names,
        name=name or str(multiscale.get("name") or "").strip("/"),
        levels=levels,
        channel_colours=[channel.get("color") for channel in channels],
        display_ranges=[_window(channel) for channel in channels],
        inverted=bool(channels) and all(channel.get("inverted") for channel in channels),
    )
