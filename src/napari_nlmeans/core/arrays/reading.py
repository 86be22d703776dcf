"""Checking, reading and converting the arrays that users hand in."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .axes import Layout
from .boxes import Box, extent, inside, split
from .limits import free_memory

# Anything with shape, dtype and basic slicing: NumPy, memmap, zarr, dask.
Array = Any

_SURELY_FREE = 2**28  # bytes
_SCAN_SIDE = 2048  # of the pieces in which a lazy array is looked through
_REFUSED = {
    "b": "is boolean, which is a mask and has no noise to remove. Convert it with astype(float) if you mean it",
    "c": "is complex. Pass its magnitude, or its real and imaginary parts as channels",
    "O": "holds Python objects (dtype object). Convert it to a numeric array of one shape",
}


def as_array(array: Any) -> Array:
    """Leave lazy arrays unread."""
    if type(array).__module__.startswith("xarray") and hasattr(array, "dtype"):
        array = array.data
    is_array = isinstance(getattr(array, "dtype", None), np.dtype) and hasattr(array, "shape")
    return array if is_array and not isinstance(array, np.matrix) else np.asarray(array)


def check_image(image: Any, name: str = "image", *, complex_too: bool = False) -> Array:
    if isinstance(image, str | os.PathLike):
        raise TypeError(f"The {name} must be an array, not a file's name. Read it with napari_nlmeans.io.read first.")
    image = as_array(image)
    if image.dtype.kind not in ("iufc" if complex_too else "iuf"):
        cause = _REFUSED.get(image.dtype.kind, f"has the type {image.dtype}, which is not numeric")
        raise TypeError(f"The {name} {cause}.")
    if not image.shape:
        raise ValueError(f"The {name} is a single number. Pass an array with at least one axis.")
    if 0 in image.shape:
        raise ValueError(f"The {name} is empty: its shape is {tuple(image.shape)}.")
    if any(math.isnan(n) for n in image.shape):
        raise ValueError(f"The {name} has an unknown shape. Call compute_chunk_sizes() on it first.")
    return image


def check_memory(size: int, what: str, fix: str) -> None:
    if size <= _SURELY_FREE:
        return
    free = free_memory()
    if size > free:
        raise ValueError(f"{what} needs {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {fix}")


def working_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The smallest float type that holds every value of this type: the default type of a result."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    fits_float32 = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if fits_float32 else np.float64)


def convert(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Cast, rounding and clipping where the type is an integer one."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype, copy=False)
    if np.isnan(values).any():
        raise ValueError(f"The image has missing values (NaN), which {dtype} cannot hold. Choose a float dtype.")
    limits = np.iinfo(dtype)
    values = np.rint(values.astype(np.result_type(values, working_type(dtype), np.float32), copy=False))
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)  # the maximum rounds up as a float
    return np.clip(values, limits.min, top).astype(dtype)


def read(array: Array, box: Box) -> NDArray[Any]:
    block = array[box]
    if isinstance(block, np.ma.MaskedArray):
        return np.ma.filled(block.astype(working_type(block.dtype)), np.nan)
    return np.asarray(block)


def pieces(array: Array, box: Box | None = None) -> Iterator[NDArray[Any]]:
    """All values, or those in a box, in pieces of bounded size."""
    box = box or tuple(slice(0, length) for length in array.shape)
    longest_two = np.argsort(extent(box), kind="stable")[-2:]
    shape = [_SCAN_SIDE if axis in longest_two else 1 for axis in range(len(box))]
    return (read(array, part) for part in split(box, shape))


def finite_span(array: Array, box: Box | None = None) -> float:
    """The greatest finite value less the least, or 0 if there are none."""
    low, high = math.inf, -math.inf
    for values in pieces(array, box):
        if (values := values[np.isfinite(values)]).size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return max(high - low, 0.0)


@dataclass(frozen=True)
class Window:
    """A block in memory that stands in for the whole image, for reads that fall inside it."""

    block: NDArray[Any]
    box: Box

    def __getitem__(self, box: Box) -> NDArray[Any]:
        return self.block[inside(box, self.box)]


@dataclass(frozen=True)
class Companion:
    """A mask or map that broadcasts to the image. It may also leave out the image's C and S axes."""

    array: Array
    positions: tuple[int, ...]  # the image axis that each of its axes runs along
    divisor: float = 1  # of the values, as they are read

    @classmethod
    def of(cls, array: Any, layout: Layout, name: str) -> Companion:
        array = as_array(array)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold numbers or booleans, not {array.dtype}.")
        ndim = len(array.shape)
        readings = [layout.positions_without(letters) for letters in ("", "S", "C", "CS")]
        exact = [axes for axes in readings if len(axes) == ndim]
        by_broadcasting = [axes[len(axes) - ndim :] for axes in readings if len(axes) > ndim]
        for positions in exact + by_broadcasting:
            if all(length in (1, layout.shape[axis]) for length, axis in zip(array.shape, positions, strict=True)):
                return cls(array, tuple(positions))
        raise ValueError(f"{name} has the shape {tuple(array.shape)}, which does not fit the image's {layout.shape}.")

    def __getitem__(self, box: Box) -> NDArray[Any]:
        return np.broadcast_to(self.compact(box), extent(box))

    def compact(self, box: Box) -> NDArray[Any]:
        """The values in a box of the image, with length 1 along the axes over which they are broadcast."""
        lengths = zip(self.array.shape, self.positions, strict=True)
        own = tuple(box[axis] if length > 1 else slice(None) for length, axis in lengths)
        values = np.asarray(self.array[own])
        if self.divisor != 1:
            values = values / self.divisor
        return np.expand_dims(values, tuple(axis for axis in range(len(box)) if axis not in self.positions))

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value that is not NaN, read piece by piece."""
        least, most = math.inf, -math.inf
        for values in pieces(self.array):
            least = np.fmin(least, np.fmin.reduce(values, axis=None))
            most = np.fmax(most, np.fmax.reduce(values, axis=None))
        return float(least), float(most)


def as_mask(mask: Any, layout: Layout) -> Companion | None:
    return None if mask is None else Companion.of(mask, layout, "mask")
