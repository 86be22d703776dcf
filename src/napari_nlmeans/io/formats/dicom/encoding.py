"""True values back to the numbers that a DICOM file stores: on its source's scale wherever they fit."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.dataset import Dataset
from pydicom.valuerep import format_number_as_ds

from .frames import Frame
from .pixels import PIXEL_KEYWORDS, Scaling, is_palette

_ANY_16_BITS = ("CT", "MR", "PT")  # these may be signed or not, and viewers apply their slope
_PALETTE_STEP = 257.0  # a palette's 16-bit colours become 8-bit ones, which is all that RGB ultrasound may have
_TIED_TO_STORED_VALUES = ("PixelPaddingValue", "PixelPaddingRangeLimit", "RealWorldValueMappingSequence")


@dataclass(frozen=True)
class Encoding:
    """How all files of a series store their values."""

    dtype: np.dtype[Any]
    bits: int
    stretch: float = 1.0  # a factor on the source's slopes

    @property
    def limits(self) -> tuple[int, int]:
        low = -(2 ** (self.bits - 1)) if self.dtype.kind == "i" else 0
        return low, low + 2**self.bits - 1

    def holds(self, low: float, high: float) -> bool:
        return self.dtype.kind == "f" or (self.limits[0] <= np.rint(low) and np.rint(high) <= self.limits[1])

    def stored(self, plane: Any, frame: Frame) -> Any:
        values = on_source_scale(plane, frame) / self.stretch
        return values if self.dtype.kind == "f" else np.rint(values).clip(*self.limits)


def _scaling(frame: Frame) -> Scaling:
    tables = frame.file.tables
    if tables is None:
        return frame.scaling
    return (_PALETTE_STEP if is_palette(tables) and frame.dtype.itemsize > 1 else 1.0), 0.0


def on_source_scale(plane: Any, frame: Frame) -> Any:
    slope, intercept = _scaling(frame)
    return (np.asarray(plane, np.float64) - intercept) / slope


def _source_encoding(frame: Frame) -> Encoding:
    if frame.file.tables is not None and is_palette(frame.file.tables):
        return Encoding(np.dtype("u1"), 8)
    return Encoding(frame.dtype, frame.bits or 8 * frame.dtype.itemsize)


def choose_encoding(path: Path, frames: tuple[Frame, ...], low: float, high: float) -> Encoding:
    """The source's own encoding if it holds this range of stored values, or else the nearest that is allowed."""
    widest = max(frames, key=lambda frame: frame.bits)
    own = _source_encoding(widest)
    if own.holds(low, high):
        return own
    if widest.modality in _ANY_16_BITS and own.dtype.itemsize == 2 and len(widest.shape) == 2:
        is_signed = own.dtype.kind == "i" or np.rint(low) < 0
        wider = Encoding(np.dtype("i2" if is_signed else "u2"), 16)
        stretch = 1.0 if wider.holds(low, high) else max(-low, high) / wider.limits[1]
        return Encoding(wider.dtype, wider.bits, stretch)
    warnings.warn(
        f"{path.name}: values beyond the source's {own.bits} bits were clipped. A .tif would keep them.", stacklevel=1
    )
    return own


def set_pixels(data: Any, pixels: Any, frames: list[Frame], encoding: Encoding) -> None:
    """Put stored values, shaped (frames, rows, columns[, samples]), and their description into a derived header."""
    first = frames[0]
    content = pixels.astype(encoding.dtype.newbyteorder("<"), copy=False).tobytes()
    if encoding.dtype.kind == "f":
        keyword = next(key for key, code in PIXEL_KEYWORDS.items() if code and encoding.dtype == code)
        setattr(data, keyword, content)
        return
    data.add_new("PixelData", "OB" if encoding.dtype.itemsize == 1 else "OW", content)
    data.BitsAllocated, data.BitsStored, data.HighBit = 8 * encoding.dtype.itemsize, encoding.bits, encoding.bits - 1
    data.PixelRepresentation = int(encoding.dtype.kind == "i")
    if len(first.shape) == 3:
        _describe_as_rgb(data)
    if "ModalityLUTSequence" in data:
        data.RescaleType = data.ModalityLUTSequence[0].get("ModalityLUTType") or "US"
        data.RescaleSlope, data.RescaleIntercept = 1, 0
        del data.ModalityLUTSequence
    if encoding.dtype != first.file.stored or encoding.stretch != 1 or first.file.tables is not None:
        _remove(data, _TIED_TO_STORED_VALUES)
    if encoding.stretch != 1:
        _stretch_slopes(data, frames, encoding.stretch)


def _describe_as_rgb(data: Any) -> None:
    data.PhotometricInterpretation, data.SamplesPerPixel, data.PlanarConfiguration = "RGB", 3, 0
    for tag in [element.tag for element in data if "PaletteColorLookupTable" in element.keyword]:
        del data[tag]


def _remove(data: Any, keywords: tuple[str, ...]) -> None:
    groups = (
        *(data.get("SharedFunctionalGroupsSequence") or ()),
        *(data.get("PerFrameFunctionalGroupsSequence") or ()),
    )
    for place in (data, *groups):
        for keyword in keywords:
            place.pop(keyword, None)


def _stretch_slopes(data: Any, frames: list[Frame], stretch: float) -> None:
    places = [data]
    if groups := data.get("PerFrameFunctionalGroupsSequence"):
        shared = (data.get("SharedFunctionalGroupsSequence") or [Dataset()])[0]
        common = (shared.get("PixelValueTransformationSequence") or [Dataset()])[0]
        shared.pop("PixelValueTransformationSequence", None)
        for group in groups:
            if not group.get("PixelValueTransformationSequence"):
                group.PixelValueTransformationSequence = [Dataset()]
                group.PixelValueTransformationSequence[0].RescaleType = common.get("RescaleType") or "US"
        places = [group.PixelValueTransformationSequence[0] for group in groups]
    for place, frame in zip(places, frames, strict=False):
        slope, intercept = _scaling(frame)
        place.RescaleSlope = format_number_as_ds(float(slope * stretch))
        place.RescaleIntercept = format_number_as_ds(float(intercept))
