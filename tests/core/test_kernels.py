"""The vector type, the matrix routines and the correlation against NumPy, and the cache of compiled code."""

import errno
import importlib.util
import sys

import numba
import numpy as np
import pytest
from numba.core import caching
from scenes import normal
from scipy.ndimage import correlate1d, maximum_filter

from napari_nlmeans.core.filters.components import LEADING, Components
from napari_nlmeans.core.filters.linear import add_spread, correlation
from napari_nlmeans.core.filters.tile import Tile
from napari_nlmeans.core.kernels import jit, matrix, simd
from napari_nlmeans.core.kernels.simd import LANES, load, round_up, store
from napari_nlmeans.core.methods.parts.grouping import GroupPass
from napari_nlmeans.core.methods.parts.standing_out import Shape


@jit.part
def put(out, row, x, vector):
    store(out[row], x, vector)


@numba.njit
def on_floats(a, b, c, out):
    for x in range(0, len(a), LANES):
        u, v, w = load(a, x), load(b, x), load(c, x)
        put(out, 0, x, (u + v) * w - u / 2)
        put(out, 1, x, simd.fma(u, v, w))
        put(out, 2, x, simd.minimum(u, v))
        put(out, 3, x, simd.maximum(u, 0.5))
        put(out, 4, x, simd.where_above(u, v, w))
        put(out, 5, x, simd.splat(simd.total(u)))
        put(out, 6, x, simd.last_lane(u))
        put(out, 7, x, simd.four_back(u, v))


@numba.njit
def on_integers(a, b, out):
    for x in range(0, len(a), LANES):
        u, v = load(a, x), load(b, x)
        put(out, 0, x, simd.int_add(u, v))
        put(out, 1, x, simd.int_subtract(u, v))
        put(out, 2, x, simd.int_and(u, v))
        put(out, 3, x, simd.int_cumulate(u))
        put(out, 4, x, simd.int_to_float(u))


@numba.njit
def powers(exponents, values, out):
    low = simd.int_from_float((-50 + simd.INT_EXP2_BIAS) * 2**15)
    high = simd.int_from_float(simd.INT_EXP2_BIAS * 2**15)
    for x in range(0, len(exponents), LANES):
        exponent = load(exponents, x)
        put(out, 0, x, simd.exp2(exponent))
        put(out, 1, x, simd.log2(load(values, x)))
        put(out, 2, x, simd.int_exp2(simd.int_from_float((exponent + simd.INT_EXP2_BIAS) * 2**15), low, high))


def test_vectors_of_floats():
    a, b, c = normal((3, 4, LANES)).astype(np.float32)
    out = np.zeros((8, a.size), np.float32)
    on_floats(a.ravel(), b.ravel(), c.ravel(), out)
    expected = np.broadcast_arrays(
        (a + b) * c - a / 2,
        a * b + c,
        np.minimum(a, b),
        np.maximum(a, 0.5),
        np.where(a > b, c, 0),
        a.sum(axis=1, keepdims=True),
        a[:, -1:],
        np.hstack([a[:, -4:], b[:, :-4]]),
    )
    np.testing.assert_allclose(out.reshape(8, *a.shape), expected, atol=1e-5)


def test_vectors_of_integers_wrap_around():
    a, b = np.random.default_rng(0).integers(-(2**31), 2**31, (2, 4, LANES), np.int32)
    out = np.zeros((5, a.size), np.float32)
    on_integers(a.ravel().view(np.float32), b.ravel().view(np.float32), out)
    expected = [a + b, a - b, a & b, a.cumsum(axis=1, dtype=np.int32)]
    np.testing.assert_array_equal(out[:4].view(np.int32).reshape(4, *a.shape), expected)
    np.testing.assert_array_equal(out[4], a.ravel().astype(np.float32))


