"""Writing DICOM for a DICOM source: a derived series, with one file for each of the source's."""

import math
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import LazyArray
from ...errors import FileError, blaming, require
from ...layout import make_note
from ...record import Record
from ...units import convert
from .frames import Frame
from .pixels import PixelFile
from .reader import Source

if TYPE_CHECKING:
    from .encoding import Encoding

_LARGEST_PIXEL_DATA = 2**32 - 2
_ON_THE_SCALE: dict[str, Any] = {"rtol": 1e-6, "atol": 1e-3}  # in stored steps: what float32 does to a whole one
_INSTEAD = "Write a .tif or .nii.gz"

Planes = list[tuple[tuple[int, ...], Frame]]  # each plane's index in the image, and where it came from


def check(path: Path, record: Record) -> None:
    source = record.extra.get("dicom")
    if not isinstance(source, Source):
        raise FileError(
            f"{path}: DICOM is written only for a whole image that was read from DICOM, whose patient, study and "
            f"geometry it takes over. {_INSTEAD}"
        )
    require("pydicom", path)
    is_transposed = record.axes != source.axes and sorted(record.axes) == sorted(source.axes)
    if record.shape != source.shape or is_transposed:
        raise FileError(
            f"{path}: DICOM keeps its source's geometry, {source.axes} {source.shape}, "
            f"but this image is {record.axes} {record.shape}. {_INSTEAD}"
        )
    if _is_rescaled(record, source):
        raise FileError(f"{path}: DICOM keeps its source's geometry, but the pixel size has been changed. {_INSTEAD}")
    if record.dtype.kind == "c":
        raise FileError(f"{path}: DICOM cannot hold {record.dtype}. {_INSTEAD}")
    is_unfilled = type(record.array) is LazyArray  # values that are at hand may turn out to be whole numbers
    if record.dtype.kind == "f" and is_unfilled:
        _check_fractions(path, source.frames[0])
    for file, planes in _by_file(source).items():
        _check_source_file(path, file, planes)


def _check_fractions(path: Path | str, frame: Frame) -> None:
    from .encoding import can_keep_fractions

    if not can_keep_fractions(frame):
        raise FileError(
            f"{path}: DICOM holds this kind of image only in whole numbers, so its fractions would be lost. "
            "Choose an integer type, or write a .tif"
        )


def _is_rescaled(record: Record, source: Source) -> bool:
    for letter, old, new, unit in zip(source.axes, source.spacing, record.spacing, record.units, strict=True):
        if letter in "ZYX" and old and new and not math.isclose(convert(new, unit, "mm"), abs(old), rel_tol=1e-4):
            return True
    return False


def _check_source_file(path: Path, file: PixelFile, planes: Planes) -> None:
    if not file.path.exists():
        raise FileError(f"{path}: needs the header of its source, {file.path}, which is gone. {_INSTEAD}")
    file.pin.check()
    if path.exists() and (path.samefile(file.path) or path.samefile(file.path.parent)):
        raise FileError(f"{path}: is this image's source, which is never replaced. Choose another name")
    frame = planes[0][1]
    if frame.bits == 1:
        raise FileError(f"{path}: its source is a mask of single bits, which is not written as DICOM. {_INSTEAD}")
    if len(planes) * math.prod(frame.shape) * frame.dtype.itemsize > _LARGEST_PIXEL_DATA:
        raise FileError(f"{path}: an uncompressed DICOM file holds at most 4 GB. {_INSTEAD}")


def _by_file(source: Source) -> dict[PixelFile, Planes]:
    lead = source.shape[: source.axes.index("Y")]
    files = defaultdict(list)
    for index, frame in zip(np.ndindex(lead), source.frames, strict=True):
        files[frame.file].append((index, frame))
    return {file: sorted(planes, key=lambda plane: plane[1].index) for file, planes in files.items()}


def save(path: Path, record: Record) -> None:
    from .derived import Series, derived_header  # these import pydicom, which `check` has found
    from .encoding import set_pixels

    pydicom = require("pydicom", path)
    source = record.extra["dicom"]
    files = _by_file(source)
    encoding = _encoding(path, record, files)
    note = make_note(record, range(len(record.axes)), record.axes)
    series = Series(word="denoised" if record.recipe else "derived", note=note, planes=len(source.frames))
    if len(files) > 1:
        path.mkdir()
    for number, (file, planes) in enumerate(files.items(), 1):
        frames = [frame for _, frame in planes]
        file.pin.check()
        with blaming(file.path):
            header = pydicom.dcmread(file.path, stop_before_pixels=True, force=True)
            data = derived_header(header, sorted({frame.index for frame in frames}), series)
        set_pixels(data, _stored_pixels(record, planes, data, encoding), frames, encoding)
        data.save_as(path / f"slice_{number:05}.dcm" if len(files) > 1 else path, enforce_file_format=True)


def _encoding(path: Path, record: Record, files: dict[PixelFile, Planes]) -> "Encoding":
    """One encoding for the whole series, since viewers stack only slices that agree in it."""
    from .encoding import choose_encoding, encoding_for_fractions, on_source_scale

    frames = record.extra["dicom"].frames
    low, high, has_fractions = math.inf, -math.inf, False
    for planes in files.values():
        for index, frame in planes:
            values = on_source_scale(record.array[(*index, ...)], frame)
            if frame.dtype.kind != "f" and not np.isfinite(values).all():
                raise FileError(f"{path.name}: DICOM cannot hold NaN or infinite values. {_INSTEAD}")
            low, high = min(low, values.min()), max(high, values.max())
            has_fractions = has_fractions or not np.allclose(values, np.rint(values), **_ON_THE_SCALE)
    if has_fractions and record.dtype.kind == "f" and frames[0].dtype.kind != "f":
        _check_fractions(path.name, frames[0])
        return encoding_for_fractions(path, frames, low, high)
    return choose_encoding(path, frames, low, high)


def _stored_pixels(record: Record, planes: Planes, data: Any, encoding: "Encoding") -> Any:
    """One file's frames. The slices of a mosaic go back to their places in it."""
    first = planes[0][1]
    count = 1 if first.tile else len(planes)
    pixels = np.zeros((count, data.Rows, data.Columns, *first.shape[2:]), encoding.dtype)
    for number, (index, frame) in enumerate(planes):
        place = (0, *frame.tile) if frame.tile else (number,)
        pixels[place] = encoding.stored(record.array[(*index, ...)], frame)
    return pixels
