"""OME-XML's metadata, read and written."""

from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...record import Record
from ...units import canonical, convert, for_axis, symbol
from .facts import Facts

_FOCUS = "focus"  # in a record's extra: the stage's height, and its unit, for an image with no Z axis


def read(image: Element) -> Facts:
    pixels = image.findall("{*}Pixels")[0]
    facts = Facts(name=image.get("Name", ""))
    firsts = [p for p in pixels.findall("{*}Plane") if p.get("TheZ") == "0" and p.get("TheC") == "0"]
    firsts.sort(key=lambda plane: int(plane.get("TheT", 0)))
    corner = firsts[0].attrib if firsts else {}
    for letter in "TZYX":
        key, default = ("TimeIncrement", "s") if letter == "T" else (f"PhysicalSize{letter}", "µm")
        size, position = pixels.get(key), corner.get(f"Position{letter}")
        position_unit = canonical(corner.get(f"Position{letter}Unit"))
        unit = canonical(pixels.get(f"{key}Unit", default)) if size else position_unit
        start = convert(float(position), position_unit, unit) if position and position_unit else None
        if size or start:
            facts.geometry[letter] = (size, unit, start or None)
        if letter == "Z" and start and pixels.get("SizeZ") == "1":
            facts.extra[_FOCUS] = (start, unit)
    stamps = [_quantity(plane, "DeltaT", "s") for plane in firsts]
    facts.times = [stamp for stamp in stamps if stamp is not None]
    channels = pixels.findall("{*}Channel")
    if any(channel.get("Name") for channel in channels):
        facts.names = [channel.get("Name") or f"channel {i}" for i, channel in enumerate(channels)]
    facts.colours = [_colour(channel.get("Color", "")) for channel in channels]
    facts.wavelengths = [_quantity(channel, "EmissionWavelength", "nm") for channel in channels]
    return facts


def _quantity(element: Element, key: str, unit: str) -> float | None:
    try:
        return convert(float(element.get(key, "")), element.get(f"{key}Unit", unit), unit)
    except ValueError:
        return None


def _colour(rgba: str) -> str | None:
    """OME packs red, green, blue and alpha into a signed integer."""
    rgb = int(rgba) >> 8 & 0xFFFFFF if rgba.removeprefix("-").isdecimal() else 0
    return f"#{rgb:06x}" if rgb else None


def fields(stored: Record) -> dict[str, Any]:
    """tifffile's `metadata` for a record whose axes begin with TZC."""
    meta: dict[str, Any] = {"axes": stored.axes}
    for letter, step, given in zip(stored.axes, stored.spacing, stored.units, strict=True):
        if step and (unit := for_axis(given, letter)):  # OME would take a bare number for micrometres
            key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            meta |= {key: step, f"{key}Unit": symbol(unit)}
    if stored.name:
        meta["Name"] = _printable(stored.name)
    channels = [_channel(stored, index) for index in range(stored.length("C"))]
    if any(channels):
        meta["Channel"] = channels
    planes = [_plane(stored, t, z) for t, z, _ in np.ndindex(stored.shape[:3])]
    if any(planes):
        meta["Plane"] = planes
    return meta


def _channel(stored: Record, index: int) -> dict[str, Any]:
    channel: dict[str, Any] = {}
    if len(stored.channel_names) == stored.length("C"):
        channel["Name"] = _printable(stored.channel_names[index])
    if stored.channel_colours and (colour := stored.channel_colours[index]):
        channel["Color"] = int.from_bytes(bytes.fromhex(f"{colour[1:]}ff"), "big", signed=True)
    if stored.wavelengths and stored.wavelengths[index]:
        channel |= {"EmissionWavelength": stored.wavelengths[index], "EmissionWavelengthUnit": "nm"}
    return channel


def _plane(stored: Record, t: int, z: int) -> dict[str, Any]:
    plane: dict[str, Any] = {"DeltaT": stored.times[t], "DeltaTUnit": "s"} if stored.times else {}
    for letter in "ZYX":
        axis = stored.axes.index(letter)
        start, unit = stored.origin[axis], for_axis(stored.units[axis], letter)
        if letter == "Z" and start is None:
            start, unit = stored.extra.get(_FOCUS, (None, None))
        if start is not None and unit:
            travel = z * (stored.spacing[axis] or 0.0) if letter == "Z" else 0.0
            plane |= {f"Position{letter}": start + travel, f"Position{letter}Unit": symbol(unit)}
    return plane


def _printable(text: str) -> str:
    """XML has no way to write control characters."""
    return "".join(c if c >= " " else " " for c in text)
