"""The tuned non-local means loop, for one to three searched axes.

Only half of the offsets are visited, and each weight serves both of its pixels. Offsets that differ only along X form a
group, which walks down the rows together. Per row and offset there are two passes: squared differences with their sums
over the patch, then the weights. A third pass serves the whole group, with the accumulators in registers.

A flat patch is summed in wrapping 32-bit fixed point: a running sum down the columns and a prefix sum along the row.
Integers cancel exactly, so the cost does not depend on the patch's height or width, a bright outlier leaves no trace
behind it, and a pixel's result does not depend on its tile. Each term is first capped where it alone makes the weight 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import simd
from .jit import kernel, part
from .simd import LANES, Floats, Ints, Vec, fma, load, splat, store

EXPONENTIAL, VARYING, CHI_SQUARE = range(3)  # weight laws
NOTHING, LARGEST, SQUARES = range(3)  # what is tracked about each pixel's weights, beside their sum
LOWEST_EXPONENT = -100.0  # weights under 2^this are 0; float32 turns denormal, and slow, not far below


class Layout(NamedTuple):
    """Sizes and positions, in elements. The padded block is (samples, Z, Y, X), flattened."""

    samples: int
    depth: int  # of the core, as height and width; width is a whole number of vectors
    height: int
    width: int
    start: int  # the core's first pixel in the padded block
    sample_stride: int
    z_stride: int
    y_stride: int
    patch_y: int  # radii
    patch_x: int
    spread_y: int  # radii over which a weight is shared with neighbouring pixels (blockwise NLM)
    spread_x: int
    pitch: int  # length of one scratch row
    flat: bool
    law: int
    track: int


class Weighting(NamedTuple):
    """The block is scaled so that log2(weight) = min(bias - sum over the patch of squared differences, 0) + gain."""

    bias: float
    magic: float  # a power of two; adding it to a term leaves the term in fixed point in the low bits
    cap: float
    center: float  # the pixel's own weight, or its least value when the largest other weight is tracked


@part
def _squares(block: Floats, a: int, b: int, planes: Ints, plane_taps: Floats, value: Vec) -> Vec:
    """Add the squared differences of all samples and patch planes."""
    if len(planes) == 1:
        difference = load(block, a) - load(block, b)
        return fma(difference, difference, value)
    for k in range(len(planes)):
        difference = load(block, a + planes[k]) - load(block, b + planes[k])
        value = fma(difference * plane_taps[k], difference, value)
    return value


@part
def _convolve(work: Floats, at: int, taps: Floats) -> Vec:
    value = splat(0)
    for k in range(len(taps)):
        value = fma(load(work, at + k), taps[k], value)
    return value


@part
def _down_ring(work: Floats, ring: int, slot: int, pitch: int, taps: Floats) -> Vec:
    """The weighted sum of a ring of rows, the newest of which is at ``slot``."""
    value = splat(0)
    for k in range(len(taps)):
        slot = slot + 1 if slot + 1 < len(taps) else 0
        value = fma(load(work, ring + slot * pitch), taps[k], value)
    return value


@part
def _accumulate(
    block: Floats, work: Floats, sums: Floats, here: int, at: int, weights: Ints, partners: Ints, count: int, lay: Layout
) -> None:
    """Add one row's share of a group. Summing differences keeps precision on a large offset, and constants exact."""
    size = lay.depth * lay.height * lay.width
    for x in range(0, lay.width, LANES):
        total = load(sums, at + x)
        for sample in range(lay.samples):
            pixel = here + sample * lay.sample_stride + x
            own = load(block, pixel)
            change = load(sums, at + (2 + sample) * size + x)
            for k in range(count):
                weight = load(work, weights[k] + x)
                change = fma(weight, load(block, pixel + partners[k]) - own, change)
                total += weight
            store(sums, at + (2 + sample) * size + x, change)
            if sample == 0:
                store(sums, at + x, total)
        if lay.track != NOTHING:
            tracked = load(sums, at + size + x)
            for k in range(count):
                weight = load(work, weights[k] + x)
                tracked = simd.maximum(weight, tracked) if lay.track == LARGEST else fma(weight, weight, tracked)
            store(sums, at + size + x, tracked)


