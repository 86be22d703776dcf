"""What Zeiss LSM, MetaMorph, Micro-Manager and ScanImage note in their TIFF files."""

import math
from typing import Any

import numpy as np

from ... import colours
from ...units import canonical
from .facts import Facts

_MICRONS = "micrometer"
_DAY_MS = 86_400_000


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


def stk(meta: dict[str, Any]) -> Facts:
    facts = Facts()
    unit = canonical(meta.get("CalibrationUnits"))
    if unit and meta.get("SpatialCalibration", True):
        stage = np.reshape(meta.get("StagePosition", (0, 0)), (-1, 2))[0]
        for letter, start in zip("XY", stage, strict=True):
            facts.geometry[letter] = (meta.get(f"{letter}Calibration"), unit, start or None)
        facts.geometry["Z"] = (np.median(meta.get("ZDistance", 0)), unit, None)
    if "TimeCreated" in meta:
        days = np.asarray(meta.get("DateCreated", 0), float)
        facts.times = list((days * _DAY_MS + meta["TimeCreated"]) / 1000)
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


def _settings(tiff: Any) -> dict[str, Any]:
    return {key.partition(".")[2]: value for key, value in tiff.scanimage_metadata.get("FrameData", {}).items()}


def _count(value: Any) -> int:
    """A setting as a number of frames; 0 if it is absent or without end."""
    return int(value) if isinstance(value, int | float) and math.isfinite(value) else 0


def scanimage_axes(tiff: Any, pages: int) -> tuple[str, tuple[int, ...]]:
    """The leading axes. The settings are a plan, so they count only where the pages bear them out."""
    settings = _settings(tiff)
    channels = int(np.size(settings.get("hChannels.channelSave", 1)))
    if not channels or pages % channels:
        return "Q", (pages,)
    frames = pages // channels
    slices = _count(settings.get("hStackManager.actualNumSlices", settings.get("hStackManager.numSlices")))
    averaged = _count(settings.get("hScan2D.logAverageFactor")) or 1
    repeats = _count(settings.get("hStackManager.framesPerSlice")) // averaged
    lengths = {"Q": frames}
    if slices <= 1 or not settings.get("hStackManager.enable", True):
        lengths = {"T": frames}
    elif settings.get("hFastZ.enable"):
        volume = _count(settings.get("hStackManager.numFramesPerVolumeWithFlyback"))
        volume = volume or slices + _count(settings.get("hFastZ.numDiscardFlybackFrames"))
        if repeats <= 1 and frames % volume == 0:
            lengths = {"T": frames // volume, "Z": volume}
    elif frames == slices * repeats:
        lengths = {"Z": slices, "T": repeats}
    kept = {letter: n for letter, n in {**lengths, "C": channels}.items() if n > 1}
    return "".join(kept), tuple(kept.values())


def add_scanimage(facts: Facts, tiff: Any, axes: str) -> None:
    settings = _settings(tiff)
    step = settings.get("hStackManager.actualStackZStepSize") or settings.get("hStackManager.stackZStepSize")
    if isinstance(step, int | float):
        facts.geometry["Z"] = (step, _MICRONS, None)
    rate = settings.get("hRoiManager.scanVolumeRate" if "TZ" in axes else "hRoiManager.scanFrameRate")
    if isinstance(rate, int | float) and rate > 0:
        averaged = _count(settings.get("hScan2D.logAverageFactor")) or 1
        facts.geometry["T"] = (averaged / rate, "second", None)
