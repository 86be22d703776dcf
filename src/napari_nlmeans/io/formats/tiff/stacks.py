"""Which pages of a TIFF make up each image, and in what order."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FileError
from .facts import Facts

_POSITION_AXES = {"mmstack": "R", "lsm": "MP"}  # in tifffile's letters


@dataclass(frozen=True, eq=False)
class Stack:
    """One image at one resolution. Its pixels are in `frames`, or in one run of bytes from `offset`."""

    page: Any  # whose tags describe all
    axes: str  # in tifffile's letters
    shape: tuple[int, ...]
    frames: Any = None  # an array of pages, shaped as the leading axes
    offset: int | None = None
    number: int = 0  # of the series or position
    kind: str = ""
    transform: Any = None
    levels: tuple["Stack", ...] = ()
    facts: Facts | None = None  # if finding its pages took reading them


def stacks(path: Path, tiff: Any) -> list[Stack]:
    all_series = tiff.series[:1] if tiff.is_lsm else tiff.series  # an LSM's second series is its thumbnails
    if _is_frame_by_frame(all_series):
        return [of_pages([series[0] for series in all_series], "Q", (len(all_series),), "shaped")]
    found = []
    for number, series in enumerate(all_series):
        finest, *coarser = (_of_series(path, tiff, level, number) for level in series.levels)
        for stack in _positions(replace(finest, levels=tuple(coarser))):
            if stack.frames is None:
                found.append(stack)
            elif _present(stack).any():
                found.append(acquired(path, stack))
    return found


def _is_frame_by_frame(all_series: list[Any]) -> bool:
    """tifffile makes a series of each frame that a script appends."""
    for series in all_series:
        is_one_page = series.kind == "shaped" and series.size == series.keyframe.size and len(series.levels) == 1
        if not is_one_page or series.name:
            return False
    return len(all_series) > 1 and len({(s.keyframe.shaped, s.dtype) for s in all_series}) == 1


def _grid(frames: list[Any], lead: tuple[int, ...]) -> Any:
    return np.fromiter(frames, object, len(frames)).reshape(lead)


def of_pages(frames: list[Any], axes: str, lead: tuple[int, ...], kind: str) -> Stack:
    page = next(frame for frame in frames if frame is not None).keyframe
    return Stack(page, axes + page.axes, (*lead, *page.shape), _grid(frames, lead), kind=kind)


def _of_series(path: Path, tiff: Any, series: Any, number: int) -> Stack:
    page, shape = series.keyframe, tuple(series.shape)
    stack = Stack(page, series.axes, shape, number=number, kind=series.kind, transform=series.transform)
    is_one_run = series.kind not in _POSITION_AXES and series.dataoffset is not None
    if is_one_run and page.parent is tiff and not series.is_multifile:
        return replace(stack, offset=series.dataoffset)
    frames = list(series)
    frames += [None] * min(math.prod(shape) // page.size - len(frames), len(frames) * 1000)
    for split in range(len(shape) + 1):
        if math.prod(shape[:split]) == len(frames) and math.prod(shape[split:]) == page.size:
            return replace(stack, frames=_grid(frames, shape[:split]))
    raise FileError(f"{path}: truncated or damaged: its header claims a size, {shape}, that its pages do not have")


def _positions(stack: Stack) -> Iterator[Stack]:
    """Stage positions and mosaic tiles are separate images."""
    letters = _POSITION_AXES.get(stack.kind, "")
    at = [i for i, letter in enumerate(stack.axes) if letter in letters and i < stack.frames.ndim]
    if not at:
        yield stack
        return
    kept = [i for i in range(len(stack.axes)) if i not in at]
    axes, shape = "".join(stack.axes[i] for i in kept), tuple(stack.shape[i] for i in kept)
    by_position = np.moveaxis(stack.frames, at, range(len(at)))
    for number, index in enumerate(np.ndindex(by_position.shape[: len(at)])):
        yield replace(stack, axes=axes, shape=shape, frames=by_position[(*index, ...)], number=number)


def _present(stack: Stack) -> Any:
    def has_pixels(frame: Any) -> bool:
        return frame is not None and (stack.kind != "mmstack" or any(frame.dataoffsets))

    return np.vectorize(has_pixels, [bool])(stack.frames)


def acquired(path: Path, stack: Stack) -> Stack:
    """What is complete of an acquisition that was stopped before its planned end."""
    present = _present(stack)
    if present.all():
        return stack
    ends = [int(indices.max()) + 1 for indices in np.nonzero(present)]
    if not present[tuple(map(slice, ends))].all():
        begun = [axis for axis, end in enumerate(ends) if end > 1]
        slowest = next((axis for axis in begun if stack.axes[axis] == "T"), begun[0])
        ends[slowest] -= 1
    box = tuple(map(slice, ends))
    count = f"holds {present.sum()} of the {present.size} planes that its header lists"
    if not present[box].all():
        raise FileError(f"{path}: {count}, with gaps: it is truncated, or channels or files of its set are missing")
    shape = (*ends, *stack.shape[len(ends) :])
    message = f"{path}: {count}, as after a stopped acquisition. The first {math.prod(ends)} are read, as {shape}"
    warnings.warn(message, stacklevel=2)
    return replace(stack, shape=shape, frames=stack.frames[box], levels=())
