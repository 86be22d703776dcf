"""ImageJ's metadata, read and written."""

import math
from typing import Any

import numpy as np

from ... import colours
from ...record import Record
from ...units import canonical, for_axis, symbol
from .facts import Facts, pixel_sizes

_UNITS = {"micrometer": "micron", "second": "sec"}
_STRAIGHT_LINE = 0  # among ImageJ's calibration functions
_CURVE = ("cf", "c0", "c1", "c2", "c3", "c4", "zeroclip")
_OF_ANY_SHAPE = ("Info", "Properties", "mode", "fps", "loop", "vunit", *_CURVE)
_OF_THIS_SHAPE = ("ROI", "Overlays", "Labels")
_SIGNED_SHIFT = 32768  # ImageJ holds int16 as uint16, and its ranges and calibration refer to that
_COLOUR_MAP_TAG = 320


def read(meta: dict[str, Any], page: Any, lengths: dict[str, int]) -> Facts:
    count = lengths.get("C", 1)
    facts = Facts(_geometry(meta, page), names=_channel_names(meta.get("Labels"), lengths.get("C", 0)))
    kept = {key: meta[key] for key in (*_OF_ANY_SHAPE, *_OF_THIS_SHAPE) if key in meta}
    if "T" not in lengths:
        kept |= {key: meta[key] for key in ("finterval", "tunit") if key in meta}
    shift = _SIGNED_SHIFT if page.dtype == np.int16 else 0
    slope, intercept = 1.0, -float(shift)
    if meta.get("cf") == _STRAIGHT_LINE and meta.get("c1") and page.dtype.kind in "iu":
        slope, intercept = float(meta["c1"]), float(meta.get("c0", 0))
        facts.scaling = (slope, intercept + slope * shift)
        kept = {key: value for key, value in kept.items() if key not in _CURVE}
    ends = meta.get("Ranges", (meta["min"], meta["max"]) if "min" in meta and "max" in meta else ())
    pairs = np.reshape(ends, (-1, 2)) * slope + intercept
    facts.ranges = [(min(pair), max(pair)) for pair in pairs]
    tables = _tables(meta, page, count)
    looks = [colours.of_table(table) for table in tables]
    facts.colours = [colour for colour, _ in looks]
    facts.inverted = bool(looks) and all(inverted for _, inverted in looks)
    facts.extra["imagej"] = {"kept": kept, "tables": [table.tobytes() for table in tables], "size": _size(lengths)}
    return facts


def _size(lengths: dict[str, int]) -> list[int]:
    return [lengths.get(letter, 1) for letter in "TZCYX"]


def _tables(meta: dict[str, Any], page: Any, count: int) -> list[Any]:
    if np.size(meta.get("LUTs", ())) == count * 3 * 256:
        return list(np.asarray(meta["LUTs"], np.uint8).reshape(count, 3, 256))
    if count == 1 and np.shape(page.colormap) == (3, 256):
        return [(page.colormap >> 8 if page.colormap.max() > 255 else page.colormap).astype(np.uint8)]
    return []


def _geometry(meta: dict[str, Any], page: Any) -> dict[str, tuple[Any, Any, Any]]:
    unit = canonical(meta.get("unit"))
    sizes = {**pixel_sizes(page), "Z": meta.get("spacing", 1.0 if unit else None)}
    geometry = {}
    for letter, size in sizes.items():
        axis_unit = canonical(meta.get(f"{letter.lower()}unit")) or unit
        is_calibrated = axis_unit or size != 1
        zero = meta.get(f"{letter.lower()}origin")  # the pixel at which the coordinate is 0
        origin = -zero * (size or 1) if zero else None
        geometry[letter] = (size if is_calibrated else None, axis_unit, origin)
    if meta.get("finterval"):
        geometry["T"] = (meta["finterval"], canonical(meta.get("tunit", "sec")), None)
    return geometry


def _channel_names(labels: Any, channel_count: int) -> list[str]:
    """Labels belong to planes, channel fastest. They name the channels if they repeat."""
    if not channel_count or not isinstance(labels, list):
        return []
    names = labels[:channel_count]
    repeats = len(labels) // channel_count
    return names if labels == names * repeats else []


def fields(stored: Record) -> tuple[dict[str, Any], list[Any]]:
    """tifffile's `metadata` for a record with ImageJ's axes, and further tags."""
    source = stored.extra.get("imagej", {})
    size = _size(dict(zip(stored.axes, stored.shape, strict=True)))
    same_size = source.get("size") == size
    meta = {key: value for key, value in source.get("kept", {}).items() if same_size or key not in _OF_THIS_SHAPE}
    meta = {key: _escaped(value) if key.islower() else value for key, value in meta.items()}
    meta |= {"axes": stored.axes, **_calibration(stored)}
    count = stored.length("C")
    if stored.channel_names and count == len(stored.channel_names):
        meta["Labels"] = list(stored.channel_names) * math.prod(size[:2])
    if "S" in stored.axes:
        return meta, []
    ranges = _ranges(stored)
    if ranges:
        meta["min"], meta["max"] = ranges[:2]
    tables = _tables_to_write(stored, source.get("tables", []))
    if count == 1:
        meta.pop("mode", None)
        grey = colours.table(colours.WHITE, stored.inverted)  # which the photometric tag already says
        maps = [table for table in tables if not np.array_equal(table, grey)]
        return meta, [(_COLOUR_MAP_TAG, "H", table.size, table.ravel().astype("u2") * 257, True) for table in maps]
    meta.setdefault("mode", "grayscale" if stored.inverted else "composite")
    if ranges:
        meta["Ranges"] = ranges
    if tables:
        meta["LUTs"] = tables
    return meta, []


def _escaped(value: Any) -> Any:
    return "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in value) if isinstance(value, str) else value


def _calibration(stored: Record) -> dict[str, Any]:
    meta: dict[str, Any] = {}
    for letter, step, given, start in zip(stored.axes, stored.spacing, stored.units, stored.origin, strict=True):
        if not step or letter not in "TZYX":
            continue
        if letter == "Z":
            meta["spacing"] = step
        if letter == "T":
            meta["finterval"] = step
        elif start:
            meta[f"{letter.lower()}origin"] = -start / step
        if unit := for_axis(given, letter):
            sign = _UNITS.get(unit) or symbol(unit)
            meta["unit" if letter == "X" else f"{letter.lower()}unit"] = sign if sign.isascii() else unit
    return meta


def _ranges(stored: Record) -> list[float]:
    """ImageJ wants a range for every channel or for none, so an unknown one spans the others."""
    known = [ends for ends in stored.display_ranges if ends]
    if not known:
        return []
    widest = (min(low for low, _ in known), max(high for _, high in known))
    shift = _SIGNED_SHIFT if stored.dtype.name == "int16" else 0
    return [end + shift for ends in stored.display_ranges for end in ends or widest]


def _tables_to_write(stored: Record, found: list[bytes]) -> list[Any]:
    """A table that came from ImageJ is kept, Fire for one, unless its channel has since got another colour."""
    count = stored.length("C")
    originals = [np.frombuffer(table, np.uint8).reshape(3, 256) for table in found] if len(found) == count else []
    if not (originals or stored.channel_colours or stored.inverted):
        return []
    tables = []
    for channel, colour in enumerate(stored.channel_colours or [None] * count):
        if originals and colours.of_table(originals[channel]) == (colour, stored.inverted):
            tables.append(originals[channel])
        else:
            fallback = colours.WHITE if stored.inverted else colours.default(channel, count)
            tables.append(colours.table(colour or fallback, stored.inverted))
    return tables
