"""NRRD, through pynrrd."""

import bz2
import io
import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import arrays
from ..arrays import Opened, Raw
from ..errors import DEFLATE_RATIO, FileError, check_length
from ..inflating import Gzipped
from ..record import Record
from .nrrd_header import described
from .vendor.acquisition import library

_MOST_HEADER_BYTES = 2**24  # a diffusion scan's, with thousands of gradients, is a hundredth of this
_GZIP = ("gzip", "gz")
_BZIP2_RATIO = 2_000_000  # 46 MB of one value shrink to a block of about 32 bytes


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
    return [replace(described(array, header), files=() if source == path else (path, source))]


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
    data = source.read_bytes()[offset:]
    if layout["encoding"].startswith("bz") and layout["byte skip"] > 0:
        data, layout = bz2.decompress(data), {**layout, "encoding": "raw"}
    values = library("nrrd", source, "pynrrd").read_data(layout, io.BytesIO(data)).reshape(shape)
    values.flags.writeable = False  # so that readers get copies
    return values