def test_powers_and_logarithms():
    exponents = np.r_[0, np.linspace(-125, 125, 1023)].astype(np.float32)
    values = np.exp2(exponents)
    out = np.zeros((3, len(values)), np.float32)
    powers(exponents, values, out)
    assert out[0, 0] == 1
    np.testing.assert_allclose(out[0], np.exp2(exponents.astype(float)), rtol=5e-6)
    np.testing.assert_allclose(out[1], np.log2(values.astype(float)), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(out[2], np.exp2(np.clip(exponents, -50, 0)), rtol=1.5e-4)


def stored(values, dtype):
    """A matrix as the routines take it: padded with zeros, and flat."""
    rows, columns = values.shape
    padded = np.zeros((round_up(rows, 2), round_up(columns, 2)), dtype)
    padded[:rows, :columns] = values
    return padded.ravel()


@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 1), (7, 13, 5), (36, 64, 64)])
@pytest.mark.parametrize(
    ("multiply", "dtype", "tolerance"), [(matrix.multiply, "f4", 1e-4), (matrix.multiply_double, "f8", 1e-12)]
)
def test_multiply(multiply, dtype, tolerance, rows, inner, columns):
    a, b, width = normal((rows, inner)), normal((inner, columns), 1), round_up(columns, 2)
    for left, strides in [(a, (round_up(inner, 2), 1)), (a.T, (1, round_up(rows, 2)))]:
        out = stored(np.ones((rows, columns)), dtype)
        multiply(stored(left, dtype), *strides, stored(b, dtype), out, rows, inner, width)
        np.testing.assert_allclose(out.reshape(-1, width)[:rows, :columns], a @ b, atol=tolerance)


invert = jit.kernel(matrix.invert.py_func)


@pytest.mark.parametrize("size", [2, 10, 64])
def test_invert(size):
    group, width = normal((36, size)), round_up(size, 2)
    definite = group.T @ group + 36 * np.eye(size)
    values = stored(definite, "f4")
    invert(values, size, width, np.zeros(2 * width, np.float32))
    np.testing.assert_allclose(values.reshape(-1, width)[:size, :size], np.linalg.inv(definite), atol=1e-7)


@pytest.mark.parametrize("patch", [(1, 1, 11), (1, 6, 6), (3, 2, 1)])
@pytest.mark.parametrize("group", [3, simd.LANES, 3 * simd.LANES - 1])
def test_a_group_pass_follows_its_formula(patch, group):
    image = normal((1, 1, 4, 9, 24))
    guide = np.round(2 * normal(image.shape, 1))  # whole distances, so that rounding decides no tie
    size, corners = np.prod(patch), np.subtract(image.shape[2:], patch) + 1
    boxes = [tuple(map(slice, corner, np.add(corner, patch))) for corner in np.ndindex(*corners)]
    noisy, guides = (np.array([each[0, 0][box].ravel() for box in boxes], float) for each in (image, guide))
    removed, total = np.zeros((2, *image.shape[2:]))
    for reference in guides:
        members = np.argsort(np.square(guides - reference).sum(1), kind="stable")[:group]
        centred = guides[members] - guides[members].mean(0)
        gram = centred @ centred.T
        ridge = size + 1e-6 * np.trace(gram)  # a little more than the noise, to outweigh float32's rounding
        mix = size * np.linalg.inv(gram + ridge * np.eye(group))
        weights = 1 / (np.square(np.eye(group) - mix).sum(0) + 1 / group)
        for member, weight, noise in zip(
            members, weights, mix @ (noisy[members] - noisy[members].mean(0)), strict=True
        ):
            removed[boxes[member]] += weight * noise.reshape(patch)
            total[boxes[member]] += weight

    everywhere = GroupPass(patch, (3, 8, 23), (1, 1, 1), group, sigma=1.0, nearness=0.0, taper=0.0)
    errors = np.abs(everywhere(Tile.whole(image), guide) - (image - removed / total))
    assert errors.max() < 1e-4


@pytest.mark.parametrize("size", [1, 9, 64])
def test_inverse_factor(size):
    group, width = 1000 * normal((5, size)), round_up(size, 2)
    out = stored(np.ones((size, size)), "f8")
    matrix.inverse_factor_double(stored(group.T @ group, "f8"), 2.0, size, width, out)
    expected = np.linalg.inv(np.linalg.cholesky(group.T @ group + 2 * np.eye(size)))
    np.testing.assert_allclose(out.reshape(-1, width)[:size, :size], expected, atol=1e-7)


