"""Filtering an enlarged image on a coarser grid, where its noise is fine enough to be told from its structure."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...filters.linear import blur
from ...filters.tile import Filter, Floats, Tile, add_margins, reflected, trailing, triple

_LOBES = 3  # of the Lanczos kernel
_SHARP = 1.5  # detail between the kept pixels stays if its energy is above this, in units of the noise's variance


def _interpolated(coarse: Floats, positions: np.ndarray, axis: int) -> Floats:
    """The values at fractional positions along one axis."""
    below = np.floor(positions).astype(int)
    shifts = np.arange(1 - _LOBES, _LOBES + 1)
    distances = positions - (below + shifts[:, None])
    weights = np.sinc(distances) * np.sinc(distances / _LOBES)
    weights = (weights / weights.sum(axis=0)).astype(np.float32)
    first = below.min() + shifts[0]
    mirrored = reflected(first, below.max() + shifts[-1] + 1, coarse.shape[axis])
    lines = np.moveaxis(coarse, axis, -1)
    terms = [
        lines[..., mirrored[below + shift - first]] * weight for shift, weight in zip(shifts, weights, strict=True)
    ]
    return np.moveaxis(np.sum(terms, axis=0), -1, axis)


def enlarged_noise(noise: Floats, factor: int) -> Floats:
    """The first rows and columns of some noise, stretched over the whole of its planes."""
    for axis in (3, 4):
        noise = _interpolated(noise, np.arange(noise.shape[axis]) / factor, axis)
    return noise


@dataclass(frozen=True)
class Reduce:
    """Every n-th pixel of the plane is filtered, and the rest are interpolated. Such pixels have the image's own
    variance, and an enlarged image holds nothing finer, unless something was drawn on it afterwards."""

    factor: int

    def around(self, inner: Filter) -> Filter:
        steps = (1, self.factor, self.factor)
        local = blur((0, self.factor / 2, self.factor / 2))

        def apply(tile: Tile) -> Floats:
            if min(tile.shape[1:]) < 2 * self.factor:
                return inner.apply(tile)
            first = [-origin % step for origin, step in zip(tile.origin, steps, strict=True)]
            small = tile.data[trailing(slice(start, None, step) for start, step in zip(first, steps, strict=True))]
            origin = triple([(at + start) // step for at, start, step in zip(tile.origin, first, steps, strict=True)])

            def enlarged(values: Floats, part: Tile, corner: tuple[int, ...]) -> Floats:
                for axis in (1, 2):
                    pixels = np.arange(part.core[axis].start, part.core[axis].stop)
                    values = _interpolated(values, (pixels - first[axis]) / self.factor - corner[axis], 2 + axis)
                return values

            core = [tile.core[0]]
            for axis in (1, 2):
                start = (tile.core[axis].start - first[axis]) // self.factor - _LOBES
                stop = math.ceil((tile.core[axis].stop - first[axis]) / self.factor) + _LOBES
                core.append(slice(max(start, 0), min(stop, small.shape[2 + axis])))
            filtered = inner.apply(replace(tile, data=np.ascontiguousarray(small), core=tuple(core), origin=origin))

            def detail_of(part: Tile) -> Floats:
                return part.crop() - enlarged(small[:, :, part.core[0]], part, (0, 0, 0))

            detail = tile.then(detail_of, local.halo)
            energy = local.apply(detail.holding(np.square(np.clip(detail.data, -1e4, 1e4))))
            sharpness = 1 - 1 / (1 + (energy / _SHARP) ** 4)
            return enlarged(filtered, tile, tuple(part.start for part in core)) + sharpness * detail.crop()

        coarse_halo = add_margins(inner.halo, (0, _LOBES + 2, _LOBES + 2))
        halo = add_margins(triple(np.multiply(coarse_halo, steps).tolist()), local.halo)
        return replace(inner, apply=apply, halo=halo)
