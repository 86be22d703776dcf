"""Mosaics of Siemens and United Imaging: the slices of a volume, laid side by side in one picture."""

import math
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

Tile = tuple[slice, slice]

_COUNT_TAG = (0x0019, 0x100A)
_UIH_COUNT_TAG, _UIH_SLICES_TAG = (0x0065, 0x1050), (0x0065, 0x1051)
_CSA_TAG = (0x0029, 0x1010)
_CSA_ENTRY = struct.Struct("<76xi4x")  # a name and a type, then the number of items
_CSA_ITEM = struct.Struct("<4xi8x")  # the length of the text that follows


def tiles(path: Path, data: Any) -> list[Tile]:
    """Where each slice lies in the picture. Empty for a picture that is no mosaic."""
    is_square = "MOSAIC" in (data.get("ImageType") or ()) and not _is_united_imaging(data)
    if not is_square and not _is_united_imaging(data):
        return []
    count = _slice_count(data) if is_square else int(float(data[_UIH_COUNT_TAG].value))
    side = math.ceil(math.sqrt(max(count, 1)))
    rows = side if is_square else math.ceil(count / side)  # United Imaging leaves out rows that would be empty
    if count < 1 or data.Rows % rows or data.Columns % side:
        message = f"{path.parent}: a mosaic states no number of slices that fits it, so it is read as one picture."
        warnings.warn(message, stacklevel=1)
        return []
    height, width = data.Rows // rows, data.Columns // side
    corners = (divmod(number, side) for number in range(count))
    return [np.s_[row * height : (row + 1) * height, column * width : (column + 1) * width] for row, column in corners]


def _is_united_imaging(data: Any) -> bool:
    """Whether it is one of that maker's mosaics."""
    maker = str(data.get("Manufacturer")).upper()
    return maker.startswith(("UIH", "UNITED")) and _UIH_COUNT_TAG in data and bool(data[_UIH_COUNT_TAG].value)


def slice_headers(data: Any) -> list[Any]:
    """United Imaging gives each slice's position and time."""
    from pydicom.values import convert_SQ

    if not _is_united_imaging(data) or _UIH_SLICES_TAG not in data:
        return []
    value = data[_UIH_SLICES_TAG].value or ()
    return list(convert_SQ(value, True, True) if isinstance(value, bytes) else value)  # bytes, if it states no types


def slice_normal(data: Any, normal: Any) -> Any:
    """The direction in which the tiles advance: along the picture's normal, or against it."""
    stated = _csa_numbers(data, "SliceNormalVector")
    return -normal if len(stated) == 3 and normal @ stated < 0 else normal


def _slice_count(data: Any) -> int:
    if stated := _csa_numbers(data, "NumberOfImagesInMosaic"):
        return int(stated[0])
    value = data[_COUNT_TAG].value if _COUNT_TAG in data else None
    return int.from_bytes(value[:2], "little") if isinstance(value, bytes) else int(value or 0)


def _csa_numbers(data: Any, name: str) -> list[float]:
    """An entry of Siemens' own header; empty if it is absent or mangled."""
    header = data[_CSA_TAG].value if _CSA_TAG in data else None
    at = header.find(name.encode() + b"\0") if isinstance(header, bytes) else -1
    if header is None or at < 0:
        return []
    numbers = []
    try:
        (count,) = _CSA_ENTRY.unpack_from(header, at)
        at += _CSA_ENTRY.size
        for _ in range(min(count, 3)):
            (length,) = _CSA_ITEM.unpack_from(header, at)
            at += _CSA_ITEM.size
            if length <= 0:
                break
            numbers.append(float(header[at : at + length].partition(b"\0")[0]))
            at += length + -length % 4
    except (struct.error, ValueError):
        return []
    return numbers
