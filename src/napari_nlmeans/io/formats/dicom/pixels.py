"""The pixels of one DICOM file: whether they are all there, and a frame's true values."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FileError, blaming, check_length, require
from ...pinning import Pin
from ...rescale import rescale

PIXEL_KEYWORDS = {"PixelData": "", "FloatPixelData": "f4", "DoubleFloatPixelData": "f8"}
Scaling = tuple[float, float]  # slope and intercept

_UNDEFINED_LENGTH = 0xFFFFFFFF
_BEST_RATIO = 100_000  # a bound on compression, generous enough for blank frames
_FRAGMENT_BYTES = 8  # each compressed frame has at least an item's tag and length
_DEFLATED_SYNTAX = "1.2.840.10008.1.2.1.99"
IMAGE_GROUP = 0x0028  # describes the pixels, and holds palettes and tables of values


@dataclass(frozen=True, eq=False)
class PixelFile:
    """What it takes to decode a frame without parsing the header again, which grows with the number of frames."""

    path: Path
    pin: Pin
    count: int
    stored: np.dtype[Any]
    syntax: Any
    offset: int
    options: dict[str, Any]
    tables: Any  # the header's palette or table of values, if it has one


def pixel_file(path: Path, data: Any, keyword: str) -> PixelFile:
    """The pixels under a header that has just been read, or a refusal if some are missing."""
    pydicom = require("pydicom", path)
    element = data.get_item(keyword, keep_deferred=True)
    count = int(data.get("NumberOfFrames") or 1)
    syntax = data.file_meta.get("TransferSyntaxUID") or pydicom.uid.ImplicitVRLittleEndian
    _check_complete(path, data, element, count, syntax)
    options = {}
    if count > 1:
        options = pydicom.pixels.as_pixel_options(data, pixel_keyword=keyword, pixel_vr=element.VR or "OW")
    tables = None
    if is_palette(data) or data.get("ModalityLUTSequence"):
        tables = pydicom.Dataset()
        for tag in list(data.keys()):
            if tag.group == IMAGE_GROUP:
                tables.add(data[tag])
        tables.file_meta = data.file_meta
    return PixelFile(path, Pin(path), count, stored_type(data, keyword), syntax, element.value_tell, options, tables)


def is_palette(data: Any) -> bool:
    return data.PhotometricInterpretation == "PALETTE COLOR"


def stored_type(data: Any, keyword: str) -> np.dtype[Any]:
    if PIXEL_KEYWORDS[keyword]:
        return np.dtype(PIXEL_KEYWORDS[keyword])
    kind = ("u", "i")[data.PixelRepresentation]
    return np.dtype(f"{kind}{max(1, data.BitsAllocated // 8)}")


def _check_complete(path: Path, data: Any, element: Any, count: int, syntax: str) -> None:
    samples = int(data.get("SamplesPerPixel") or 1)
    claimed = int(data.Rows) * int(data.Columns) * count * samples * int(data.BitsAllocated) // 8
    if claimed < 1:
        raise FileError(f"{path}: holds no pixels: it claims {count} frames of {data.Rows} x {data.Columns}")
    if element.length == _UNDEFINED_LENGTH:  # compressed; pydicom has found the end of it
        check_length(path, max(claimed // _BEST_RATIO, _FRAGMENT_BYTES * count))
        return
    if data.PhotometricInterpretation == "YBR_FULL_422":
        claimed = claimed // 3 * 2
    if element.length < claimed:
        raise FileError(
            f"{path}: damaged: its header claims {claimed:,} bytes of pixels, but it has {element.length:,}"
        )
    if syntax != _DEFLATED_SYNTAX:
        check_length(path, element.value_tell + claimed)


def decode(file: PixelFile, index: int, tile: tuple[slice, slice] | None, scaling: Scaling) -> Any:
    """The true values of a frame, or of one tile of it."""
    pydicom = require("pydicom", file.path)
    from .codecs import DECODER_DEPENDENCIES

    with blaming(file.path):
        file.pin.check()
        try:
            pixels = _stored_frame(file, index, tile)
        except RuntimeError:
            if file.syntax in DECODER_DEPENDENCIES:
                require("imagecodecs", file.path)
            raise
        if file.tables is None:
            return rescale(pixels, *scaling)
        if is_palette(file.tables):
            return pydicom.pixels.apply_color_lut(pixels, file.tables)[..., :3]
        return pydicom.pixels.apply_modality_lut(pixels, file.tables)


def _stored_frame(file: PixelFile, index: int, tile: tuple[slice, slice] | None) -> Any:
    if tile:
        return _all_frames_kept(file)[tile].copy()
    if file.count == 1:
        return _all_frames(file)
    if file.syntax == _DEFLATED_SYNTAX:
        return _all_frames_kept(file)[index].copy()
    decoder = require("pydicom", file.path).pixels.get_decoder(file.syntax)
    with file.path.open("rb") as stream:
        stream.seek(file.offset)
        return decoder.as_array(stream, index=index, **file.options)[0]


def _all_frames(file: PixelFile) -> Any:
    pydicom = require("pydicom", file.path)
    data = pydicom.dcmread(file.path, force=True)
    data.file_meta.TransferSyntaxUID = file.syntax
    return pydicom.pixels.pixel_array(data, index=0 if file.count == 1 else None)


_all_frames_kept = lru_cache(maxsize=1)(_all_frames)  # for files whose planes can only be decoded together
