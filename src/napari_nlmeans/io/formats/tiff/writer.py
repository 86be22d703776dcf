"""Write ImageJ, OME or plain TIFF, through tifffile."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...arrays import CACHE_BYTES, Order, blocks
from ...errors import FileError
from ...layout import fit, make_note, pixel_size, rearranged, with_time_step
from ...record import Record
from ...suffixes import suffix_of
from . import imagej, ome
from .facts import NOTE_TAG

CLASSIC_BYTES = 3_800_000_000  # below 4 GiB by enough for tags, and for noise that compression makes larger
_TILE = 512
_PAGE_BYTES = 300  # an allowance for each page's tags
_SLOTS = "TZCYXS"
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_OME_TYPES = (*_IMAGEJ_TYPES, "int8", "int32", "uint32", "float64", "complex64", "complex128")


def check(path: Path, record: Record) -> None:
    _plan(path, record)


def _is_tiled(record: Record) -> bool:
    return math.prod(map(record.length, "YXS")) * record.dtype.itemsize > CACHE_BYTES


def _plan(path: Path, record: Record) -> tuple[str, Order, str]:
    """The flavour, and the order and letters of the stored axes."""
    order = fit(record, _SLOTS, "ZTC")
    fits_ome = order is not None and record.dtype.name in _OME_TYPES
    asked = suffix_of(path).startswith(".ome.")
    if asked and not fits_ome:
        raise FileError(
            f"{path}: OME-TIFF cannot hold {record.dtype} with axes {record.axes}. Leave .ome out of the name"
        )
    if order is None or not fits_ome or (record.length("Q") > 1 and not asked):
        lead = [i for i, a in enumerate(record.axes) if a not in "YXS"]
        plane = [record.axes.index(a) if a in record.axes else None for a in "YXS"]
        return "plain", [*lead, *plane], "".join(record.axes[i] for i in lead) + "YXS"
    wants_ome = asked or record.extra.get("tiff") == "ome"
    flavour = "imagej" if not wants_ome and _imagej_can_hold(path, record) else "ome"
    return flavour, order, _SLOTS


def _imagej_can_hold(path: Path, record: Record) -> bool:
    is_grey = record.length("S") == 1
    is_rgb24 = record.length("S") == 3 and record.dtype == np.uint8 and not record.alpha
    has_its_type = record.dtype.name in _IMAGEJ_TYPES and (is_grey or is_rgb24)
    return has_its_type and not _is_big(path, record) and not _is_tiled(record)


def _is_big(path: Path, record: Record) -> bool:
    """Whether the file must be a BigTIFF."""
    pixel_bytes = float(record.nbytes)
    if _is_tiled(record):
        for length in map(record.length, "YX"):
            padded_length = math.ceil(length / _TILE) * _TILE
            pixel_bytes *= padded_length / length
    pages = math.prod(n for a, n in zip(record.axes, record.shape, strict=True) if a not in "YXS")
    return pixel_bytes + _PAGE_BYTES * pages > CLASSIC_BYTES or suffix_of(path).endswith(".btf")


def save(path: Path, record: Record) -> None:
    record = with_time_step(record)
    flavour, order, axes = _plan(path, record)
    samples = record.length("S")
    if samples == 1:
        order, axes = order[:-1], axes[:-1]
    stored = rearranged(record, order, axes)
    dtype = np.dtype("u1") if record.dtype.kind == "b" else record.dtype.newbyteorder("=")
    options = _metadata(flavour, stored)
    options["extratags"].append((NOTE_TAG, "s", 0, make_note(record, order, axes), True))
    photometric = _photometric(record)
    if samples > 1:
        colours = {"rgb": 3, "separated": 4}.get(photometric, 1)
        extra_samples = [tifffile.EXTRASAMPLE.UNSPECIFIED] * (samples - record.alpha - colours)
        if record.alpha:
            extra_samples.append(tifffile.EXTRASAMPLE.UNASSALPHA)
        options |= {"planarconfig": "contig", "extrasamples": extra_samples or None}
    tiled = _is_tiled(record)
    pieces = _tiles(stored) if tiled else _pages(stored)
    with tifffile.TiffWriter(
        path, bigtiff=_is_big(path, record), imagej=flavour == "imagej", ome=flavour == "ome"
    ) as tiff:
        tiff.write(
            (np.ascontiguousarray(piece, dtype) for piece in pieces),
            shape=stored.shape,
            dtype=dtype,
            photometric=photometric,
            iccprofile=record.extra.get("icc"),
            tile=(_TILE, _TILE) if tiled else None,
            compression="zlib" if record.extra.get("compressed") else None,
            **options,
        )


def _pages(stored: Record) -> Iterator[Any]:
    lead = stored.axes.index("Y")
    plane = stored.shape[lead:]
    for box in blocks(stored.shape[:lead], math.prod(plane) * stored.dtype.itemsize):
        yield from np.asarray(stored.array[box]).reshape(-1, *plane)


def _tiles(stored: Record) -> Iterator[Any]:
    for index in np.ndindex(stored.shape[: stored.axes.index("Y")]):
        for y in range(0, stored.length("Y"), _TILE):
            band = np.asarray(stored.array[(*index, slice(y, y + _TILE))])
            yield from (band[:, x : x + _TILE] for x in range(0, band.shape[1], _TILE))


def _resolution(sizes: list[float], unit: str | None = None) -> dict[str, Any]:
    """Pixels per unit, if TIFF's 32-bit fractions can hold them."""
    fits = sizes and all(1e-9 < size < 1e9 for size in sizes)
    return {"resolution": tuple(1 / size for size in sizes), "resolutionunit": unit} if fits else {}


def _metadata(flavour: str, stored: Record) -> dict[str, Any]:
    """tifffile's options for all that is not pixels."""
    if flavour == "imagej":
        meta, tags = imagej.fields(stored)
        sizes = [stored.spacing[stored.axes.index(letter)] or 1.0 for letter in "XY"]
        return {"metadata": meta, "extratags": tags, **_resolution(sizes)}
    meta = ome.fields(stored) if flavour == "ome" else {"axes": stored.axes}
    return {"metadata": meta, "extratags": [], **_resolution(pixel_size(stored, "centimeter"), "centimeter")}


def _photometric(record: Record) -> str:
    colours = record.length("S") - record.alpha
    if colours >= 4 and record.extra.get("cmyk"):
        return "separated"
    if colours >= 3:
        return "rgb"
    return "miniswhite" if record.inverted else "minisblack"
