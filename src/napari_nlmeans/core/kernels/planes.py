"""Linear filters and peaks, a row at a time, so that nothing leaves the cache."""

from .jit import kernel, step
from .simd import LANES, Floats, Ints, fma, load, maximum, splat, store, total, where_above

RUN = 6 * LANES  # enough independent sums to hide the latency of a multiply-add


@step
def _sum_rows(values: Floats, start: int, rows: Ints, taps: Floats, out: Floats, target: int, length: int) -> None:
    """out[target + x] = sum over k of taps[k] * values[start + rows[k] + x], for x under the length or a `RUN`."""
    for run in range(0, length, RUN):
        x = length - RUN if run and run + RUN > length else run
        s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
        for k in range(len(taps)):
            at, tap = start + x + rows[k], splat(taps[k])
            s0, s1 = fma(load(values, at), tap, s0), fma(load(values, at + LANES), tap, s1)
            s2, s3 = fma(load(values, at + 2 * LANES), tap, s2), fma(load(values, at + 3 * LANES), tap, s3)
            s4, s5 = fma(load(values, at + 4 * LANES), tap, s4), fma(load(values, at + 5 * LANES), tap, s5)
        store(out, target + x, s0)
        store(out, target + x + LANES, s1)
        store(out, target + x + 2 * LANES, s2)
        store(out, target + x + 3 * LANES, s3)
        store(out, target + x + 4 * LANES, s4)
        store(out, target + x + 5 * LANES, s5)


@kernel
def correlate(
    values: Floats,
    planes: Ints,
    rows: Ints,
    y_taps: Floats,
    line: Floats,
    before: int,
    length: int,
    mirrors: Ints,
    columns: Ints,
    x_taps: Floats,
    out: Floats,
    width: int,
) -> None:
    """Correlate planes down and along, into the rows of ``out``, which are ``width`` long.

    ``planes`` has where each starts in ``values``, and ``rows`` where each row starts in a plane, with the margins.
    ``length`` values of a row are read, and stand in ``line`` from ``before`` on. Each row of ``mirrors`` is a place in
    its margins and the place that it mirrors. ``columns`` counts from 0.
    """
    target = 0 * width  # a literal would have the step compiled twice
    for plane in range(len(planes)):
        for y in range(len(rows) - len(y_taps) + 1):
            _sum_rows(values, planes[plane], rows[y:], y_taps, line, before, length)
            for k in range(len(mirrors)):
                line[mirrors[k, 0]] = line[mirrors[k, 1]]
            _sum_rows(line, columns[0], columns, x_taps, out, target, width)
            target += width


@kernel
def find_peaks(values: Floats, depth: int, height: int, width: int, least: float, found: Ints) -> int:
    """List where a value's size is above ``least`` and none beside it is larger, in flattened volumes of these sides.
    Returns their number."""
    count, plane, under = 0, height * width, least * least * 0.999
    for row in range(0, len(values), width):
        z, y = row // plane % depth, row // width % height
        up, down = (-width if y else 0), (width if y + 1 < height else 0)
        for start in range(0, width, LANES):
            if start + LANES <= width:  # most vectors hold nothing that is as large as what is above and below it
                own, above, below = (
                    load(values, row + start),
                    load(values, row + start + up),
                    load(values, row + start + down),
                )
                if not total(where_above(own * own, maximum(maximum(above * above, below * below) * 0.999, under), 1)):
                    continue
            for x in range(start, start + LANES if start + LANES < width else width):
                size = abs(values[row + x])
                is_peak = size > least and size >= abs(values[row + x + up]) and size >= abs(values[row + x + down])
                if not is_peak:
                    continue
                for other in range(-plane if z else 0, plane + 1 if z + 1 < depth else 1, plane):
                    for at in range(row + x + other + up, row + x + other + down + 1, width):
                        for beside in range(at - 1 if x else at, at + 2 if x + 1 < width else at + 1):
                            is_peak &= size >= abs(values[beside])
                if is_peak:
                    found[count] = row + x
                    count += 1
    return count
