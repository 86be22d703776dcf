"""The largest eigenvalues of small symmetric matrices, and their vectors. Each lane of a vector has its own matrix.

Householder's reflections make a matrix tridiagonal, bisection finds its eigenvalues, and inverse iteration their
vectors. No step branches, so a result depends on its own matrix alone. Matrices are positive semidefinite, with a trace
of 1 at most. Positions count floats, so an element takes `LANES`.
"""

from .jit import kernel, step
from .simd import LANES, Floats, Vec, fma, load, splat, sqrt, store, where_above

_BISECTIONS = 26
_SOLVES = 2
_LEAST_PIVOT = 1e-9
_TINY = 1e-30

# The rows of the working memory.
_DIAGONAL, _BESIDE, _PENDING, _PRODUCT, _PIVOTS, _COUNTS = range(6)
WORK_ROWS = 6


@step
def _dot(first: Floats, at: int, second: Floats, to: int, length: int) -> Vec:
    even = odd = splat(0)
    for i in range(0, length, LANES):
        even, odd = odd, fma(load(first, at + i), load(second, to + i), even)
    return even + odd


@step
def _combine(target: Floats, at: int, own: Vec, source: Floats, to: int, other: Vec, length: int) -> None:
    """target = own * target + other * source"""
    for i in range(0, length, LANES):
        store(target, at + i, fma(load(source, to + i), other, load(target, at + i) * own))


@step
def _to_tridiagonal(matrix: Floats, side: int, work: Floats) -> None:
    """From the last row up. Each row is left holding its w, for the reflection I - w w'.

    A reflection takes v q' + q v' from the rest of the matrix. That waits for the next one's product with the matrix,
    so that the two share one pass over the lower triangle.
    """
    pitch, size = len(work) // WORK_ROWS, side // LANES
    pending, product, zero, one = _PENDING * pitch, _PRODUCT * pitch, splat(0), splat(1)
    v = (side - LANES) * size  # any row will do while nothing is pending
    for i in range(0, side, LANES):
        store(work, pending + i, zero)
    for last in range(side - LANES, -1, -LANES):
        w = last * size
        v_last = load(matrix, v + last)
        _combine(matrix, w, one, matrix, v, zero - load(work, pending + last), last + LANES)
        _combine(matrix, w, one, work, pending, zero - v_last, last + LANES)
        store(work, _DIAGONAL * pitch + last, load(matrix, w + last))
        if not last:
            break
        square, nearest = _dot(matrix, w, matrix, w, last), load(matrix, w + last - LANES)
        beside = sqrt(square) * (one - where_above(nearest, zero, one + one))
        store(work, _BESIDE * pitch + last, beside)
        store(matrix, w + last - LANES, nearest - beside)
        _combine(matrix, w, where_above(square, _TINY, one / sqrt(square - nearest * beside)), matrix, w, zero, last)

        for i in range(0, last, LANES):
            row, summed = i * size, zero
            minus_v, minus_q, w_own = zero - load(matrix, v + i), zero - load(work, pending + i), load(matrix, w + i)
            for j in range(0, i, LANES):
                value = fma(minus_v, load(work, pending + j), fma(minus_q, load(matrix, v + j), load(matrix, row + j)))
                store(matrix, row + j, value)
                store(work, product + j, fma(value, w_own, load(work, product + j)))
                summed = fma(value, load(matrix, w + j), summed)
            value = load(matrix, row + i) - (minus_v + minus_v) * minus_q
            store(matrix, row + i, value)
            store(work, product + i, fma(value, w_own, summed))
        _combine(work, product, one, matrix, w, _dot(work, product, matrix, w, last) * -0.5, last)
        pending, product, v = product, pending, w
    store(work, _BESIDE * pitch, zero)


@step
def _bisect(work: Floats, side: int, values: Floats) -> None:
    """As many pivots of T - x I are positive as T has eigenvalues above x."""
    pitch = len(work) // WORK_ROWS
    pivots, counts, reach = _PIVOTS * pitch, _COUNTS * pitch, 0.5
    for k in range(0, len(values), LANES):
        store(values, k, reach)
    for _ in range(_BISECTIONS):
        for k in range(0, len(values), LANES):
            store(work, pivots + k, 1)
            store(work, counts + k, 0)
        for i in range(0, side, LANES):
            diagonal, beside = load(work, _DIAGONAL * pitch + i), load(work, _BESIDE * pitch + i)
            square = fma(beside, beside, _TINY)
            for k in range(0, len(values), LANES):
                pivot = diagonal - load(values, k) - square / load(work, pivots + k)
                store(work, pivots + k, pivot)
                store(work, counts + k, load(work, counts + k) + where_above(_TINY, pivot, -1) + 1)
        reach /= 2
        for k in range(0, len(values), LANES):
            store(values, k, load(values, k) + (where_above(load(work, counts + k), k // LANES, 2 * reach) - reach))


@step
def _find_vector(work: Floats, side: int, value: Vec, vectors: Floats, at: int) -> None:
    """From the start that stands at ``at``, and at right angles to the vectors before it."""
    pitch, zero, one = len(work) // WORK_ROWS, splat(0), splat(1)
    besides, inverses, inverse = _BESIDE * pitch, _PIVOTS * pitch, zero
    for i in range(0, side, LANES):
        beside = load(work, besides + i)
        pivot = load(work, _DIAGONAL * pitch + i) - value - beside * beside * inverse
        inverse = one / (pivot + where_above(_LEAST_PIVOT**2, pivot * pivot, 2 * _LEAST_PIVOT))
        store(work, inverses + i, inverse)
    for _ in range(_SOLVES):
        carried = zero
        for i in range(0, side, LANES):
            carried = (load(vectors, at + i) - load(work, besides + i) * carried) * load(work, inverses + i)
            store(vectors, at + i, carried)
        carried = zero
        for i in range(side - LANES, -1, -LANES):
            solved = load(vectors, at + i) - carried * load(work, inverses + i)
            store(vectors, at + i, solved)
            carried = solved * load(work, besides + i)
        for before in range(0, at, side):
            _combine(vectors, at, one, vectors, before, zero - _dot(vectors, at, vectors, before, side), side)
        _combine(vectors, at, one / sqrt(_dot(vectors, at, vectors, at, side) + _TINY), vectors, at, zero, side)


@kernel
def leading(matrices: Floats, work: Floats, values: Floats, vectors: Floats) -> None:
    """Each row of the three arrays is for `LANES` matrices. ``matrices`` is overwritten, and ``vectors`` holds random
    starts. ``work`` has `WORK_ROWS` rows, each as long as a matrix's side."""
    side, one = len(work) // WORK_ROWS, splat(1)
    for n in range(len(matrices)):
        matrix, own_values, own_vectors = matrices[n], values[n], vectors[n]
        _to_tridiagonal(matrix, side, work)
        _bisect(work, side, own_values)
        for at in range(0, len(own_vectors), side):
            _find_vector(work, side, load(own_values, at // side * LANES), own_vectors, at)
        for length in range(LANES, side, LANES):
            w = length * (side // LANES)
            for at in range(0, len(own_vectors), side):
                _combine(own_vectors, at, one, matrix, w, _dot(own_vectors, at, matrix, w, length) * -1.0, length)
