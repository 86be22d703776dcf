"""ScanImage, whose settings say how its pages make channels, slices and time points."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from .facts import from_resolution
from .stacks import Stack, of_pages

# Each setting's names, without the prefix: since 2015, in versions 4 and 5, and in version 3. The first found counts.
_NAMES = {
    "channels": ("hChannels.channelSave", "channelsSave"),
    "channel count": ("numberOfChannelsSave",),
    "slices": ("hStackManager.actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "numberOfZSlices"),
    "is stack": ("hStackManager.enable",),
    "frames per slice": ("hStackManager.framesPerSlice", "acqNumFrames", "numberOfFrames"),
    "averaged": ("hScan2D.logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave"),
    "averages all": ("averaging",),
    "is fast": ("hFastZ.enable", "fastZEnable"),
    "frames per volume": ("hStackManager.numFramesPerVolumeWithFlyback",),
    "flyback": ("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames"),
    "step": ("hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize", "stackZStepSize", "zStepSize"),
    "frame rate": ("hRoiManager.scanFrameRate", "scanFrameRate", "frameRate"),
    "volume rate": ("hRoiManager.scanVolumeRate",),
}
_LINE = re.compile(r"(?:state\.acq|scanimage\.SI\d?)\.([\w.]+) *= *([^\r\n]*)")


def stack(tiff: Any) -> Stack | None:
    """None for a file that has lost its settings."""
    settings = _settings(tiff)
    if not settings and not tiff.scanimage_metadata:
        return None
    tiff.pages.useframes = True
    frames = _with_last(tiff, list(tiff.pages))
    lengths = {letter: length for letter, length in _lengths(settings, len(frames)).items() if length > 1}
    found = of_pages(frames, "".join(lengths), tuple(lengths.values()), "scanimage")
    facts = from_resolution(found.page)
    if isinstance(step := settings.get("step"), int | float):
        facts.geometry["Z"] = (step, "micrometer", None)
    rate = settings.get("volume rate" if "TZ" in found.axes else "frame rate")
    if isinstance(rate, int | float) and rate > 0:
        facts.geometry["T"] = (_averaged(settings) / rate, "second", None)
    return replace(found, facts=facts)


def _with_last(tiff: Any, frames: list[Any]) -> list[Any]:
    """tifffile works out where an old file's pages lie, and misses the last one if the file ends with it."""
    strides = set(np.diff([frame.dataoffsets[0] for frame in frames[1:]]).tolist())
    if tiff.is_bigtiff or len(strides) != 1:
        return frames
    last = frames[-1]
    offsets = tuple(offset + max(strides) for offset in last.dataoffsets)
    if offsets[-1] + last.databytecounts[-1] > tiff.filehandle.size:
        return frames
    place = {"dataoffsets": offsets, "databytecounts": last.databytecounts}
    return [*frames, tifffile.TiffFrame(tiff, len(frames), keyframe=last.keyframe, **place)]


def _settings(tiff: Any) -> dict[str, Any]:
    """From the file's header or, before 2016, from the description of its first page."""
    stated = {key.partition(".")[2]: value for key, value in tiff.scanimage_metadata.get("FrameData", {}).items()}
    lines = dict(_LINE.findall(tiff.pages.first.description))
    settings = {}
    for setting, names in _NAMES.items():
        for name in reversed(names):
            value = tifffile.matlabstr2py(lines[name]) if name in lines else stated.get(name)
            if value is not None and np.size(value):
                settings[setting] = value
    return settings


def _count(value: Any) -> int:
    """A setting as a number of frames; 0 if it is absent or without end."""
    return int(value) if isinstance(value, int | float) and math.isfinite(value) else 0


def _averaged(settings: dict[str, Any]) -> int:
    """How many frames make one page."""
    is_all = "averaged" not in settings and settings.get("averages all")
    return _count(settings.get("frames per slice" if is_all else "averaged")) or 1


def _lengths(settings: dict[str, Any], pages: int) -> dict[str, int]:
    """The leading axes. The settings are a plan, so they count only where the pages bear them out."""
    channels = _count(settings.get("channel count")) or int(np.size(settings.get("channels", 1)))
    if pages % channels:
        return {"Q": pages}
    frames = pages // channels
    slices = _count(settings.get("slices"))
    repeats = _count(settings.get("frames per slice")) // _averaged(settings)
    lengths = {"Q": frames}
    if slices <= 1 or not settings.get("is stack", True):
        lengths = {"T": frames}
    elif settings.get("is fast"):
        volume = _count(settings.get("frames per volume")) or slices + _count(settings.get("flyback"))
        if repeats <= 1 and frames % volume == 0:
            lengths = {"T": frames // volume, "Z": volume}
    elif frames == slices * repeats:
        lengths = {"Z": slices, "T": repeats}
    return {**lengths, "C": channels}
