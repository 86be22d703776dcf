"""A plugin by which pydicom decodes JPEG, JPEG-LS and JPEG 2000 with imagecodecs. Importing this module adds it."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from pydicom import uid
from pydicom.pixels.decoders.base import get_decoder

_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
_JPEG_2000 = (uid.JPEG2000Lossless, uid.JPEG2000, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K)

# pydicom looks for this name and the next.
DECODER_DEPENDENCIES = dict.fromkeys((*_JPEG, *_JPEG_LS, *_JPEG_2000), ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return find_spec("imagecodecs") is not None


def decode_frame(data: bytes, runner: Any) -> bytearray:
    """Stored values in the layout that the header states. pydicom then sees to their sign and colour space."""
    import imagecodecs

    samples = runner.samples_per_pixel
    if runner.transfer_syntax in _JPEG:
        unconverted: dict[str, Any] = {"colorspace": "RGB", "outcolorspace": "RGB"} if samples == 3 else {}
        pixels = imagecodecs.jpeg_decode(data, **unconverted)
    elif runner.transfer_syntax in _JPEG_LS:
        pixels = imagecodecs.jpegls_decode(data)
    else:
        pixels = imagecodecs.jpeg2k_decode(data)
    if samples > 1:
        by_pixel = pixels if pixels.shape[-1] == samples else np.moveaxis(pixels, 0, -1)
        pixels = np.moveaxis(by_pixel, -1, 0) if runner.planar_configuration else by_pixel
    return bytearray(pixels.astype(runner.pixel_dtype).tobytes())


for _syntax in DECODER_DEPENDENCIES:
    get_decoder(_syntax).add_plugin("napari-nlmeans", (__name__, "decode_frame"))
