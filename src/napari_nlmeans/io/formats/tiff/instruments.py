"""What Zeiss LSM and Micro-Manager note in their TIFF files."""

from typing import Any

import numpy as np

from ... import colours
from .facts import Facts

_MICRONS = "micrometer"


def lsm(meta: dict[str, Any], position: int) -> Facts:
    facts = Facts()
    corner = np.zeros(3)
    stages, tiles = (np.reshape(meta.get(key, ()), (-1, 3)) for key in ("Positions", "TilePositions"))
    tile, stage = divmod(position, max(int(meta.get("DimensionP", 1)), 1))
    for places, index in ((stages, stage), (tiles, tile)):
        if index < len(places):
            corner += places[index]
    for letter, start in zip("XYZ", corner, strict=True):
        if size := meta.get(f"VoxelSize{letter}"):
            facts.geometry[letter] = (size * 1e6, _MICRONS, start * 1e6 or None)
    if meta.get("TimeIntervall"):
        facts.geometry["T"] = (meta["TimeIntervall"], "second", None)
    channels = meta.get("ChannelColors") or {}
    facts.names = channels.get("ColorNames", [])
    facts.colours = [colours.from_rgb(rgba[:3]) for rgba in channels.get("Colors", ())]
    facts.wavelengths = [float(np.mean(band)) * 1e9 for band in meta.get("ChannelWavelength", ())]
    facts.times = list(meta.get("TimeStamps", ()))
    return facts


def add_micro_manager(facts: Facts, summary: dict[str, Any]) -> None:
    """Fill in from the summary what the OME header leaves out. A run that ends badly has no such header."""
    for letter, key in (("X", "PixelSize_um"), ("Y", "PixelSize_um"), ("Z", "z-step_um")):
        if summary.get(key):
            facts.geometry.setdefault(letter, (summary[key], _MICRONS, None))
    if summary.get("Interval_ms"):
        facts.geometry.setdefault("T", (summary["Interval_ms"], "millisecond", None))
    facts.names = facts.names or summary.get("ChNames") or []
    if not any(facts.colours):
        facts.colours = [f"#{int(argb) & 0xFFFFFF:06x}" for argb in summary.get("ChColors") or ()]
