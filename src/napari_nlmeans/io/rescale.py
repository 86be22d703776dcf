"""Stored values to true units, for formats that keep a slope and an intercept."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def true_dtype(stored: np.dtype[Any], scalings: Iterable[tuple[float, float]], bits: int = 0) -> np.dtype[Any]:
    """The smallest type that holds all that `bits` of `stored` can mean under each (slope, intercept)."""
    pairs = set(scalings)
    if pairs == {(1, 0)}:
        return stored
    if stored.kind not in "iu":
        return np.promote_types(stored, np.float64)
    count = 2 ** (bits or 8 * stored.itemsize)
    first = -count // 2 if stored.kind == "i" else 0
    ends = [slope * value + intercept for slope, intercept in pairs for value in (first, first + count - 1)]
    if all(float(number).is_integer() for pair in pairs for number in pair):
        return _integer_type(min(ends), max(ends)) or np.dtype(np.float64)
    fine = max(map(abs, ends)) * float(np.finfo(np.float32).eps) < min(abs(slope) for slope, _ in pairs) / 16
    return np.dtype(np.float32 if fine else np.float64)


def rescale(values: NDArray[Any], slope: float, intercept: float) -> NDArray[Any]:
    return (
        values
        if (slope, intercept) == (1, 0)
        else values.astype(np.promote_types(values.dtype, "f8")) * slope + intercept
    )


def narrow(values: NDArray[Any]) -> NDArray[Any]:
    """Undo a widening that the values turn out not to need: CT numbers fit 16 bits, though in theory they might not."""
    if values.dtype.kind not in "iu" or values.itemsize <= 2:
        return values
    return values.astype(_integer_type(values.min(), values.max()) or values.dtype, copy=False)


def _integer_type(low: float, high: float) -> np.dtype[Any] | None:
    return next((np.dtype(t) for t in ("i2", "u2", "i4") if np.iinfo(t).min <= low and high <= np.iinfo(t).max), None)
