"""A camera's calibration, pixel by pixel."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.boxes import Box

_NAMES = ("offset", "gain", "variance")
_MOST_PIXELS = 2**28  # of a sensor; a stored shape that claims more is damaged


def _checked(name: str, given: Any) -> NDArray[np.float32]:
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"The camera's {name} must be a number or a map of numbers, not {given!r:.40}.")
    values = np.squeeze(values) if values.ndim > 2 else values
    if values.ndim not in (0, 2) or not values.size:
        raise ValueError(f"The camera's {name} has the shape {values.shape}. Give a number, or a map of Y by X.")
    if not np.isfinite(values).all():
        raise ValueError(f"The camera's {name} holds NaN or infinite values.")
    if name == "gain" and values.min() <= 0:
        raise ValueError("The camera's gain must be above 0 everywhere. It is in counts per photoelectron.")
    if name == "variance" and values.min() < 0:
        raise ValueError("The camera's variance must be 0 or more everywhere. It is in squared counts.")
    return values.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Camera:
    """``maps`` holds the offset, the gain and the read noise's variance, as (3, Y, X)."""

    maps: NDArray[np.float32]

    @classmethod
    def of(cls, offset: Any, gain: Any, variance: Any) -> Camera:
        parts = [_checked(name, given) for name, given in zip(_NAMES, (offset, gain, variance), strict=True)]
        if len({part.shape for part in parts if part.ndim}) > 1:
            shapes = ", ".join(f"{name} {part.shape}" for name, part in zip(_NAMES, parts, strict=True) if part.ndim)
            raise ValueError(f"The camera's maps differ in shape: {shapes}.")
        return cls(np.stack(np.broadcast_arrays(*map(np.atleast_2d, parts))))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Camera) and np.array_equal(self.maps, other.maps)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.maps.shape[1:]

    @cached_property
    def typical(self) -> tuple[float, ...]:
        """The median of each map."""
        return tuple(float(np.median(values)) for values in self.maps)

    def within(self, layout: Layout, box: Box) -> NDArray[np.float32]:
        """The three maps in a box, each in a shape that broadcasts to the box."""
        y, x = layout.axes.index("Y"), layout.axes.index("X")
        part = self.maps[:, box[y], box[x]]
        others = tuple(1 + axis for axis in range(len(box)) if axis not in (y, x))
        return np.expand_dims(part if y < x else part.swapaxes(1, 2), others)

    def to_dict(self) -> dict[str, Any]:
        packed = zlib.compress(self.maps.astype("<f4").tobytes())
        return {"shape": list(self.shape), "maps": base64.b64encode(packed).decode("ascii")}

    @classmethod
    def from_dict(cls, values: Any) -> Camera:
        if not isinstance(values, Mapping) or set(values) != {"shape", "maps"}:
            raise ValueError("A stored camera has the keys 'shape' and 'maps'.")
        try:
            height, width = map(int, values["shape"])
            most_bytes = 3 * 4 * min(max(height * width, 1), _MOST_PIXELS)
            unpacked = zlib.decompressobj().decompress(base64.b64decode(values["maps"]), most_bytes)
            maps = np.frombuffer(unpacked, "<f4").reshape(3, height, width)
        except (ValueError, TypeError, zlib.error) as error:
            raise ValueError(f"The stored camera's maps are damaged ({error}).") from error
        return cls.of(*maps)
