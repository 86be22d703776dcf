"""Small dense matrices in flat float32 arrays, with rows that are an even number of vectors long.

BLAS is avoided on purpose: its own threads would compete with the engine's, and its results depend on their number.
"""

import numpy as np

from .jit import kernel
from .simd import LANES, Floats, fma, load, splat, store

ROWS = 4  # a product is formed this many rows at a time, so its row count is rounded up to a multiple


@kernel
def multiply(a: Floats, a_row: int, a_column: int, b: Floats, out: Floats, rows: int, inner: int, width: int) -> None:
    """out = a @ b. ``a`` is read through its two strides, so it can stand transposed."""
    for i in range(0, rows, ROWS):
        for x in range(0, width, 2 * LANES):
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = splat(0)
            for k in range(inner):
                left, right = load(b, k * width + x), load(b, k * width + x + LANES)
                at = i * a_row + k * a_column
                f0, f1 = a[np.uintp(at)], a[np.uintp(at + a_row)]
                f2, f3 = a[np.uintp(at + 2 * a_row)], a[np.uintp(at + 3 * a_row)]
                s0, s1, s2, s3 = fma(left, f0, s0), fma(left, f1, s1), fma(left, f2, s2), fma(left, f3, s3)
                t0, t1, t2, t3 = fma(right, f0, t0), fma(right, f1, t1), fma(right, f2, t2), fma(right, f3, t3)
            at = i * width + x
            store(out, at, s0)
            store(out, at + LANES, t0)
            store(out, at + width, s1)
            store(out, at + width + LANES, t1)
            store(out, at + 2 * width, s2)
            store(out, at + 2 * width + LANES, t2)
            store(out, at + 3 * width, s3)
            store(out, at + 3 * width + LANES, t3)


@kernel
def invert(matrix: Floats, size: int, width: int, spare: Floats) -> None:
    """Invert a symmetric positive definite matrix of even size in place, by Gauss-Jordan steps on two rows at once.
    ``spare`` holds two rows."""
    for p in range(0, size, 2):
        upper, lower = p * width, (p + 1) * width
        a, b = np.float64(matrix[upper + p]), np.float64(matrix[upper + p + 1])
        c, d = np.float64(matrix[lower + p]), np.float64(matrix[lower + p + 1])
        over = 1 / (a * d - b * c)
        # The two columns are set aside and cleared first, so that the update below is the same for every element.
        for i in range(size):
            first, second = np.uintp(i * width + p), np.uintp(i * width + p + 1)
            spare[np.uintp(2 * i)], spare[np.uintp(2 * i + 1)] = -matrix[first], -matrix[second]
            matrix[first] = matrix[second] = 0
        matrix[upper + p] = matrix[lower + p + 1] = 1
        for x in range(0, width, 2 * LANES):
            u0, u1 = load(matrix, upper + x), load(matrix, upper + x + LANES)
            v0, v1 = load(matrix, lower + x), load(matrix, lower + x + LANES)
            u0, v0 = fma(u0, d * over, v0 * (-b * over)), fma(v0, a * over, u0 * (-c * over))
            u1, v1 = fma(u1, d * over, v1 * (-b * over)), fma(v1, a * over, u1 * (-c * over))
            for i in range(size):
                at, f, g = i * width + x, spare[np.uintp(2 * i)], spare[np.uintp(2 * i + 1)]
                store(matrix, at, fma(u0, f, fma(v0, g, load(matrix, at))))
                store(matrix, at + LANES, fma(u1, f, fma(v1, g, load(matrix, at + LANES))))
            store(matrix, upper + x, u0)
            store(matrix, upper + x + LANES, u1)
            store(matrix, lower + x, v0)
            store(matrix, lower + x + LANES, v1)
