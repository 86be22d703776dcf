"""A complex array as a real one, whose last axis holds the real and the imaginary part."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .boxes import Box
from .reading import Array, read


def part_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.empty(0, dtype).real.dtype


def complex_type(dtype: Any) -> np.dtype[Any]:
    return np.result_type(dtype, np.complex64)


def _split(values: NDArray[Any]) -> NDArray[Any]:
    """A view."""
    return values[..., None].view(part_type(values.dtype))


def _joined(parts: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(parts).view(complex_type(parts.dtype))[..., 0]


class _Parts:
    """Of an array that stays where it is. Both parts are always written together."""

    def __init__(self, source: Array) -> None:
        self._source, self.shape, self.dtype = source, (*source.shape, 2), part_type(source.dtype)
        if chunks := getattr(source, "chunks", None):
            self.chunks = (*chunks, 2)
        if shards := getattr(source, "shards", None):
            self.shards = (*shards, 2)

    def __getitem__(self, box: Box) -> NDArray[Any]:
        return _split(read(self._source, box[:-1]))[..., box[-1]]

    def __setitem__(self, box: Box, parts: NDArray[Any]) -> None:
        self._source[box[:-1]] = _joined(parts)


def as_parts(array: Array) -> Array:
    """Any array that is not complex passes through."""
    if array is None or array.dtype.kind != "c":
        return array
    if hasattr(array, "dask"):
        stacked: Array = np.stack([array.real, array.imag], axis=-1)
        return stacked.rechunk({array.ndim: 2})
    is_plain = isinstance(array, np.ndarray) and not np.ma.isMaskedArray(array)
    return _split(array) if is_plain else _Parts(array)


def as_complex(parts: Array) -> Array:
    """Of a NumPy or a dask array."""
    if hasattr(parts, "dask"):
        return parts.map_blocks(_joined, drop_axis=parts.ndim - 1, dtype=complex_type(parts.dtype))
    return _joined(parts)
