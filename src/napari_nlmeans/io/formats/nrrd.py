"""NRRD, through pynrrd."""

import io
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import arrays
from ..arrays import Opened, Raw
from ..errors import DEFLATE_RATIO, FileError, check_length
from ..inflating import Gzipped
from ..layout import rearranged
from ..record import Record, known_axes
from ..units import canonical
from .vendor.acquisition import library, number

_MOST_HEADER_BYTES = 2**24  # a diffusion scan's, with thousands of gradients, is a hundredth of this
_GZIP = ("gzip", "gz")
_BZIP2_RATIO = 2_000_000  # 46 MB of one value shrink to a block of about 32 bytes
_SPATIAL_KINDS = ("domain", "space", "none", "???")
_LETTERS = {"time": "T", "vector": "C", "rgb-color": "S", "rgba-color": "S", "3-color": "S", "4-color": "S"}
# The signs that turn each anatomical space into RAS.
_TO_RAS = {
    **dict.fromkeys(("right-anterior-superior", "ras"), (1, 1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las"), (-1, 1, 1)),
    **dict.fromkeys(("left-posterior-superior", "lps"), (-1, -1, 1)),
}


def read(path: Path) -> list[Record]:
    nrrd = library("nrrd", path, "pynrrd")
    with path.open("rb") as file:
        start = io.BytesIO(file.read(_MOST_HEADER_BYTES))
    header = nrrd.read_header(start)
    for field in ("dimension", "type", "encoding", "sizes"):
        if field not in header:
            raise ValueError(f"its header has no {field!r}")
    if header["dimension"] != len(header["sizes"]) or min(header["sizes"]) < 1:
        raise ValueError(f"sizes {header['sizes']} for {header['dimension']} dimensions")
    source, offset = path, start.tell()
    if detached := header.get("data file", header.get("datafile")):
        source, offset = path.parent / detached, 0
        if not source.is_file():
            raise FileError(f"{path}: its data file {detached!r} is missing, or is a list of files, which is not read")
    try:
        array = _array(nrrd, path, header, source, offset)
    except FileError as error:
        if source == path:
            raise
        raise FileError(f"{path}: {error}") from error
    return [_described(array, header, files=() if source == path else (path, source))]


def _array(nrrd: Any, path: Path, header: dict[str, Any], source: Path, offset: int) -> Any:
    shape = tuple(int(n) for n in reversed(header["sizes"]))
    # The library tells the type only by reading values, so it is given none.
    empty = {"dimension": 1, "sizes": np.array([0]), "encoding": "raw", "type": header["type"]}
    empty["endian"] = header.get("endian", "little")
    dtype = nrrd.read_data(empty, io.BytesIO()).dtype
    nbytes = math.prod(shape) * dtype.itemsize
    encoding = header["encoding"].lower()
    with source.open("rb") as file:
        file.seek(offset)
        for _ in range(header.get("line skip", header.get("lineskip", 0))):
            if not file.readline(_MOST_HEADER_BYTES):
                break
        offset = file.tell()
    skip = header.get("byte skip", header.get("byteskip", 0))  # -1: the values end where the data do
    ratio = DEFLATE_RATIO if encoding in _GZIP else _BZIP2_RATIO if encoding.startswith("bz") else 1
    check_length(source, nbytes if encoding == "raw" else math.prod(shape), ratio=ratio)
    # pynrrd loads all at once, so large files stay on disk without it. It also skips twice in a compressed stream.
    is_large = max(nbytes, source.stat().st_size) > arrays.CACHE_BYTES
    if is_large and encoding == "raw":
        return Raw(source, shape, dtype, offset + skip if skip >= 0 else source.stat().st_size - nbytes)
    if encoding in _GZIP and (skip > 0 or (is_large and not skip)):
        return Gzipped(source, shape, dtype, skip, offset)
    layout = {**empty, "sizes": np.array([math.prod(shape)]), "encoding": encoding, "byte skip": skip}
    return Opened(source, shape, dtype, partial(_decode, source, offset, layout, shape))


def _decode(source: Path, offset: int, layout: dict[str, Any], shape: tuple[int, ...]) -> Any:
    data = io.BytesIO(source.read_bytes()[offset:])
    values = library("nrrd", source, "pynrrd").read_data(layout, data).reshape(shape)
    values.flags.writeable = False  # so that readers get copies
    return values


def _per_axis(header: dict[str, Any], field: str) -> list[Any]:
    values = list(header.get(field, ()))
    return values if len(values) == header["dimension"] else [None] * header["dimension"]


def _directions(header: dict[str, Any]) -> list[Any]:
    """Each axis's step in space, or None."""
    rows = _per_axis(header, "space directions")
    return [None if row is None or not np.isfinite(row).all() else np.asarray(row, float) for row in rows]


def _letters(header: dict[str, Any], directions: list[Any]) -> str:
    """Fastest first, as in the header."""
    spatial = iter("XYZ")
    has_space = any(direction is not None for direction in directions)
    letters = []
    for kind, direction in zip(_per_axis(header, "kinds"), directions, strict=True):
        kind = (kind or "none").lower()
        is_spatial = direction is not None if has_space else kind in _SPATIAL_KINDS
        if is_spatial and kind != "time":
            letters.append(next(spatial, "Q"))
        elif header.get("modality") == "DWMRI":
            letters.append("T")
        else:
            letters.append(_LETTERS.get(kind, "Q"))
    return known_axes(letters)


def _described(array: Any, header: dict[str, Any], files: tuple[Path, ...]) -> Record:
    directions = _directions(header)
    letters = _letters(header, directions)
    signs = _TO_RAS.get(header.get("space", "").lower())
    # ITK and 3D Slicer leave the unit out, and mean millimetres.
    space_unit = canonical(next(iter(header.get("space units", ())), "mm" if signs else None))
    corner = np.nan_to_num(header.get("space origin", ()))
    spacing = [number(step) for step in _per_axis(header, "spacings")]
    units = [canonical(unit) for unit in _per_axis(header, "units")]
    origin = [number(start) for start in _per_axis(header, "axis mins")]
    for axis, direction in enumerate(directions):
        if direction is not None and letters[axis] in "XYZ":
            spacing[axis], units[axis] = float(np.linalg.norm(direction)), space_unit
            if len(corner) == len(direction):
                origin[axis] = float(corner[np.abs(direction).argmax()])

    affine = None
    columns = [directions[letters.index(letter)] for letter in "XYZ" if letter in letters]
    if signs and [np.shape(column) for column in columns] == [(3,)] * 3:
        affine = np.eye(4)
        affine[:3] = np.column_stack([*columns, corner if len(corner) == 3 else np.zeros(3)])
        affine = np.diag([*signs, 1]) @ affine
    record = Record(
        array,
        letters[::-1],
        spacing[::-1],
        units[::-1],
        origin[::-1],
        alpha="S" in letters and header["sizes"][letters.index("S")] == 4,
        affine=affine,
        modality="SCAN" if signs and space_unit == "millimeter" else None,
        files=files,
    )
    order = sorted(range(len(letters)), key=lambda axis: "QTCZYXS".index(record.axes[axis]))
    return rearranged(record, order, "".join(record.axes[axis] for axis in order))
