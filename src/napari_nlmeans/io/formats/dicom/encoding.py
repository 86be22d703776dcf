"""True values back to the numbers that a DICOM file stores: on its source's scale, or a finer one for fractions."""

import math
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
_WITH_SLOPE = (*_ANY_16_BITS, "CR", "OT", "")  # others may have none, or only one of 1
_FINEST_STEP = 2.0**-24
_PALETTE_STEP = 257.0  # a palette's 16-bit colours become 8-bit ones, which is all that RGB ultrasound may have
_PADDING = ("PixelPaddingValue", "PixelPaddingRangeLimit")
_MAPPING = "RealWorldValueMappingSequence"
_PHILIPS_POWERS = {0x2005100E: -1, 0x2005140A: 1}  # its private scale slope divides, and its rescale slope multiplies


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


def can_keep_fractions(frame: Frame) -> bool:
    is_grey = len(frame.shape) == 2
    has_slope = frame.modality in _WITH_SLOPE or frame.scaling != (1, 0) or frame.file.tables is not None
    return frame.dtype.kind == "f" or (is_grey and has_slope)


def encoding_for_fractions(path: Path, frames: tuple[Frame, ...], low: float, high: float) -> Encoding:
    """All of 16 bits, or of the source's 32, under a slope that is finer by a power of two."""
    first = frames[0]
    size = max(2, first.dtype.itemsize)
    kind = "i" if first.dtype.kind == "i" or low < 0 else "u"
    wide = Encoding(np.dtype(f"{kind}{size}"), 8 * size)
    needed = max(max(-low, high) / wide.limits[1], _FINEST_STEP)
    stretch = needed if needed > 1 else 2.0 ** math.ceil(math.log2(needed))
    if stretch >= 1 and all(frame.scaling[0] == 1 for frame in frames):
        message = f"{path.name}: the values span all {wide.bits} bits, so their fractions are lost. A .tif keeps them."
        warnings.warn(message, stacklevel=1)
    return Encoding(wide.dtype, wide.bits, stretch)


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
        _remove(data, _PADDING)
        if first.file.tables is not None or not _stretch_mappings(data, encoding):
            _remove(data, (_MAPPING,))
    if encoding.stretch != 1:
        _stretch_slopes(data, frames, encoding.stretch)
        _stretch_private_slopes(data, encoding.stretch)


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
    if "DoseGridScaling" in data:
        data.DoseGridScaling = format_number_as_ds(float(frames[0].scaling[0] * stretch))
        return
    if frames[0].modality not in ("CT", "PT") and not data.get("PerFrameFunctionalGroupsSequence"):
        data.RescaleType = data.get("RescaleType") or "US"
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


def _stretch_mappings(data: Any, encoding: Encoding) -> bool:
    """Keep true the maps from stored values to physical ones. False if one is a table, which cannot be kept."""
    mappings = [item for element in data.iterall() if element.keyword == _MAPPING for item in element.value]
    if encoding.bits > 16 or not all(mapping.get("RealWorldValueSlope") for mapping in mappings):
        return False
    for mapping in mappings:
        mapping.RealWorldValueSlope *= encoding.stretch
        for end, limit in zip(("First", "Last"), encoding.limits, strict=True):
            mapping.add_new(f"RealWorldValue{end}ValueMapped", "SS" if encoding.dtype.kind == "i" else "US", limit)
    return True


def _stretch_private_slopes(data: Any, stretch: float) -> None:
    """Converters take a Philips image's values from these."""
    if not str(data.get("Manufacturer")).upper().startswith("PHILIPS"):
        return
    for element in data.iterall():
        if element.tag in _PHILIPS_POWERS and isinstance(element.value, float):
            value = element.value * stretch ** _PHILIPS_POWERS[element.tag]
            element.value = format_number_as_ds(value) if element.VR == "DS" else value
