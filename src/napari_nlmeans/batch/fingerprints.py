"""Digests of an image's pixels, and of what its file says about them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import io
from ..io.arrays import View, chunks_of, stream

_CARRIED_OVER = (
    *("units", "origin", "affine", "channel_names", "alpha", "modality", "extra"),
    *("channel_colours", "display_ranges", "wavelengths", "times", "inverted"),
)
_MARK = 0.1234567  # stands in for what is no number, whose bits may differ
_ODD = np.uint64(0x9E3779B97F4A7C15)  # spreads each value's bits over the whole sum


def of_pixels(image: Any, check: Callable[[], object]) -> str:
    """A digest of every pixel of a record or an array. One on disk is read once, plane after plane."""
    array = image.array if isinstance(image, io.Record) else image
    digest = hashlib.sha256(f"{tuple(array.shape)}".encode())
    if isinstance(image, io.Record) and not isinstance(array, np.ndarray):
        array = View(array, sorted(range(len(image.axes)), key=lambda axis: "QTCZYXS".index(image.axes[axis])))
    if all(array.shape):
        for _, block in stream(array, array.dtype, chunks_of(array)):
            check()
            digest.update(block.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def of_values(record: io.Record, check: Callable[[], object]) -> tuple[str, float]:
    """A checksum of the values, whatever order and type a format stores them in; and the sum of their sizes."""
    array = View(record.array, sorted(range(len(record.axes)), key=lambda axis: "QTCZYXS".index(record.axes[axis])))
    checksum, total = 0, 0.0
    for _, block in stream(array, np.result_type(array.dtype, np.float64), chunks_of(array)):
        check()
        values = np.nan_to_num(block.view(np.float64), nan=_MARK, posinf=2 * _MARK, neginf=-_MARK) + 0.0  # without -0
        bits = values.view(np.uint64)
        checksum += int(((bits ^ (bits >> np.uint64(32))) * _ODD).sum(dtype=np.uint64))
        total += float(np.abs(values).clip(max=1e200).sum())
    return f"{checksum % 2**64:016x}", total


def of_metadata(record: io.Record) -> str:
    """A digest of what a result takes over from its input."""
    text = json.dumps([getattr(record, name) for name in _CARRIED_OVER], default=_plain, skipkeys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> Any:
    """Arrays and headers as JSON. Other objects have no text that is sure to be the same in the next run."""
    value = getattr(value, "binaryblock", value)  # a NIfTI header
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        value = value.tobytes()
    return hashlib.sha256(value).hexdigest() if isinstance(value, bytes) else None
