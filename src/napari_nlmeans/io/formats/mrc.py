"""MRC, through mrcfile. Sections, rows and columns are Z, Y and X."""

import gzip
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Order, WritableRaw, chunks_of, stream
from ..errors import DEFLATE_RATIO, FileError, check_length, require
from ..layout import KEY, apply_note, fit_or_refuse, make_note, rearranged
from ..record import Record
from ..suffixes import suffix_of
from ..units import convert, for_axis
from .mrc_values import RGB_MODE, is_packed, pixels

_HEADER_BYTES = 1024
_MARK = f"\0{KEY} ".encode()  # starts the note, after whatever else the extended header holds
_LONGEST_EXTENDED_HEADER = 2**28
_STACK_SUFFIXES = (".mrcs", ".st", ".ali")
_TYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32", "complex64")
_KEPT = ("nxstart", "nystart", "nzstart", "cellb", "mapc", "mapr", "maps", "nlabl", "label")


def read(path: Path) -> list[Record]:
    mrcfile = require("mrcfile", path)
    header, extended = _headers(path)
    extended, _, note = extended.partition(_MARK)
    shape = mrcfile.utils.data_shape_from_header(header)
    array = pixels(path, header, shape)
    axes = "QYX" if len(shape) == 3 and suffix_of(path) in _STACK_SUFFIXES else "QZYX"[-len(shape) :]
    spacing: list[float | None] = [None] * array.ndim
    origin = spacing.copy()
    for axis, name in zip(range(len(shape))[::-1], _directions(header), strict=False):
        if axes[axis] != "Q" and header[f"m{name}"] > 0 and header.cella[name] > 0:
            step = float(header.cella[name]) / int(header[f"m{name}"])
            spacing[axis] = float(f"{step:.7g}")  # the digits that a float32 has
            origin[axis] = float(header.origin[name])
    units = ["angstrom" if step else None for step in spacing]
    axes += "S" * (array.ndim - len(shape))
    record = Record(array, axes, spacing, units, origin, extra={"mrc": (header, extended, shape)})
    return [apply_note(record, note.rstrip(b"\0"))]


def _headers(path: Path) -> tuple[Any, bytes]:
    """The header, and the extended one. Microscopes often leave out the stamps of MRC2014, so none is asked for."""
    layout = require("mrcfile", path).dtypes.HEADER_DTYPE
    ratio = DEFLATE_RATIO if is_packed(path) else 1
    check_length(path, _HEADER_BYTES, ratio=ratio)
    with gzip.open(path) if is_packed(path) else path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
        readings = [np.frombuffer(start, layout.newbyteorder(order)).reshape(()).view(np.recarray) for order in "<>"]
        header = min(readings, key=_implausibility).copy()
        extended_length = int(header.nsymbt)
        check_length(path, _HEADER_BYTES + extended_length, ratio=ratio)
        if not 0 <= extended_length <= _LONGEST_EXTENDED_HEADER:
            raise FileError(f"{path}: damaged: it claims an extended header of {extended_length:,} bytes")
        return header, file.read(extended_length)


def _implausibility(header: Any) -> tuple[int, int]:
    """In the wrong byte order, small numbers are huge."""
    return abs(int(header.mode)), sum(abs(int(header[key])) for key in ("nx", "ny", "nz", "mapc"))


def _directions(header: Any) -> str:
    """The cell axes along which columns, rows and sections run."""
    numbers = [int(header[key]) for key in ("mapc", "mapr", "maps")]
    return "".join("xyz"[n - 1] for n in numbers) if sorted(numbers) == [1, 2, 3] else "xyz"


def check(path: Path, record: Record) -> None:
    require("mrcfile", path)
    if record.dtype.name not in _TYPES:
        raise FileError(
            f"{path}: MRC cannot hold {record.dtype}. Choose float32, complex64, int16 or uint16, or write a .tif"
        )
    if "S" in record.axes and "mrc" in record.extra and record.extra["mrc"][0].mode == RGB_MODE:
        raise FileError(f"{path}: RGB is read from MRC, but not written to it. Write a .tif")
    _plan(path, record)


def _plan(path: Path, record: Record) -> tuple[Order, str]:
    order = fit_or_refuse(path, record, "TZYX", "ZT")
    if order[1] is None:
        order[:2] = None, order[0]
    ndim = 2 + sum(axis is not None for axis in order[:2])
    return order[-ndim:], "QZYX"[-ndim:]


def save(path: Path, record: Record) -> None:
    mrcfile = require("mrcfile", path)
    order, axes = _plan(path, record)
    stored = rearranged(record, order, axes)
    mode = mrcfile.utils.mode_from_dtype(record.dtype.newbyteorder("="))  # widens uint8: MRC's bytes are signed
    dtype = mrcfile.utils.dtype_from_mode(mode)
    source, extended, shape = record.extra.get("mrc", (None, b"", None))
    if shape != stored.shape:
        source, extended = None, b""
    tail = extended + _MARK + make_note(record, order, axes).encode()
    tail += bytes(-len(tail) % 16)
    with mrcfile.new_mmap(path, stored.shape, mode, extended_header=np.frombuffer(tail, "V1"), exttyp=b"MRCO") as mrc:
        if len(axes) == 3:
            stack = order[0] is not None and record.axes[order[0]] != "Z"
            if stack:
                mrc.set_image_stack()
            else:
                mrc.set_volume()
        header = mrc.header.copy()
    if source is not None:
        for key in (*_KEPT, "ispg", "mx", "my", "mz", "cella", "origin", *(("exttyp", "extra2") if extended else ())):
            header[key] = source[key]
    for axis, name in zip(range(len(axes))[::-1], _directions(header), strict=False):
        step, unit = stored.spacing[axis], for_axis(stored.units[axis], "X")
        if step and unit:
            header[f"m{name}"] = max(1, int(header[f"m{name}"]))
            header.cella[name] = convert(step, unit, "angstrom") * int(header[f"m{name}"])
            header.origin[name] = convert(stored.origin[axis] or 0.0, unit, "angstrom")
    _fill(WritableRaw(path, stored.shape, dtype, _HEADER_BYTES + len(tail)), stored.array, header)
    with path.open("r+b") as file:
        file.write(header.tobytes())


def _fill(out: WritableRaw, array: Any, header: Any) -> None:
    """Copy the values, and put their statistics in the header: viewers take their contrast from them."""
    low, high, count, mean, squares = math.inf, -math.inf, 0, 0.0, 0.0
    for box, block in stream(array, out.dtype, chunks_of(array)):
        out[box] = block
        values = block[np.isfinite(block)].real
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
            # The pairwise update of a mean and a sum of squared deviations, by Chan, Golub and LeVeque.
            shift = float(values.mean(dtype="f8")) - mean
            share = values.size / (count + values.size)
            squares += float(values.var(dtype="f8")) * values.size + shift**2 * count * share
            mean += shift * share
            count += values.size
    if count:
        header.dmin, header.dmax, header.dmean, header.rms = low, high, mean, math.sqrt(squares / count)
