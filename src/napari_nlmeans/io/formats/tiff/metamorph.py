"""What MetaMorph notes: in the tags of STK, and in each page's XML in the TIFF of later versions and of MetaXpress."""

from dataclasses import replace
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...units import canonical, convert
from .facts import Facts
from .stacks import Stack

_DAY_SECONDS = 86_400
_PLANES_TAG = 33629  # UIC2
_EVEN_STEPS = 0.25  # relative; a focus drive reports where it got to


def stk(tiff: Any) -> Facts:
    meta, facts = tiff.stk_metadata, Facts()
    unit = canonical(meta.get("CalibrationUnits"))
    if unit and meta.get("SpatialCalibration", True):
        stage = np.reshape(meta.get("StagePosition", (0, 0)), (-1, 2))[0]
        for letter, start in zip("XY", stage, strict=True):
            facts.geometry[letter] = (meta.get(f"{letter}Calibration"), unit, start or None)
        facts.geometry["Z"] = (np.median(meta.get("ZDistance", 0)), unit, None)
    if planes := tiff.pages.first.tags.valueof(_PLANES_TAG):
        days = planes["DateCreated"].astype(float)
        facts.times = list((days - days[0]) * _DAY_SECONDS + planes["TimeCreated"] / 1000)
    return facts


def described(tiff: Any, stack: Stack) -> Stack:
    """With its pixel size, and with its pages as Z or T if the focus or else only the time advances."""
    planes = [_properties(page.aspage().description) for page in tiff.pages]
    first, facts = planes[0], Facts()
    unit = canonical(first.get("spatial-calibration-units"))
    if unit and first.get("spatial-calibration-state") == "on":
        for letter in "xy":
            start = convert(float(first.get(f"stage-position-{letter}", 0)), "um", unit)
            facts.geometry[letter.upper()] = (first.get(f"spatial-calibration-{letter}"), unit, start or None)
    facts.wavelengths = [float(first.get("wavelength", 0))]
    views = {(plane.get("_IllumSetting_"), plane.get("stage-label")) for plane in planes}
    if len(views) == 1 and first.get("_IllumSetting_"):
        facts.names = [first["_IllumSetting_"]]
    if len(views) > 1 or not stack.axes.startswith("IYX"):
        return replace(stack, facts=facts)
    letter = "I"
    heights = [float(plane.get("z-position", 0)) for plane in planes]
    step = float(np.median(np.diff(heights)))
    if step and np.allclose(np.diff(heights), step, rtol=_EVEN_STEPS):
        letter, facts.geometry["Z"] = "Z", (round(step, 6), "micrometer", heights[0])
    elif not step and (times := _times(planes)):
        letter, facts.times = "T", times
    return replace(stack, axes=letter + stack.axes[1:], facts=facts)


def _properties(description: str) -> dict[str, str]:
    try:
        properties = ElementTree.fromstring(description).iterfind("PlaneInfo/*")
    except ElementTree.ParseError:
        return {}
    return {each.get("id", ""): value for each in properties if (value := each.get("value"))}


def _times(planes: list[dict[str, str]]) -> list[float]:
    try:
        stamps = [datetime.strptime(plane["acquisition-time-local"], "%Y%m%d %H:%M:%S.%f") for plane in planes]
    except (KeyError, ValueError):
        return []
    seconds = [(stamp - stamps[0]).total_seconds() for stamp in stamps]
    return seconds if (np.diff(seconds) > 0).all() else []
