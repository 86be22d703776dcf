"""Separable linear filters on tiles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from .tile import Filter, Floats, Tile, reflected, triple

Taps = NDArray[np.floating[Any]]
IDENTITY = np.ones(1)
FWHM = 2.355  # a Gaussian's full width at half its height, in standard deviations
_SKIRT = 0.8  # 1 would leave no second moment, but puts 4% too much light in an aperture
SECOND_DIFFERENCE = np.array([1, -2, 1]) / math.sqrt(6)
_TRUNCATE = 4  # standard deviations, as in scipy.ndimage.gaussian_filter


def gaussian_taps(sigma: float, radius: int | None = None) -> NDArray[np.float64]:
    """Taps that sum to 1. An infinite ``sigma`` gives equal ones."""
    if sigma == 0:
        return IDENTITY
    if radius is None:
        radius = int(_TRUNCATE * sigma + 0.5)
    with np.errstate(over="ignore"):
        taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


def _flat(data: Floats, spare: int) -> tuple[Floats, list[int]]:
    """The memory that holds an array, with so many values after it, and the array's strides in that."""
    has_plain_rows = data.dtype == np.float32 and data.strides[-1] == data.itemsize and min(data.strides) >= 0
    if spare or not (has_plain_rows and data.flags.writeable):  # a read-only array would be compiled for anew
        memory = np.zeros(data.size + spare, np.float32)
        memory[: data.size].reshape(data.shape)[...] = data
        return memory, [math.prod(data.shape[axis + 1 :]) for axis in range(data.ndim)]
    strides = [stride // data.itemsize for stride in data.strides]
    length = 1 + sum((n - 1) * stride for n, stride in zip(data.shape, strides, strict=True))
    return as_strided(data, (length,), (data.itemsize,)), strides


@lru_cache(maxsize=256)
def _mirrors(before: int, length: int, whole: int) -> NDArray[np.intp]:
    """For a line that has ``length`` values from ``before`` on: its other places, beside those that they mirror."""
    sources = before + reflected(-before, whole - before, length)
    margins = np.flatnonzero(sources != np.arange(whole))
    return np.column_stack([margins, sources[margins]])


def _in_planes(data: Floats, rows: slice, columns: slice, y_taps: Floats, x_taps: Floats) -> Floats:
    """A box of the last two axes, correlated along them. The data is mirrored at its edges."""
    from ..kernels.planes import RUN, correlate

    radius, width = len(x_taps) // 2, columns.stop - columns.start
    first, last = max(columns.start - radius, 0), min(columns.stop + radius, data.shape[-1])
    before, length = first - (columns.start - radius), last - first
    values, strides = _flat(data[..., first:last], spare=RUN if length < RUN else 0)
    images, samples, planes = (np.arange(n) * stride for n, stride in zip(data.shape[:3], strides, strict=False))
    shape = (*data.shape[:-2], rows.stop - rows.start, width)
    out = np.empty(math.prod(shape) + RUN, np.float32)
    correlate(
        values,
        planes=(images[:, None, None] + samples[:, None] + planes).ravel(),
        rows=reflected(rows.start - len(y_taps) // 2, rows.stop + len(y_taps) // 2, data.shape[-2]) * strides[-2],
        y_taps=y_taps,
        line=np.zeros(width + 2 * radius + RUN, np.float32),
        before=int(before),
        length=int(length),
        mirrors=_mirrors(before, length, width + 2 * radius),
        columns=np.arange(len(x_taps)),
        x_taps=x_taps,
        out=out,
        width=int(width),
    )
    return out[:-RUN].reshape(shape)


def correlation(taps: Sequence[Taps]) -> Filter:
    """Correlate with one odd set of taps along each of Z, Y and X."""
    halo = triple([len(t) // 2 for t in taps])
    z_taps, y_taps, x_taps, none = (each.astype(np.float32) for each in (*taps, IDENTITY))
    is_flat = z_taps.tolist() == [1]

    def apply(tile: Tile) -> Floats:
        if is_flat:
            return _in_planes(tile.data[:, :, tile.core[0]], tile.core[1], tile.core[2], y_taps, x_taps)
        near = tile.trimmed(halo)
        across = _in_planes(near.data.swapaxes(2, 3), near.core[0], slice(0, near.shape[2]), z_taps, none)
        if y_taps.tolist() == x_taps.tolist() == [1]:
            return across.swapaxes(2, 3)
        return _in_planes(across.swapaxes(2, 3), near.core[1], near.core[2], y_taps, x_taps)

    return Filter(apply, halo, cost=1 + 0.03 * sum(map(len, taps)))


@lru_cache(maxsize=64)
def _spreading(taps: tuple[float, ...], length: int) -> Floats:
    """Per pixel of an axis, what a correlation makes of a 1 there, at the places around it."""
    radius, places = len(taps) // 2, np.arange(length)[:, None]
    sources = reflected(-radius, length + radius, length)[places + np.arange(len(taps))]
    weights = np.zeros((length, len(taps)), np.float32)
    np.add.at(weights, (sources, places - sources + radius), taps)
    return weights


def add_spread(image: Floats, places: Sequence[NDArray[np.intp]], amounts: Floats, taps: Sequence[Taps]) -> None:
    """Add what `correlation` would make of these few points to a contiguous image, shaped like a tile's data."""
    if not (is_some := amounts != 0).any():
        return
    images, samples, *points = (at[is_some] for at in places)
    index, values = images * image.shape[1] + samples, amounts[is_some].astype(np.float32)
    for at, along, length in zip(points, taps, image.shape[2:], strict=True):
        shape = (len(at), *[1] * (index.ndim - 1), len(along))
        around = np.clip(at[:, None] + np.arange(len(along)) - len(along) // 2, 0, length - 1)
        index = index[..., None] * length + around.reshape(shape)
        values = values[..., None] * _spreading(tuple(along), length)[at].reshape(shape)
    assert image.flags.c_contiguous
    np.add.at(image.ravel(), index.ravel(), values.ravel())


def finest_detail() -> Filter:
    """Second differences along Y and X, which pass white noise at its own size."""
    return correlation([IDENTITY, SECOND_DIFFERENCE, SECOND_DIFFERENCE])


def blur(sigmas: Sequence[float], truncate: float = _TRUNCATE) -> Filter:
    """A Gaussian with these standard deviations along Z, Y and X."""
    return correlation([gaussian_taps(sigma, int(truncate * sigma + 0.5)) for sigma in sigmas])


def flat_topped(sigmas: Sequence[float], truncate: float = _TRUNCATE) -> Filter:
    """A low-pass that spreads next to no light: a Gaussian, less a wider one that takes its skirts away."""
    narrow, wide = blur(sigmas, truncate), blur([math.sqrt(2) * sigma for sigma in sigmas], truncate)

    def apply(tile: Tile) -> Floats:
        result, skirts = narrow.apply(tile), wide.apply(tile)
        result *= 1 + _SKIRT
        skirts *= _SKIRT
        result -= skirts
        return result

    return Filter(apply, wide.halo, narrow.cost + wide.cost)
