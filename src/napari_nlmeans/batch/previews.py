"""Small pictures of an image, its result and what was removed."""

from __future__ import annotations

import itertools
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import io
from ..core.arrays.axes import plane_of
from ..core.arrays.boxes import Box

_SIDE = 200  # pixels. They are a crop, since a picture that was scaled down would hide the noise.
_MOST_CHANNELS = 8


class Preview(NamedTuple):
    """Of one channel, as PNG files."""

    channel: int
    raw: bytes
    result: bytes
    removed: bytes


def _crops(record: io.Record, channel: int) -> list[Box]:
    """Up to nine, in the middle plane."""
    plane, options = plane_of(record.shape, record.axes), []
    for letter, length in zip(record.axes, record.shape, strict=True):
        if letter in plane:
            starts = dict.fromkeys(max(length - _SIDE, 0) * quarters // 4 for quarters in (2, 1, 3))
            options.append([slice(start, min(start + _SIDE, length)) for start in starts])
        elif letter == "S":
            options.append([slice(0, 3 if length - record.alpha == 3 else 1)])
        else:
            at = channel if letter == "C" else length // 2
            options.append([slice(at, at + 1)])
    return list(itertools.product(*options))


def _picture(array: Any, box: Box, axes: str) -> NDArray[np.float64]:
    """As (rows, columns, samples)."""
    values = np.asarray(array[box]).transpose(sorted(range(len(axes)), key=lambda axis: "QTCZYXS".index(axes[axis])))
    values = (np.abs(values) if values.dtype.kind == "c" else values).astype(np.float64)
    values = values if "S" in axes else values[..., None]
    lengths = [length for length in values.shape[:-1] if length > 1]
    return np.where(np.isfinite(values), values, np.nan).reshape(*[1, 1, *lengths][-2:], -1)


def _limits(values: NDArray[np.float64], percent: float) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [percent, 100 - percent]) if known.size else (0, 0)
    return low, high


def _png(values: NDArray[np.float64], low: float, high: float) -> bytes:
    from PIL import Image

    shares = (values - low) / (high - low) if high > low else np.where(values > high, 1, 0.5)
    levels = np.rint(255 * np.nan_to_num(shares).clip(0, 1)).astype(np.uint8)
    Image.fromarray(levels if levels.shape[2] == 3 else levels[..., 0]).save(file := BytesIO(), "PNG")
    return file.getvalue()


def previews(record: io.Record, result: Any, removed: Any) -> tuple[Preview, ...]:
    """Of the crop with the most contrast. Raw and result share the result's range; grey means that nothing went."""
    found = []
    for channel in range(min(record.length("C"), _MOST_CHANNELS)):
        box = max(_crops(record, channel), key=lambda box: np.ptp(_limits(_picture(result, box, record.axes), 1)))
        before, after, gone = (_picture(array, box, record.axes) for array in (record.array, result, removed))
        low, high = _limits(after, 0.1)
        reach = max(map(abs, _limits(gone, 0.5)))
        found.append(Preview(channel, _png(before, low, high), _png(after, low, high), _png(gone, -reach, reach)))
    return tuple(found)
