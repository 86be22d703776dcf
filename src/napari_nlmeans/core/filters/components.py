"""The principal components of windows over a series, and which of them are more than noise.

All functions take a batch of windows, as (window, pixel, frame), each pixel's mean over the frames taken off.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .tile import Floats

LEAST_FRAMES = 8  # fewer hold too few components to tell the noise by

LEADING = 16
_SINGLE_RANGE = 1e5  # a window's energy over that of the noise's largest component. Beyond, float32 loses the latter.
_TINY = np.float32(1e-12)


@dataclass(frozen=True)
class Components:
    """By falling energy."""

    patterns: Floats  # (window, pixel, component); orthonormal
    energies: Floats  # (window, component): squared singular values
    total: Floats  # (window,): of all components, found or not
    pixels: int
    frames: int  # less the one that the mean took

    @classmethod
    def of(cls, windows: Floats, *, exact: bool = False) -> Components:
        """The leading ones or, if ``exact``, all of them in float64, since a Gram matrix squares the contrast."""
        _, pixels, frames = windows.shape
        values, decomposed = (windows.astype(np.float64), _all_of) if exact else (windows, _leading_of)
        if pixels <= frames:
            patterns, energies = decomposed(values @ values.mT)
        else:
            courses, energies = decomposed(values.mT @ values)
            patterns = values @ courses
            patterns /= np.maximum(np.sqrt(np.einsum("wpc,wpc->wc", patterns, patterns)), _TINY)[:, None]
        total = np.einsum("wpt,wpt->wp", windows, windows).sum(axis=1, dtype=np.float64)
        kept = min(pixels, frames - 1)
        return cls(patterns[..., :kept].astype(np.float32, copy=False), energies[:, :kept], total, pixels, frames - 1)

    @property
    def are_all(self) -> bool:
        return self.energies.shape[1] == min(self.pixels, self.frames)

    def are_too_few(self, variance: Floats) -> NDArray[np.bool_]:
        """Per window, whether it needs the exact ones: it has more than were looked for, or too much contrast."""
        largest_of_noise = variance * (self.pixels**0.5 + self.frames**0.5) ** 2
        is_cut_short = (self.energies[:, -1] > largest_of_noise) & (not self.are_all)
        return is_cut_short | (self.total > _SINGLE_RANGE * largest_of_noise) | ~np.isfinite(variance)

    def noise_variance(self) -> Floats:
        """Per window, at the least rank that leaves a Marchenko-Pastur spectrum (after Veraart et al. 2016).

        It is infinite where the components that were found do not reach down to the noise.
        """
        ranks = np.arange(self.energies.shape[1])
        if self.are_all:  # summed from the small end, which keeps the noise's digits beside a bright signal
            rest = np.cumsum(self.energies[:, ::-1], axis=1, dtype=np.float64)[:, ::-1]
        else:
            rest = self.total[:, None] - np.cumsum(self.energies, axis=1, dtype=np.float64) + self.energies
        pixels, frames = self.pixels - ranks, self.frames - ranks
        variances = np.maximum(rest, 0) / (pixels * frames)
        is_noise = self.energies <= variances * (np.sqrt(pixels) + np.sqrt(frames)) ** 2
        first = np.argmax(is_noise, axis=1)
        return np.where(is_noise.any(axis=1), variances[np.arange(len(first)), first], np.inf)

    def shrinkage(self, variance: Floats) -> Floats:
        """Per component, the factor that leaves the least squared error (Gavish and Donoho 2017)."""
        longer = max(self.pixels, self.frames)
        aspect = min(self.pixels, self.frames) / longer
        strength = np.clip(self.energies / (longer * np.maximum(variance, _TINY)[:, None]), 1e-6, 1e12)
        factors = np.sqrt(np.maximum((strength - aspect - 1) ** 2 - 4 * aspect, 0)) / strength
        return np.where(strength > (1 + aspect**0.5) ** 2, factors, 0).astype(np.float32)


def _all_of(grams: Floats) -> tuple[Floats, Floats]:
    energies, vectors = np.linalg.eigh(grams)
    return vectors[..., ::-1], np.maximum(energies[:, ::-1], 0)


@lru_cache(maxsize=8)
def _starts(count: int, side: int) -> Floats:
    return np.random.default_rng(0).standard_normal((count, side, 1), np.float32)


def _leading_of(grams: Floats) -> tuple[Floats, Floats]:
    """`LEADING` eigenvectors and eigenvalues of each, ten times as fast as `_all_of`."""
    from ..kernels.eigen import WORK_ROWS, leading
    from ..kernels.simd import LANES, aligned, round_up

    count, side, found = len(grams), grams.shape[1], min(LEADING, grams.shape[1])
    groups, traces = round_up(count) // LANES, np.einsum("wii->w", grams)[:, None] + _TINY
    scaled = np.zeros((groups * LANES, side * side), np.float32)
    np.divide(grams.reshape(count, -1), traces, out=scaled[:count])

    matrices, values, vectors = (
        aligned(groups * n * LANES).reshape(groups, -1) for n in (side**2, found, found * side)
    )
    matrices.reshape(groups, -1, LANES)[...] = scaled.reshape(groups, LANES, -1).mT
    vectors.reshape(groups, found, side, LANES)[...] = _starts(found, side)
    leading(matrices, aligned(WORK_ROWS * side * LANES), values, vectors)
    values, vectors = (
        each.reshape(groups, -1, LANES).mT.reshape(groups * LANES, -1)[:count] for each in (values, vectors)
    )
    return vectors.reshape(count, found, side).mT, values.astype(np.float64) * traces
