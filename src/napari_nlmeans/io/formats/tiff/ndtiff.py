"""NDTiff, from Micro-Manager, Pycro-Manager and Magellan: an index gives each plane's file and coordinates."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile

from ...errors import FileError
from .facts import Facts
from .instruments import add_micro_manager
from .stacks import Stack, acquired, of_pages

INDEX = "NDTiff.index"
_PLACES = ("position", "row", "column")
_LETTERS = {"time": "T", "z": "Z", "channel": "C"}
_MOST_PLANES = 10**7  # of one image's grid, with those that were not taken

Plane = tuple[dict[str, Any], Any]  # coordinates by the names of their axes, and the page


def stacks(path: Path, tiff: Any) -> list[Stack]:
    """An image for each position or tile. Tiles need not fill a rectangle, nor have the same slices."""
    places = defaultdict(list)
    for where, frame in _planes(path):
        name = " ".join(f"{axis} {where.pop(axis)}" for axis in _PLACES if axis in where)
        places[name].append((where, frame))
    summary = tiff.micromanager_metadata.get("Summary") or {}
    return [_stack(path, planes, summary, name if len(places) > 1 else "") for name, planes in places.items()]


def _planes(path: Path) -> list[Plane]:
    first_pages: dict[str, Any] = {}
    planes: list[Plane] = []
    for where, name, offset, *_ in tifffile.read_ndtiff_index(path.with_name(INDEX)):
        if name not in first_pages:
            if not path.with_name(name).is_file():
                raise FileError(f"{path}: files of its set are missing, such as {name}")
            with tifffile.TiffFile(path.with_name(name)) as member:
                first_pages[name] = member.pages.first
        page = first_pages[name]
        place = {"dataoffsets": (offset,), "databytecounts": page.databytecounts}
        planes.append((where, tifffile.TiffFrame(page.parent, len(planes), keyframe=page, **place)))
    return planes


def _stack(path: Path, planes: list[Plane], summary: dict[str, Any], name: str) -> Stack:
    axes = {axis for where, _ in planes for axis in where}
    order = [*sorted(axes - set(_LETTERS)), *(axis for axis in _LETTERS if axis in axes)]
    frames = {tuple(where.get(axis, 0) for axis in order): frame for where, frame in planes}
    along = {axis: _in_order(values) for axis, values in zip(order, zip(*frames, strict=True), strict=True)}
    if math.prod(map(len, along.values())) > _MOST_PLANES:
        raise FileError(f"{path}: its {len(frames):,} planes lie on no common grid of {', '.join(order)}")
    grid = [frames.get(where) for where in itertools.product(*along.values())]
    lengths = {axis: len(values) for axis, values in along.items() if len(values) > 1}
    letters = "".join(_LETTERS.get(axis, "Q") for axis in lengths)
    stack = acquired(path, of_pages(grid, letters, tuple(lengths.values()), "ndtiff"))
    return replace(stack, facts=_facts(summary, along.get("channel", []), name))


def _in_order(values: tuple[Any, ...]) -> list[Any]:
    """Numbers rise, and names stay in the order in which they were taken."""
    distinct = list(dict.fromkeys(values))
    return sorted(distinct) if all(isinstance(value, int) for value in distinct) else distinct


def _facts(summary: dict[str, Any], channels: list[Any], name: str) -> Facts:
    facts = Facts(name=name)
    add_micro_manager(facts, summary)
    if channels and all(isinstance(channel, str) for channel in channels):
        colours = dict(zip(facts.names, facts.colours, strict=False))
        facts.names, facts.colours = channels, [colours.get(channel) for channel in channels]
    return facts
