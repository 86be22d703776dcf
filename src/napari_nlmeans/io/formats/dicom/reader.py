"""Reading DICOM, through pydicom: the planes of files are sorted into series, and stacked."""

import warnings
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Planes
from ...errors import blaming, require
from ...layout import KEY, apply_note
from ...marks import part_of_type
from ...record import Record
from ...rescale import true_dtype
from .frames import NOTE_GROUP, Frame, frames_of, is_placed, normal_of
from .pixels import decode

NOTE_ELEMENT, PLANES_ELEMENT = 0x01, 0x02  # in our private block: the note, and how many planes were written
_SAME_PLACE = 0.01  # millimetres, or a tenth of a voxel if that is less
# Slices are evenly spaced if their gaps agree to 2% and 0.01 mm, or a quarter of a smaller gap: files round positions,
# and a missing slice adds 100%.
_GAP_RTOL, _GAP_ATOL = 0.02, 0.01
_TIME_RTOL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """Where an image's planes came from, in order. A derived series takes its headers from there."""

    frames: tuple[Frame, ...]
    axes: str
    shape: tuple[int, ...]
    spacing: tuple[float | None, ...]

    def __deepcopy__(self, memo: Any) -> "Source":
        return self  # napari copies a layer's metadata


def read(path: Path) -> list[Record]:
    return [replace(record, files=()) for record in read_files([path])]


def read_files(files: list[Path]) -> list[Record]:
    """One record for each series, and within a series for each size, orientation and kind of image."""
    groups = defaultdict(list)
    for file in files:
        with blaming(file):
            for frame in frames_of(file):
                groups[frame.series].append(frame)
    return [_with_note(_record(frames)) for group in groups.values() for frames in _by_kind(group)]


def _by_kind(frames: list[Frame]) -> list[list[Frame]]:
    """Set apart magnitude and phase, say. Kinds that only take turns along one volume stay together."""
    kinds = defaultdict(list)
    for frame in frames:
        kinds[frame.kind].append(frame)
    if len(kinds) == 1 or len({frame.position for frame in frames}) == len(frames):
        return [frames]
    common = set.intersection(*map(set, kinds))
    parts = []
    for kind, members in kinds.items():
        words = [word for word in kind if word not in common]
        parts.append([replace(frame, name=" ".join([frame.name, *words]).strip()) for frame in members])
    return parts


def _by_depth(frames: list[Frame]) -> list[list[Frame]]:
    """The frames at each position along the normal, in order of time."""
    first = frames[0]
    tolerance = min([_SAME_PLACE, *(abs(size) / 10 for size in (*first.pixel, first.gap) if size)])
    depths = np.array([frame.position for frame in frames]) @ normal_of(first)
    order = np.argsort(depths, kind="stable")
    starts = np.flatnonzero(np.diff(depths[order]) > tolerance) + 1
    return [[frames[i] for i in sorted(column)] for column in np.split(order, starts)]


def _stack(frames: list[Frame]) -> tuple[list[Frame], dict[str, int], float | None]:
    """The frames in order, the lengths of the leading axes, and the distance between slices."""
    frames = sorted(frames, key=lambda frame: frame.moment)
    first = frames[0]
    if len(frames) == 1:
        return frames, {}, None
    if not all(map(is_placed, frames)):
        if first.interval or (first.file.count > 1 and _times(frames)):
            letter = "T"
        elif first.gap:
            letter = "Z"
        else:
            letter = "Q"
        return frames, {letter: len(frames)}, first.gap
    columns = _by_depth(frames)
    if len(columns) == 1:
        is_timed = first.interval or _times(frames) or first.moment[0] != frames[-1].moment[0]
        is_volume = frames[-1].file is first.file and first.gap and not is_timed
        return frames, {"Z" if is_volume else "T": len(frames)}, first.gap
    if len({len(column) for column in columns}) > 1:  # an interrupted time series
        return [frame for column in columns for frame in column], {"Q": len(frames)}, None
    lead = {"T": len(columns[0]), "Z": len(columns)} if len(columns[0]) > 1 else {"Z": len(columns)}
    ordered = [frame for volume in zip(*columns, strict=True) for frame in volume]
    return ordered, lead, _slice_gap(ordered[: len(columns)])


def _slice_gap(volume: list[Frame]) -> float | None:
    gaps = np.diff(np.array([frame.position for frame in volume]) @ normal_of(volume[0]))
    if np.allclose(gaps, gaps.mean(), rtol=_GAP_RTOL, atol=min(_GAP_ATOL, gaps.mean() / 4)):
        return float(f"{gaps.mean():.7g}")
    warnings.warn(
        f"{volume[0].file.path.parent}: its slices lie {gaps.min():.3g} to {gaps.max():.3g} mm apart, so some may be "
        "missing. They are stacked without a spacing or a place in space.",
        stacklevel=1,
    )
    return None


def _times(course: list[Frame]) -> list[float]:
    """Seconds since the first of the frames at one position, by the first clock that runs; or nothing."""
    for readings in zip(*(frame.clocks for frame in course), strict=True):
        seconds = np.array(readings, float)
        if len(seconds) > 1 and (np.diff(seconds) > 0).all():
            return np.round(seconds - seconds[0], 6).tolist()
    return []


