"""PNG, through Pillow. Pillow cuts 16-bit colour to 8 bits, so that goes through imagecodecs."""

import io
import struct
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from ..arrays import Planes
from ..errors import DEFLATE_RATIO, FileError, blaming, check_length, require
from ..layout import KEY, apply_note, fit, make_note, pixel_size, rearranged
from ..record import Record
from ..units import is_default_dpi

_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_PALETTE = 3
_INCH = 0.0254  # metres
_HEADER_BYTES = 33  # the signature and IHDR
_DEPTH_AND_COLOUR = slice(24, 26)  # their bytes in the header
_FROM_RGBA = {1: [0], 2: [0, 3], 3: [0, 1, 2], 4: [0, 1, 2, 3]}  # by the number of samples: grey or colour, and alpha


def read(path: Path) -> list[Record]:
    # Not Image.open, which refuses large mosaics by pixel count; the file's length is the better test.
    with PngImagePlugin.PngImageFile(path) as image:
        with path.open("rb") as file:
            depth, colour = file.read(_HEADER_BYTES)[_DEPTH_AND_COLOUR]
        samples, frames, note = _SAMPLES[colour], image.n_frames, image.info.get(KEY)
        extra = {"icc": image.info["icc_profile"]} if image.info.get("icc_profile") else {}
        if all(dpi := image.info.get("dpi", (0, 0))):
            extra["density"] = tuple(round(dots / _INCH) for dots in dpi)
        plane = (image.height, image.width)
        check_length(path, image.height * image.width * samples * depth // 8, ratio=DEFLATE_RATIO)
        if colour == _PALETTE and image.palette:
            palette = np.frombuffer(bytes(image.palette.palette), np.uint8).reshape(-1, 3)
            is_grey = (palette == palette[:, :1]).all()
            samples = 1 if is_grey else 3
            if "transparency" in image.info:
                samples += 1
        image.verify()
    if depth == 16 and samples > 1 and frames > 1:
        raise FileError(f"{path}: animated PNG in 16-bit colour cannot be read. Convert it to TIFF")
    lead = (frames,) if frames > 1 else ()
    loaders = [partial(_decode, path, frame, depth, samples) for frame in range(frames)]
    dtype = np.uint16 if depth == 16 else np.uint8
    array = Planes(lead, (*plane, samples) if samples > 1 else plane, dtype, loaders)
    axes = "YXS" if samples > 1 else "YX"
    if frames > 1:
        axes = "T" + axes
    record = Record(array, axes, alpha=samples in (2, 4), extra=extra)
    noted = apply_note(record, note)
    # The note is the more exact, so it stands unless another program has changed the file's own field.
    if "density" not in extra or _density(noted) == extra["density"] or all(map(is_default_dpi, dpi)):
        return [noted]
    sizes = {letter: 1e6 / dots for letter, dots in zip("XY", extra["density"], strict=True)}
    spacing = [sizes.get(letter) for letter in noted.axes]
    return [replace(noted, spacing=spacing, units=["micrometer" if size else None for size in spacing])]


def _density(record: Record) -> tuple[int, ...] | None:
    """Pixels per metre along X and Y, if they are known and PNG can hold them."""
    density = tuple(round(1 / size) for size in pixel_size(record, "meter"))
    return density if density and all(0 < dots < 2**31 for dots in density) else None


def _decode(path: Path, frame: int, depth: int, samples: int) -> Any:
    with blaming(path):
        if depth == 16 and samples > 1:
            return require("imagecodecs", path).png_decode(path.read_bytes())[..., :samples]
        with PngImagePlugin.PngImageFile(path) as image:
            image.seek(frame)
            if depth == 16:
                return np.asarray(image)
            if image.mode == "P":
                return np.asarray(image.convert("RGBA"))[..., _FROM_RGBA[samples]]
            return np.asarray(image.convert("L") if image.mode == "1" else image)


def check(path: Path, record: Record) -> None:
    if fit(record, "YXS", "") is None or record.length("S") > 4:
        raise FileError(f"{path}: PNG holds one 2-D picture, not {record.axes} of shape {record.shape}. Write a .tif")
    if record.extra.get("cmyk"):
        raise FileError(f"{path}: PNG cannot hold CMYK. Write a .tif")
    if record.dtype.name not in ("uint8", "uint16"):
        raise FileError(f"{path}: PNG holds uint8 or uint16, not {record.dtype}. Choose one of those, or write a .tif")
    if record.dtype.itemsize == 2 and record.length("S") > 1:
        require("imagecodecs", path)


def save(path: Path, record: Record) -> None:
    order = fit(record, "YXS", "") or []
    pixels = np.ascontiguousarray(np.asarray(rearranged(record, order, "YXS").array), record.dtype.name)
    if pixels.itemsize == 2 and pixels.shape[2] > 1:
        encoded = bytes(require("imagecodecs", path).png_encode(pixels))
    else:
        buffer = io.BytesIO()
        Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels).save(buffer, "PNG")
        encoded = buffer.getvalue()
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_BYTES])
        PngImagePlugin.putchunk(file, b"tEXt", f"{KEY}\0{make_note(record, order, 'YXS')}".encode())
        if density := _density(record) or record.extra.get("density"):
            PngImagePlugin.putchunk(file, b"pHYs", struct.pack(">IIB", *density, 1))
        if profile := record.extra.get("icc"):
            PngImagePlugin.putchunk(file, b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
        file.write(encoded[_HEADER_BYTES:])
