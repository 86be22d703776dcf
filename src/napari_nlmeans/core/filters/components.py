"""The principal components of windows over a series, and which of them are more than noise.

All functions take a batch of windows, as (window, pixel, frame), each pixel's mean over the frames taken off.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .tile import Floats

LEAST_FRAMES = 8  # fewer hold too few components to tell the noise by

_EXACT_UP_TO = 48  # the shorter side. Beyond it, finding only the leading components is several times as fast.
LEADING = 16
_POWER_STEPS = 3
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
        _, pixels, frames = windows.shape
        if exact or min(pixels, frames) <= _EXACT_UP_TO:
            patterns, energies = _all_components(windows)
        else:
            patterns, energies = _leading_components(windows)
        total = np.einsum("wpt,wpt->wp", windows, windows).sum(axis=1, dtype=np.float64)
        kept = min(pixels, frames - 1)
        return cls(patterns[..., :kept], energies[:, :kept], total, pixels, frames - 1)

    @property
    def are_all(self) -> bool:
        return self.energies.shape[1] == min(self.pixels, self.frames)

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


def _by_falling_energy(gram: Floats) -> tuple[Floats, Floats]:
    energies, vectors = np.linalg.eigh(gram)
    return vectors[..., ::-1], np.maximum(energies[:, ::-1], 0)


def _all_components(windows: Floats) -> tuple[Floats, Floats]:
    """In float64, since a Gram matrix squares the contrast."""
    windows = windows.astype(np.float64)
    if windows.shape[1] <= windows.shape[2]:
        patterns, energies = _by_falling_energy(windows @ windows.mT)
    else:
        courses, energies = _by_falling_energy(windows.mT @ windows)
        patterns = windows @ courses
        patterns /= np.maximum(np.linalg.norm(patterns, axis=1, keepdims=True), _TINY)
    return patterns.astype(np.float32), energies


@lru_cache(maxsize=8)
def _start(frames: int) -> Floats:
    return np.random.default_rng(0).standard_normal((frames, LEADING), np.float32)


def _leading_components(windows: Floats) -> tuple[Floats, Floats]:
    """By subspace iteration from a fixed start, so that a window's result depends on its own pixels alone."""
    basis = windows @ _start(windows.shape[2])
    for _ in range(_POWER_STEPS):
        basis = windows @ (windows.mT @ np.linalg.qr(basis)[0])
    basis = np.linalg.qr(basis)[0]
    courses = (basis.mT @ windows).astype(np.float64)
    turn, energies = _by_falling_energy(courses @ courses.mT)
    return basis @ turn.astype(np.float32), energies