def _interval(course: list[Frame], times: list[float]) -> float | None:
    """Milliseconds from one time point to the next. Echoes have none, nor have uneven times but in EPI."""
    first = course[0]
    if first.interval:
        return first.interval
    if len({frame.echo for frame in course}) > 1:
        return None
    if not times:
        return first.repetition
    steps = 1000 * np.diff(times)
    if first.is_echo_planar and first.repetition:
        steps = steps[1:]  # the first volume's stamp may be from before its reference scans
    if first.repetition and (not steps.size or np.isclose(np.median(steps), first.repetition, rtol=_TIME_RTOL)):
        return first.repetition
    mean = round(float(steps.mean()), 3)
    if np.allclose(steps, mean, rtol=_TIME_RTOL):
        return mean
    return first.repetition if first.is_echo_planar else None


def _part(frames: list[Frame]) -> str | None:
    parts = {part_of_type(frame.kind) for frame in frames}
    return parts.pop() if len(parts) == 1 and frames[0].modality in ("MR", "") else None


def _pair_key(frames: list[Frame], shape: tuple[int, ...]) -> str:
    """Without the series: Siemens gives the magnitude and the phase one each."""
    first = frames[0]
    second = int(first.clocks[0] or 0)
    place = (np.round([*first.position, *first.orientation], 2) + 0.0).tolist()  # adding 0 turns -0 into 0
    return repr([*first.protocol, second, first.echo, shape, place])


def _is_diffusion(course: list[Frame]) -> bool:
    """For the frames at one position."""
    if any(frame.b_value for frame in course):
        return len(course) > 1
    return len(course) > 1 and "DIFFUSION" in course[0].kind and course[0].b_value is None


def _record(frames: list[Frame]) -> Record:
    frames, lead, gap = _stack(frames)
    first = frames[0]
    axes = "".join(lead) + "YXS"[: len(first.shape)]
    course = frames[:: lead.get("Z", 1)]
    times = _times(course) if "T" in lead else []
    sizes = {"T": _interval(course, times), "Z": gap, **dict(zip("YX", first.pixel, strict=False))}
    spacing = tuple(sizes.get(letter) for letter in axes)
    dtype = true_dtype(first.dtype, (frame.scaling for frame in frames), max(frame.bits for frame in frames))
    loaders = [partial(decode, frame.file, frame.index, frame.tile, frame.scaling) for frame in frames]
    array = Planes(list(lead.values()), first.shape, dtype, loaders)
    units = {"T": "millisecond", "Z": "millimeter", "Y": "millimeter", "X": "millimeter"}
    is_regular = bool(gap) or "Z" not in lead
    window = frames[len(frames) // 2].window if "S" not in axes else None
    part = _part(frames)
    return Record(
        array,
        axes=axes,
        spacing=spacing,
        units=[units[letter] if sizes.get(letter) else None for letter in axes],
        name=first.name,
        affine=_affine(frames[: lead.get("Z", 1)]) if is_regular else None,
        extra={"rescaled": dtype != first.dtype, "dicom": Source(tuple(frames), axes, array.shape, spacing)},
        modality=first.modality,
        display_ranges=[window],
        times=times,
        inverted=first.inverted,
        part=part,
        pair_key=_pair_key(frames, array.shape) if part else None,
        diffusion=_is_diffusion(course),
        labels=first.modality == "SEG",
        files=list(dict.fromkeys(frame.file.path for frame in frames)),
    )


def _with_note(record: Record) -> Record:
    """Add the recipe of a series that we wrote. All else is in DICOM's own fields."""
    frames = record.extra["dicom"].frames
    if not frames[0].has_note:
        return record
    path = frames[0].file.path
    data = require("pydicom", path).dcmread(path, stop_before_pixels=True, force=True)
    block = data.private_block(NOTE_GROUP, KEY)
    note, planes = (_text(block, element) for element in (NOTE_ELEMENT, PLANES_ELEMENT))
    noted = apply_note(record, note)
    is_whole = planes == str(len(frames))  # a series that has lost slices must not pass for a finished job
    return replace(record, recipe=noted.recipe, extra=noted.extra if is_whole else record.extra)


def _text(block: Any, element: int) -> str:
    """A private element's text. It comes as bytes if an archive has stored the file without types."""
    value = block[element].value if element in block else ""
    return (value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def _affine(volume: list[Frame]) -> Any:
    """The matrix from (X, Y, Z) indices to RAS for one volume's slices, or None if they have no place in space."""
    first, last = volume[0], volume[-1]
    if not is_placed(first) or not is_placed(last) or len(first.pixel) != 2:
        return None
    across, down = np.reshape(first.orientation, (2, 3))
    pixel_height, pixel_width = first.pixel
    slice_step = np.subtract(last.position, first.position) / max(1, len(volume) - 1)
    if not slice_step.any():
        slice_step = np.cross(across, down) * (first.gap or 1.0)
    affine = np.eye(4)
    affine[:3] = np.column_stack([across * pixel_width, down * pixel_height, slice_step, first.position])
    affine[:2] *= -1  # DICOM's x and y point left and back, RAS's right and forward
    return affine
