"""The weighted mean over a search window that the NLM family shares, and its hand-over to the kernels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...arrays.boxes import extent
from ...filters.linear import gaussian_taps
from ...filters.tile import Filter, Floats, Tile, Triple, add_margins

if TYPE_CHECKING:
    from ...kernels.nlm import Weighting

LOG2E = math.log2(math.e)
FLAT = (math.inf, math.inf, math.inf)
_GROUP = 21  # offsets that walk down the rows together: their scratch rows must fit the second-level cache
_UNDERFLOW = 2.0**-70  # under this sum of weights, the ones that the tuned loop rounds to 0 start to matter
_MAX_FULL_TERMS = 250  # a term takes up to 23 bits of fixed point, so a sum of 31 bits holds just under 256
_MAX_FLAT_BIAS = 1000  # b / h^2 beyond which the fixed point's step is too coarse; chosen by trial


def _offsets(radii: Triple, strides: tuple[int, ...]) -> NDArray[np.intp]:
    return np.tensordot(strides, np.mgrid[tuple(slice(-r, r + 1) for r in radii)], 1).ravel().astype(np.intp)


@dataclass(frozen=True)
class WeightedMean:
    """``w = exp(-max(d - b, 0) / h^2)`` over a window, with ``d`` the weighted mean squared difference of two patches.

    ``patch``, ``search`` and ``spread`` are radii. With ``spread``, a weight also serves the pixels around its patch's
    centre within the plane (blockwise NLM). ``falloff`` gives the widths of a Gaussian over the window.
    """

    patch: Triple
    search: Triple
    h: float
    b: float = 0.0
    patch_sigma: tuple[float, ...] = FLAT
    center: str | float = "one"  # "one", "max", "zero" or the weight itself
    # With "max", the least own weight. A pixel that resembles no other is then kept, not mixed with the least unlike.
    least_center: float = 0.0
    spread: Triple = (0, 0, 0)
    falloff: tuple[float, ...] = FLAT
    # Replaces the exponential: given an offset, (c, f, p) for log2(w) = c + p log2(t) - t with t = f log2(e) d / h^2.
    density: Callable[[Triple], tuple[float, float, float]] | None = None

    @property
    def halo(self) -> Triple:
        return add_margins(self.patch, self.search, (0, *self.spread[1:]))

    @property
    def cost(self) -> float:
        """Rough nanoseconds per pixel."""
        pairs = math.prod(2 * r + 1 for r in self.search) / 2
        cost = 0.4 * pairs * (1 + 0.4 * self.patch[0])
        if not self._flat:
            cost *= 2
        if any(self.spread):
            cost *= 2
        return 3 + cost

    def filter(self) -> Filter:
        return Filter(self, self.halo, self.cost)

    def __call__(self, tile: Tile) -> Floats:
        if self.center not in ("max", "zero") or self.least_center:
            return self._run(tile)[0]
        out, others = self._run(tile, report=True)
        lost = others[:, 0] < _UNDERFLOW
        if lost.any():
            np.moveaxis(out, 1, -1)[lost] = self._by_formula(tile, lost)
        return out

    def with_variance(self, tile: Tile) -> Floats:
        """The result, with one more sample: the share of the noise's variance that is left at each pixel."""
        return np.concatenate(self._run(tile, squares=True, report=True), axis=1)

    def on_variance(self, tile: Tile) -> Floats:
        """Filter the output of `with_variance`: ``h^2`` and ``b`` scale with the mean variance of each pair."""
        return self._run(tile, varying=True)[0]

    def direct(self, tile: Tile) -> Floats:
        """The result from the formula, pixel by pixel."""
        shape = (len(tile.data), *extent(tile.core))
        return np.moveaxis(self._by_formula(tile, np.ones(shape, bool)).reshape(*shape, -1), -1, 1)

    def weights(self, tile: Tile) -> NDArray[np.float64]:
        """The normalised weights over the window of a tile whose core is one pixel."""
        patches = sliding_window_view(
            tile.padded(self.halo)[0].astype(np.float64), self._patch_weights.shape, (1, 2, 3)
        )
        squares = (patches - patches[(slice(None), *(slice(r, r + 1) for r in self.search))]) ** 2
        distances = np.maximum(np.tensordot(squares, self._patch_weights, 3).mean(0) - self.b, 0)
        distances[self.search] = 0 if self.center == "one" or distances.size == 1 else math.inf
        weights = np.exp(-(distances - distances.min()) / self.h / self.h)
        if self.center == "max":
            weights[self.search] = 1
        return weights / weights.sum()

    @cached_property
    def _patch_weights(self) -> NDArray[np.float64]:
        return np.einsum("z,y,x->zyx", *map(gaussian_taps, self.patch_sigma, self.patch))

    def _by_formula(self, tile: Tile, chosen: NDArray[np.bool_]) -> Floats:
        from ...kernels import direct

        padded = np.ascontiguousarray(tile.padded(self.halo))
        strides = tuple(math.prod(padded.shape[axis + 1 :]) for axis in range(5))
        n, *where = np.nonzero(chosen)
        pixels = n * strides[0] + sum((i + m) * s for i, m, s in zip(where, self.halo, strides[2:], strict=True))
        samples = np.arange(padded.shape[1], dtype=np.intp) * strides[1]
        window = _offsets(self.search, strides[2:])
        window = np.delete(window, len(window) // 2)
        patch = np.add.outer(samples, _offsets(self.patch, strides[2:])).ravel()
        g = np.tile(self._patch_weights.ravel(), len(samples)) / len(samples)
        center = {"one": direct.ONE, "max": direct.MAX, "zero": direct.ZERO}[str(self.center)]
        out = np.zeros((len(pixels), len(samples)), np.float32)
        direct.filter_pixels(
            padded=padded.ravel(),
            pixels=pixels,
            samples=samples,
            window=window,
            patch=patch,
            g=g,
            h=float(self.h),
            b=float(self.b),
            center=center,
            d=np.empty(len(window)),
            out=out,
            stop=tile.stop,
        )
        return out

    @property
    def _flat(self) -> bool:
        """Whether sums go through fixed point, whose step grows too coarse when ``b`` dwarfs ``h^2``."""
        flat = all(math.isinf(s) or not r for r, s in zip(self.patch[1:], self.patch_sigma[1:], strict=True))
        return flat and self.b < _MAX_FLAT_BIAS * self.h * self.h

    @cached_property
    def _groups(self) -> tuple[NDArray[np.intp], Floats]:
        """One of each pair of opposite offsets, as rows (dz, dy, first dx, count), and each offset's law."""
        rz, ry, rx = self.search
        groups = []
        for dz, dy in itertools.product(range(rz + 1), range(-ry, ry + 1)):
            row = np.arange(-rx if (dz, dy) > (0, 0) else 1, rx + 1)
            if (dz, dy) >= (0, 0) and len(row):
                runs = np.array_split(row, math.ceil(len(row) / _GROUP))
                groups += [(dz, dy, int(run[0]), len(run)) for run in runs]
        laws = np.zeros((len(groups), _GROUP, 3), np.float32)
        for law, (dz, dy, first, count) in zip(laws, groups, strict=True):
            for k in range(count):
                offset = (dz, dy, first + k)
                if self.density:
                    law[k] = np.multiply(self.density(offset), (1, -1, 1))
                else:
                    law[k, 0] = -0.5 * LOG2E * sum((d / s) ** 2 for d, s in zip(offset, self.falloff, strict=True))
        return np.array(groups, np.intp).reshape(-1, 4), laws

    @cached_property
    def _all_taps(self) -> tuple[Any, ...]:
        """The patch's taps along Z, Y and X, then the spread's along Y and X."""
        patch = map(gaussian_taps, self.patch_sigma, self.patch)
        spread = map(gaussian_taps, self.patch_sigma[1:], self.spread[1:])
        return tuple(taps.astype(np.float32) for taps in (*patch, *spread))

    def _run(
        self, tile: Tile, *, squares: bool = False, varying: bool = False, report: bool = False
    ) -> tuple[Floats, Floats]:
        """The tuned loop's result and its report; `kernels.nlm.filter_planes` describes both."""
        from ...kernels import nlm
        from ...kernels.simd import LANES, aligned, round_up

        data = np.ascontiguousarray(tile.data)
        samples = data.shape[1] - 1 if varying else data.shape[1]
        halo, core = self.halo, extent(tile.core)
        width, left = round_up(core[2], 2), round_up(halo[2])
        # Setting the LANES bit makes a row an odd number of vectors, which keeps rows off each other's cache sets.
        y_stride = (width + 2 * left + LANES) | LANES
        pitch = (round_up(width + self.search[2] + 2 * (self.patch[2] + self.spread[2])) + 3 * LANES) | LANES
        z_stride = (core[1] + 2 * halo[1]) * y_stride
        sample_stride = (core[0] + 2 * halo[0]) * z_stride
        law = nlm.VARYING if varying else nlm.EXPONENTIAL
        geometry = nlm.Geometry(
            samples=samples,
            depth=core[0],
            height=core[1],
            width=width,
            start=halo[0] * z_stride + halo[1] * y_stride + left,
            sample_stride=sample_stride,
            z_stride=z_stride,
            y_stride=y_stride,
            patch_y=self.patch[1],
            patch_x=self.patch[2],
            spread_y=self.spread[1],
            spread_x=self.spread[2],
            pitch=pitch,
            flat=self._flat,
            law=nlm.CHI_SQUARE if self.density else law,
            track_largest=self.center == "max",
            track_squares=squares,
        )

        z_taps, y_taps, x_taps, spread_y_taps, spread_x_taps = self._all_taps
        patch_planes = (np.arange(len(z_taps)) - self.patch[0]) * z_stride
        planes = np.add.outer(np.arange(samples) * sample_stride, patch_planes)
        terms = len(y_taps) * len(x_taps) if self._flat else 1  # a flat patch is summed, and any other averaged
        groups, laws = self._groups
        scratch_rows = 3 + len(y_taps) + len(spread_y_taps)
        summed_planes = 2 + samples + int(squares)

        out = np.zeros((len(data), samples, *core), np.float32)  # a stopped kernel leaves it as it is
        reported = np.ones((len(data), int(report), *core), np.float32)
        nlm.filter_planes(
            data=data,
            scale=math.sqrt(LOG2E / (samples * terms)) / self.h,
            sources=tile.sources((halo[0], halo[1], left)),
            corner=tuple(int(s.start) for s in tile.core),
            block=aligned(data.shape[1] * sample_stride + y_stride + 4 * LANES),  # the fused pass reads a row ahead
            work=aligned(_GROUP * scratch_rows * pitch),
            sums=aligned(summed_planes * core[0] * core[1] * width, zeroed=False),
            links=np.zeros((4, _GROUP), np.intp),
            groups=groups,
            laws=laws,
            planes=planes.ravel().astype(np.intp),
            taps=(np.tile(z_taps, samples), y_taps, x_taps, spread_y_taps, spread_x_taps),
            geometry=geometry,
            weighting=self._weighting(terms),
            out=out,
            report=reported,
            stop=tile.stop,
        )
        return out, reported

    def _weighting(self, terms: int) -> Weighting:
        """The kernel's constants, for a patch that is a sum of so many terms."""
        from ...kernels import nlm

        bias = LOG2E * self.b / self.h / self.h
        cap = bias - nlm.LOWEST_EXPONENT + 1
        if self.density:  # it falls more slowly than the exponential, and later by its power
            _, laws = self._groups
            cap = 4 * (cap + float(laws[..., 2].max(initial=0)))
        least_magic = cap * max(1, terms / _MAX_FULL_TERMS)
        magic = max(2.0 ** math.ceil(math.log2(least_magic)), nlm.USUAL_MAGIC)
        center = {"one": 1.0, "max": self.least_center, "zero": 0.0}.get(str(self.center), self.center)
        return nlm.Weighting(bias=bias, magic=magic, cap=cap, center=float(center))
