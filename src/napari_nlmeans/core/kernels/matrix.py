"""Small dense matrices in flat float32 arrays, with rows that are a whole number of vectors long.

BLAS is avoided on purpose: its own threads would compete with the engine's, and its results depend on their number.
"""

import numpy as np

from .jit import kernel
from .simd import LANES, Floats, fma, load, splat, store

ROWS = 8  # a product is formed this many rows at a time, so its row count is rounded up to a multiple


@kernel
def multiply(a: Floats, a_row: int, a_column: int, b: Floats, out: Floats, rows: int, inner: int, width: int) -> None:
    """out = a @ b. ``a`` is read through its two strides, so it can stand transposed."""
    for i in range(0, rows, ROWS):
        for x in range(0, width, LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
            for t in range(inner):
                row = load(b, t * width + x)
                at = i * a_row + t * a_column
                s0 = fma(row, a[np.uintp(at)], s0)
                s1 = fma(row, a[np.uintp(at + a_row)], s1)
                s2 = fma(row, a[np.uintp(at + 2 * a_row)], s2)
                s3 = fma(row, a[np.uintp(at + 3 * a_row)], s3)
                s4 = fma(row, a[np.uintp(at + 4 * a_row)], s4)
                s5 = fma(row, a[np.uintp(at + 5 * a_row)], s5)
                s6 = fma(row, a[np.uintp(at + 6 * a_row)], s6)
                s7 = fma(row, a[np.uintp(at + 7 * a_row)], s7)
            at = i * width + x
            store(out, at, s0)
            store(out, at + width, s1)
            store(out, at + 2 * width, s2)
            store(out, at + 3 * width, s3)
            store(out, at + 4 * width, s4)
            store(out, at + 5 * width, s5)
            store(out, at + 6 * width, s6)
            store(out, at + 7 * width, s7)


@kernel
def invert(matrix: Floats, size: int, width: int, spare: Floats) -> None:
    """Invert a symmetric positive definite matrix in place, by Gauss-Jordan steps. ``spare`` holds two rows."""
    for p in range(size):
        # Column p is set aside and cleared first, so that the update below is the same for every element.
        pivot = np.float32(1) / matrix[p * width + p]
        for i in range(size):
            spare[width + i] = -matrix[np.uintp(i * width + p)]
            matrix[np.uintp(i * width + p)] = 0
        matrix[p * width + p] = 1
        for x in range(0, width, LANES):
            row = load(matrix, p * width + x) * pivot
            for i in range(size):
                store(matrix, i * width + x, fma(row, spare[np.uintp(width + i)], load(matrix, i * width + x)))
            store(matrix, p * width + x, row)