@pytest.mark.parametrize("shape", [(1, 1, 1, 1, 200), (2, 3, 5, 11, 13), (1, 1, 2, 3, 2), (2, 1, 6, 9, 131)])
def test_correlation(shape):
    data = normal(shape).astype(np.float32)
    taps = [normal(length, length) for length in (3, 5, 9)]
    expected = data.astype(float)
    for axis, along in enumerate(taps, start=2):
        expected = correlate1d(expected, along, axis, mode="mirror")
    np.testing.assert_allclose(correlation(taps).apply(Tile.whole(data)), expected, atol=1e-4)
    core = tuple(slice(n // 3, n - n // 4) for n in shape[2:])
    for stored_as in (data, np.asfortranarray(data), np.repeat(data, 2, axis=3)[:, :, :, ::2]):
        np.testing.assert_allclose(correlation(taps).apply(Tile(stored_as, core)), expected[(..., *core)], atol=1e-4)


@pytest.mark.parametrize("shape", [(2, 3, 5, 11, 13), (1, 1, 2, 3, 1), (3, 1, 1, 40, 70)])
def test_spreading_points_is_a_correlation(shape):
    points = normal(shape) * (normal(shape, 1) > 0.5)
    taps, expected = [normal(length, length) for length in (3, 5, 9)], points
    for axis, along in enumerate(taps, start=2):
        expected = correlate1d(expected, along, axis, mode="mirror")
    image, places = np.ones(shape, np.float32), np.nonzero(points)
    add_spread(image, places, points[places], taps)
    np.testing.assert_allclose(image, 1 + expected, atol=1e-4)


@pytest.mark.parametrize("depth", [0, 1])
@pytest.mark.parametrize("shape", [(2, 2, 4, 19, 37), (1, 1, 1, 1, 5), (3, 1, 2, 32, 32)])
def test_peaks(shape, depth):
    values = normal(shape).round(1).astype(np.float32)  # with ties
    sizes = np.abs(values)
    expected = (sizes > 0.55) & (sizes == maximum_filter(sizes, (1, 1, 1 + 2 * depth, 3, 3), mode="constant"))
    np.testing.assert_array_equal(Shape(depth).peaks(values, 0.55), np.nonzero(expected))


@pytest.mark.parametrize(("pixels", "frames"), [(64, 33), (20, 50), (144, 200), (3, 9)])
@pytest.mark.parametrize("noise", [0, 1])
def test_leading_components(pixels, frames, noise):
    """Two of them have the same energy."""
    patterns, courses = (np.linalg.qr(normal((19, length, 3), length))[0] for length in (pixels, frames))
    windows = (patterns * [300, 300, 20] @ courses.mT + noise * normal((19, pixels, frames))).astype(np.float32)
    found = Components.of(windows)
    singular = np.linalg.svd(windows.astype(float), compute_uv=False)[:, :LEADING]
    np.testing.assert_allclose(found.energies, singular**2, atol=0.5)
    np.testing.assert_allclose(
        np.square(found.patterns.mT @ windows).sum(axis=2)[:, :3], singular[:, :3] ** 2, rtol=1e-3
    )
    strongest = found.patterns[..., :3]
    np.testing.assert_allclose(strongest.mT @ strongest, np.broadcast_to(np.eye(3), (19, 3, 3)), atol=1e-3)
    np.testing.assert_array_equal(Components.of(windows[11:12]).patterns[0], found.patterns[11])


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Runs a small kernel as a new process would, and says whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    source = tmp_path / "doubling.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("doubling", source)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setitem(sys.modules, "doubling", module)

    def run():
        double = jit.kernel(module.double)
        assert double(21) == 42
        return not double.stats.cache_hits

    return run


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "a hole": lambda data: data[: len(data) // 4] + bytes(64) + data[len(data) // 4 + 64 :],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_costs_one_compilation(compiles, tmp_path, suffix, damage):
    assert [compiles(), compiles()] == [True, False]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_change_in_any_kernel_source_compiles_again(compiles, monkeypatch):
    assert compiles()
    monkeypatch.setattr(jit, "_SOURCES", "edited")
    assert [compiles(), compiles()] == [True, False]


def test_a_full_disk_costs_only_the_cache(compiles, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert [compiles(), compiles()] == [True, True]


def test_kernels_run_without_a_folder_to_write_to(compiles, monkeypatch):
    def read_only(*_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    assert [compiles(), compiles()] == [True, True]
