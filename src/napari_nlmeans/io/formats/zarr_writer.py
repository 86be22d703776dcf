"""Write OME-Zarr 0.5 with a pyramid."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore

from ...core.workbench import Control, split
from .. import colours
from ..arrays import Box, View, inverse, stream
from ..layout import KEY, fit_or_refuse, make_note, rearranged, with_time_step
from ..record import Record
from ..units import for_axis

_SLOTS = "TCZYX"
_TYPES = {"T": "time", "C": "channel"}
_CHUNK_SIDE = 512
_SMALL_CHUNK = 2**16  # values; smaller planes are grouped up to this
_COARSEST_SIDE = 256


def check(path: Path, record: Record) -> None:
    fit_or_refuse(path, record, _SLOTS, "ZTC")


@contextmanager
def filling(
    path: Path, record: Record, chunks: Sequence[int] | None, pulse: Callable[[], object], threads: int | None = 1
) -> Iterator[Any]:
    """Yield the finest level in the record's axis order; then add the coarser levels and the metadata."""
    record = with_time_step(record)
    slots = zip(_SLOTS, fit_or_refuse(path, record, _SLOTS, "ZTC"), strict=True)
    used = {letter: axis for letter, axis in slots if axis is not None or letter in "YX"}
    axes, order = "".join(used), list(used.values())
    stored = rearranged(record, order, axes)
    chunks = chunks or _default_chunks(record, order)
    piece = [1 if i is None else int(chunks[i]) for i in order]
    group = zarr.create_group(LocalStore(path), zarr_format=3)  # as text, a path with "::" would be taken for a URL

    def add(level: int, shape: Sequence[int]) -> Any:
        return group.create_array(
            str(level),
            shape=tuple(shape),
            dtype=record.dtype.newbyteorder("="),
            chunks=tuple(map(min, piece, shape)),
            dimension_names=list(axes.lower()),
            fill_value=0,
        )

    levels = [add(0, stored.shape)]
    yield levels[0] if order == list(range(len(record.axes))) else View(levels[0], inverse(order, len(record.axes)))
    while max(levels[-1].shape[-2:]) > _COARSEST_SIDE:
        finer = levels[-1]
        coarser = add(len(levels), (*finer.shape[:-2], *((n + 1) // 2 for n in finer.shape[-2:])))
        _fill_level(coarser, finer, Control(threads, lambda *_: pulse()))
        levels.append(coarser)
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [_multiscale(stored, len(levels))]}
    is_named = stored.length("C") == len(record.channel_names)
    if is_named or stored.channel_colours or stored.display_ranges or stored.inverted:
        ome["omero"] = {"channels": _channels(stored, levels[-1], pulse)}
    group.update_attributes({"ome": ome, KEY: json.loads(make_note(record, order, axes))})


def _fill_level(coarser: Any, finer: Any, control: Control) -> None:
    def fill(box: Box, _: object) -> int:
        finer_plane = [slice(2 * part.start, 2 * part.stop) for part in box[-2:]]
        coarser[box] = _halve(finer[(*box[:-2], *finer_plane)])
        return 1

    chunks = split(tuple(slice(0, length) for length in coarser.shape), coarser.chunks)
    control.run((partial(fill, box) for box in chunks), total=coarser.nchunks, count=coarser.nchunks)


def _default_chunks(record: Record, order: Sequence[int | None]) -> list[int]:
    """Squares of one plane with all its colours; tiny planes share a chunk, or a long recording is a million files."""
    sides = {"Y": _CHUNK_SIDE, "X": _CHUNK_SIDE, "S": 4}
    chunks = [min(n, sides.get(a, 1)) for a, n in zip(record.axes, record.shape, strict=True)]
    stack = [i for i in order if i is not None and record.axes[i] in "TZQ" and record.shape[i] > 1]
    if stack:
        chunks[stack[-1]] = max(1, _SMALL_CHUNK // math.prod(chunks))
    return chunks


def _halve(block: NDArray[Any]) -> NDArray[Any]:
    """Means of 2 x 2 pixels. An odd last row or column is averaged with itself."""
    odd = [(0, 0)] * (block.ndim - 2) + [(0, n % 2) for n in block.shape[-2:]]
    if any(after for _, after in odd):
        block = np.pad(block, odd, "edge")
    kind = np.promote_types(block.dtype, np.float32)
    mean = sum(np.multiply(block[..., y::2, x::2], 0.25, dtype=kind) for y in (0, 1) for x in (0, 1))
    return np.asarray(mean if block.dtype.kind in "fc" else np.rint(mean)).astype(block.dtype)


def _multiscale(stored: Record, count: int) -> dict[str, Any]:
    axes = []
    for letter, unit, step in zip(stored.axes, stored.units, stored.spacing, strict=True):
        name = for_axis(unit, letter) if step else None
        axes.append({"name": letter.lower(), "type": _TYPES.get(letter, "space"), **({"unit": name} if name else {})})
    spacing = np.array([step or 1.0 for step in stored.spacing])
    origin = np.array([start or 0.0 for start in stored.origin])
    datasets = []
    for level in range(count):
        factor = np.array([2**level if letter in "YX" else 1 for letter in stored.axes])
        transformations = [
            {"type": "scale", "scale": (spacing * factor).tolist()},
            # Coordinates are those of pixel centres, and a mean lies midway between its pixels.
            {"type": "translation", "translation": (origin + spacing * (factor - 1) / 2).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transformations})
    return {"name": stored.name, "axes": axes, "datasets": datasets, "type": "mean"}


def _channels(stored: Record, coarsest: Any, pulse: Callable[[], object]) -> list[dict[str, Any]]:
    """The specification demands a colour and a display range of each, so unknown ones are made up."""
    count = stored.length("C")
    ranges: list[list[float]] = [[] for _ in range(count)]
    axis = stored.axes.find("C")
    for box, block in stream(coarsest, coarsest.dtype, coarsest.chunks):
        pulse()
        parts = enumerate(np.moveaxis(block, axis, 0), box[axis].start) if axis >= 0 else enumerate([block])
        for channel, part in parts:
            values = part[np.isfinite(part)].real
            if values.size:
                ranges[channel] += [float(values.min()), float(values.max())]
    channels = []
    for i, ends in enumerate(ranges):
        low, high = min(ends, default=0.0), max(ends, default=1.0)
        colour = stored.channel_colours[i] if stored.channel_colours else None
        shown = stored.display_ranges[i] if stored.display_ranges else None
        start, end = shown or (low, high)
        entry = {
            "color": (colour or colours.default(i, count))[1:].upper(),
            "active": True,
            "inverted": stored.inverted,
            "window": {"min": min(low, start), "max": max(high, end), "start": start, "end": end},
        }
        if len(stored.channel_names) == count:
            entry["label"] = stored.channel_names[i]
        channels.append(entry)
    return channels
