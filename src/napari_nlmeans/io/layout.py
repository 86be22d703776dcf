"""Fit a record's axes to a format's, and bring them back.

Formats fix the order of axes and know only some letters and units. A writer fills in the format's own fields, for other
software, and adds a JSON note with the rest.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Order, View, inverse
from .errors import FileError
from .record import Record
from .units import convert, for_axis

KEY = "napari-nlmeans"
_DISPLAY_AND_TIMES = ("channel_colours", "display_ranges", "wavelengths", "times", "inverted")
_MARKS = ("part", "diffusion", "labels")
_SAME_SIZE = 1e-4  # relative; formats round sizes and positions to float32, to fractions or to a few decimals


def fit(record: Record, slots: str, spare: str) -> list[int | None] | None:
    """The record's axis for each of a format's `slots`, or None if they don't suffice.

    An axis longer than 1 with no slot of its own takes the first free one in `spare`; colour prefers C.
    """
    axis_in_slot = {}
    homeless = []
    for axis, (letter, length) in enumerate(zip(record.axes, record.shape, strict=True)):
        if letter in slots and (length > 1 or letter in "YX"):
            axis_in_slot[letter] = axis
        elif length > 1:
            homeless.append(axis)
    for axis in reversed(homeless):
        choices = "C" + spare if record.axes[axis] == "S" and "C" in spare else spare
        free = [slot for slot in choices if slot not in axis_in_slot]
        if not free:
            return None
        # A slot that an axis of length 1 is named for is the last resort.
        unnamed = [slot for slot in free if slot not in record.axes]
        axis_in_slot[(unnamed or free)[0]] = axis
    for axis, letter in enumerate(record.axes):
        axis_in_slot.setdefault(letter, axis)
    return [axis_in_slot.get(slot) for slot in slots]


def fit_or_refuse(path: Path, record: Record, slots: str, spare: str) -> list[int | None]:
    order = fit(record, slots, spare)
    if order is None:
        raise FileError(f"{path}: this format cannot hold axes {record.axes} of shape {record.shape}. Write a .tif")
    return order


def rearranged(record: Record, order: Order, axes: str) -> Record:
    """The record with its axes in another order, under the letters `axes`."""

    def pick(values: Sequence[Any]) -> list[Any]:
        return [None if i is None else values[i] for i in order]

    arrays = [record.array, *record.levels]
    if list(order) != list(range(len(record.axes))):
        arrays = [View(array, order) for array in arrays]
    return replace(
        record,
        array=arrays[0],
        levels=arrays[1:],
        axes=axes,
        spacing=pick(record.spacing),
        units=pick(record.units),
        origin=pick(record.origin),
    )


def with_time_step(record: Record) -> Record:
    """With the usual interval between its time stamps as the spacing of T, if it has none."""
    axis = record.axes.find("T")
    if len(record.times) < 2 or record.spacing[axis]:
        return record
    spacing, units = list(record.spacing), list(record.units)
    spacing[axis], units[axis] = float(np.median(np.diff(record.times))), "second"
    return replace(record, spacing=spacing, units=units)


def pixel_size(record: Record, unit: str) -> list[float]:
    """Along X and Y, in this unit; empty unless both are known."""
    sizes = {}
    for letter, step, given in zip(record.axes, record.spacing, record.units, strict=True):
        if letter in "XY" and step and for_axis(given, letter):
            sizes[letter] = convert(step, given, unit)
    return [sizes["X"], sizes["Y"]] if len(sizes) == 2 else []


def make_note(record: Record, order: Order, axes: str) -> str:
    """The note, in ASCII, for a record that is stored as ``rearranged(record, order, axes)``."""
    keys = ("recipe", "axes", "shape", "spacing", "units", "origin", "channel_names", "name", "alpha", "modality")
    note = {key: getattr(record, key) for key in (*keys, *_DISPLAY_AND_TIMES, *_MARKS)}
    note["job"] = record.extra.get("job")
    note["affine"] = None if record.affine is None else np.asarray(record.affine, float).tolist()
    note["stored"] = [(a, i) for a, i in zip(axes, order, strict=True) if i is not None and record.shape[i] > 1]
    return json.dumps(note)


def apply_note(record: Record, text: str | bytes | None) -> Record:
    """Restore what was written. Where other software has since changed the file's own fields, those win."""
    if not text:
        return record
    try:
        note = json.loads(text)
        if isinstance(note["recipe"], dict):
            record = replace(record, recipe=note["recipe"])
        if note.get("job"):
            record = replace(record, extra={**record.extra, "job": note["job"]})
        if isinstance(note.get("modality"), str):
            record = replace(record, modality=note["modality"])
        return _restore(record, note)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return record  # A mangled note is no reason to withhold the pixels.


def _restore(record: Record, note: dict[str, Any]) -> Record:
    long = [i for i, n in enumerate(record.shape) if n > 1]
    order: list[int | None] = [None] * len(record.axes)
    for i, (letter, source) in zip(long, note["stored"], strict=True):
        if record.shape[i] != note["shape"][source] or record.axes[i] not in (letter, "Q"):
            return record
        order[i] = source
    for source, letter in enumerate(note["axes"]):
        if note["shape"][source] == 1 and letter in record.axes and record.length(letter) == 1:
            order[record.axes.index(letter)] = source
    back = inverse(order, len(note["axes"]))
    if not set(long) <= set(back):  # pixels would be dropped
        return record
    record = rearranged(record, back, note["axes"])
    found = zip(record.spacing, record.units, record.origin, strict=True)
    noted = zip(note["spacing"], note["units"], note["origin"], strict=True)
    spacing, units, origin = zip(*map(_settle, found, noted), strict=True)
    unchanged = list(spacing) == note["spacing"]
    affine = record.affine
    if affine is None and unchanged and note["affine"]:
        affine = np.array(note["affine"], float).reshape(4, 4)
    return replace(
        record,
        spacing=spacing,
        units=units,
        origin=origin,
        channel_names=(record.channel_names if "C" in record.axes else ()) or note["channel_names"],
        name=str(note["name"]) or record.name,
        alpha=note["alpha"],
        affine=affine,
        **{key: getattr(record, key) or note.get(key, ()) for key in _DISPLAY_AND_TIMES},
        **{key: getattr(record, key) or note.get(key, getattr(record, key)) for key in _MARKS},
    )


def _settle(found: tuple[Any, ...], noted: tuple[Any, ...]) -> tuple[Any, ...]:
    """One axis's (spacing, unit, origin): the note's, unless the file's own fields say something else."""
    step, unit, start = found
    noted_step, noted_unit, noted_start = noted
    if step is not None and not math.isclose(convert(step, unit, noted_unit), noted_step or 1.0, rel_tol=_SAME_SIZE):
        return found
    if start is not None:
        start = convert(start, unit, noted_unit)
        if not math.isclose(start, noted_start or 0.0, rel_tol=_SAME_SIZE):
            return noted_step, noted_unit, start
    return noted