@kernel
def _sweep(
    block: Floats,
    work: Floats,
    sums: Floats,
    links: Ints,
    group: Ints,
    laws: Floats,
    planes: Ints,
    taps: tuple[Floats, Floats, Floats, Floats, Floats],
    lay: Layout,
    weighting: Weighting,
    z: int,
) -> None:
    """Walk one group of offsets down one plane."""
    plane_taps, y_taps, x_taps, spread_y_taps, spread_x_taps = taps
    dz, dy, first_dx, count = group[0], group[1], group[2], group[3]
    pitch, rows, spread_rows = lay.pitch, len(y_taps), len(spread_y_taps)
    spreads = spread_rows * len(spread_x_taps) > 1
    # Scratch rows of each offset: patch sums, weights, column sums, the ring of squares, the ring of unspread weights.
    each = (3 + rows + spread_rows) * pitch
    magic, ceiling = splat(weighting.magic), splat(weighting.magic + weighting.cap)
    unit, bias = splat(-weighting.magic / 2**23 if lay.flat else -1.0), splat(weighting.bias)
    variance = lay.samples * lay.sample_stride
    for k in range(count):
        dx = first_dx + k
        links[0, k], links[1, k] = k * each + pitch + max(dx, 0), dz * lay.z_stride + dy * lay.y_stride + dx
        links[2, k], links[3, k] = k * each + pitch + max(-dx, 0), -links[1, k]
        if lay.flat:
            for x in range(0, (rows + 1) * pitch, LANES):
                store(work, k * each + 2 * pitch + x, splat(0) if x < pitch else magic)

    top, lead = min(0, -dy), lay.patch_y + lay.spread_y
    slot = spread_slot = 0
    for y in range(top - 2 * lead, lay.height + max(0, -dy)):
        here = lay.start + z * lay.z_stride + y * lay.y_stride
        for k in range(count):
            dx, at = first_dx + k, k * each
            a = here + lead * lay.y_stride - max(dx, 0) - lay.patch_x - lay.spread_x
            b = a + links[1, k]
            length = lay.width + abs(dx) + 2 * (lay.patch_x + lay.spread_x)
            column, ring = at + 2 * pitch, at + (3 + slot) * pitch
            if lay.flat:
                carry = splat(0)
                for x in range(0, length, LANES):
                    term = simd.minimum(_squares(block, a + x, b + x, planes, plane_taps, magic), ceiling)
                    down = simd.int_add(load(work, column + x), simd.int_subtract(term, load(work, ring + x)))
                    store(work, ring + x, term)
                    store(work, column + x, down)
                    along = simd.int_cumulate(down)
                    store(work, at + LANES + x, simd.int_add(along, carry))
                    carry = simd.int_add(carry, simd.last_lane(along))
            else:
                for x in range(0, length, LANES):
                    store(work, ring + x, _squares(block, a + x, b + x, planes, plane_taps, splat(0)))
                    store(work, at + LANES + x, _down_ring(work, at + 3 * pitch + x, slot, pitch, y_taps))
        slot = slot + 1 if slot + 1 < rows else 0
        if y < top - 2 * lay.spread_y:
            continue

        for k in range(count):
            dx, at = first_dx + k, k * each
            length = lay.width + abs(dx) + 2 * lay.spread_x
            target = at + (3 + rows + spread_slot) * pitch if spreads else at + pitch
            gain, factor, power = splat(laws[k, 0]), splat(laws[k, 1]), splat(laws[k, 2])
            raised = bias + gain
            a = variance + here + lay.spread_y * lay.y_stride - max(dx, 0) - lay.spread_x
            for x in range(0, length, LANES):
                if lay.flat:
                    before = at + LANES - 1 + x
                    distance = simd.int_to_float(simd.int_subtract(load(work, before + len(x_taps)), load(work, before)))
                else:
                    distance = _convolve(work, at + LANES + x, x_taps)
                if lay.law == EXPONENTIAL:
                    exponent = simd.minimum(fma(distance, unit, raised), gain)
                elif lay.law == VARYING:
                    distance = distance / (load(block, a + x) + load(block, a + links[1, k] + x))
                    exponent = simd.minimum(fma(distance, unit, raised), gain)
                else:
                    distance = simd.maximum(distance * unit * factor, 1e-30)
                    exponent = fma(simd.log2(distance), power, gain - distance)
                store(work, target + x, simd.where_above(exponent, LOWEST_EXPONENT, simd.exp2(exponent)))
            if spreads and y >= top:
                for x in range(0, length, LANES):
                    down = _down_ring(work, at + (3 + rows) * pitch + x, spread_slot, pitch, spread_y_taps)
                    store(work, at + LANES + x, down)
                for x in range(0, lay.width + abs(dx), LANES):
                    store(work, at + pitch + x, _convolve(work, at + LANES + x, spread_x_taps))
        spread_slot = spread_slot + 1 if spread_slot + 1 < spread_rows else 0
        if y < top:
            continue

        for side in range(2):
            to_z, to_y = z + side * dz, y + side * dy
            if 0 <= to_z < lay.depth and 0 <= to_y < lay.height:
                pixel = lay.start + to_z * lay.z_stride + to_y * lay.y_stride
                at = (to_z * lay.height + to_y) * lay.width
                _accumulate(block, work, sums, pixel, at, links[2 * side], links[2 * side + 1], count, lay)


