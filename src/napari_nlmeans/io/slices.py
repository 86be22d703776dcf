"""A folder of numbered 2-D files as one stack."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Planes
from .errors import FileError, blaming
from .numbering import Counter, counters_in
from .record import Record, known_axes
from .suffixes import BY_SUFFIX, identify, split_name


def read(folder: Path, files: list[Path]) -> list[Record]:
    """Stack `files` in the order of their numbers."""
    if whole := _as_one_set(files):
        return whole
    counters = _counters(files)
    if counters is None:
        raise FileError(f"{folder}: its images are not one numbered series of slices. Open them one by one")
    order = sorted(range(len(files)), key=lambda i: [counter.values[i] for counter in counters])
    return [_stacked([files[i] for i in order], counters)]


def _stacked(files: list[Path], counters: list[Counter]) -> Record:
    first = _open(files[0])
    looks = [_look(first)]
    for file in files[1:]:
        record = _open(file)
        if (record.shape, record.dtype) != (first.shape, first.dtype):
            raise FileError(
                f"{file}: is {record.shape} {record.dtype}, but {files[0].name} is {first.shape} {first.dtype}, "
                "so they are not slices of one stack. Open them one by one"
            )
        looks.append(_look(record))
    letters = [counter.letter or ("Z" if len(counters) == 1 else "Q") for counter in counters]
    lead = [len(counter.steps) for counter in counters]
    if "C" in letters:
        axis = letters.index("C")
        looks = looks[:: math.prod(lead[axis + 1 :])][: lead[axis]]
    colours, ranges, wavelengths = zip(*(looks if "C" in letters else looks[:1]), strict=True)
    unknown = (None,) * len(lead)
    return replace(
        first,
        array=Planes(lead, first.shape, first.dtype, [partial(_pixels, file) for file in files]),
        axes=known_axes([*letters, *first.axes]),
        spacing=(*unknown, *first.spacing),
        units=(*unknown, *first.units),
        origin=(*unknown, *first.origin),
        levels=(),
        name="",
        channel_colours=colours,
        display_ranges=ranges,
        wavelengths=wavelengths,
        files=files,
    )


def _look(record: Record) -> list[Any]:
    """A slice's colour, display range and wavelength."""
    return [next(iter(values), None) for values in (record.channel_colours, record.display_ranges, record.wavelengths)]


def _as_one_set(files: list[Path]) -> list[Record]:
    """The images, if these are the files of one OME-TIFF, Micro-Manager or NDTiff set."""
    if not files or identify(files[0]) is not BY_SUFFIX[".tif"]:
        return []
    try:
        records = _records(files[0])
    except (FileError, OSError):
        return []
    return records if records and set(files) <= set(records[0].files) else []


def is_stack(files: list[Path]) -> bool:
    """Whether the files are slices. A damaged one has no vote, so that `read` names it."""
    if len(files) > 1 and len(_as_one_set(files)) == 1:
        return True
    counters = _counters(files)
    if not counters:
        return False
    if len(files) == 2 and counters[0].steps[1] - counters[0].steps[0] != 1:
        return False  # two pictures from a numbered collection
    kinds = set()
    for file in files:
        try:
            records = _records(file)
        except (FileError, OSError):
            continue
        kinds.add((records[0].shape, records[0].dtype) if _is_plane(records) else None)
        if len(kinds) > 1 or None in kinds:
            return False
    return bool(kinds)


def _counters(files: list[Path]) -> list[Counter] | None:
    return counters_in([split_name(file)[0] for file in files]) if len(set(map(identify, files))) == 1 else None


def _records(file: Path) -> list[Record]:
    kind = identify(file)
    with blaming(file):
        if kind is None or file.stat().st_size == 0:
            raise FileError(f"{file}: the file is empty or no image")
        return kind.module().read(file)


def _is_plane(records: list[Record]) -> bool:
    return len(records) == 1 and all(
        a in "YXS" or n == 1 for a, n in zip(records[0].axes, records[0].shape, strict=True)
    )


def _open(file: Path) -> Record:
    records = _records(file)
    if not _is_plane(records):
        raise FileError(f"{file}: not a single 2-D slice, so its folder is no stack. Open the files one by one")
    return records[0]


def _pixels(file: Path) -> Any:
    return np.asarray(_open(file).array)