@kernel
def filter_planes(
    data: Floats,
    scale: float,
    sources: tuple[Ints, Ints, Ints],
    corner: tuple[int, int, int],
    block: Floats,
    work: Floats,
    sums: Floats,
    links: Ints,
    groups: Ints,
    laws: Floats,
    planes: Ints,
    taps: tuple[Floats, Floats, Floats, Floats, Floats],
    lay: Layout,
    weighting: Weighting,
    out: Floats,
    report: Floats,
    stop: NDArray[np.uint8],
) -> None:
    """Filter the core of each (samples, Z, Y, X) image in ``data``, which starts at ``corner``, into ``out``.

    ``sources`` gives, per axis, the index into ``data`` of each padded position. Under the VARYING law ``data`` has one
    more sample, the variance. ``report``, unless it is empty, receives each pixel's sum of other pixels' weights or,
    when squares are tracked, its sum of squared normalised weights.
    """
    from_z, from_y, from_x = sources
    size = lay.depth * lay.height * lay.width
    limit = np.float32(1e15)  # squares and their sums stay finite
    for n in range(data.shape[0]):
        for sample in range(data.shape[1]):
            factor = np.float32(scale if sample < lay.samples else 0.5)
            for z in range(len(from_z)):
                for y in range(len(from_y)):
                    source = data[n, sample, from_z[z], from_y[y]]
                    at = sample * lay.sample_stride + z * lay.z_stride + y * lay.y_stride
                    for x in range(0, len(from_x), LANES):
                        if x + LANES <= len(from_x) and from_x[x + LANES - 1] - from_x[x] == LANES - 1:
                            value = load(source, from_x[x])
                        else:
                            for i in range(x, min(x + LANES, len(from_x))):
                                block[at + i] = source[from_x[i]]
                            value = load(block, at + x)
                        store(block, at + x, simd.maximum(simd.minimum(value * factor, limit), -limit))
        for x in range(0, len(sums), LANES):
            store(sums, x, splat(0))

        for g in range(len(groups)):
            for z in range(-groups[g, 0], lay.depth):
                if stop[0]:
                    return
                if z >= 0 or z + groups[g, 0] >= 0:
                    _sweep(block, work, sums, links, groups[g], laws[g], planes, taps, lay, weighting, z)

        for x in range(0, size, LANES):
            others, tracked = load(sums, x), load(sums, size + x)
            own = simd.maximum(tracked, weighting.center) if lay.track == LARGEST else splat(weighting.center)
            total = simd.maximum(others + own, 1e-37)
            for sample in range(2, 2 + lay.samples):
                store(sums, sample * size + x, load(sums, sample * size + x) / total * (1 / scale))
            if lay.track == SQUARES:
                store(sums, x, fma(own, own, tracked) / (total * total))
        for z in range(lay.depth):
            for y in range(lay.height):
                at = (z * lay.height + y) * lay.width
                for sample in range(lay.samples):
                    source = data[n, sample, corner[0] + z, corner[1] + y, corner[2] :]
                    change, row = sums[(2 + sample) * size + at :], out[n, sample, z, y]
                    for x in range(len(row)):
                        row[x] = source[x] + change[x]
                if report.size:
                    change, row = sums[at:], report[n, 0, z, y]
                    for x in range(len(row)):
                        row[x] = change[x]
