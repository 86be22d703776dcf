"""Denoising a batch of windows, as (window, pixel, frame), by keeping their components that are more than noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....filters.components import Components
from ....filters.tile import Floats
from .courses import roughness, smoothed
from .patterns import smoothed_patterns

LEVELS = ("lower", "model", "eigenvalues")
_ABOVE_MODEL = 1.2  # how far a window's own variance is believed above the model's, which knows no drift
_BINNED = 4  # frames that are summed to find slow components, whose pattern then stands twice as far out of the noise
_LEAST_BINS = 10
# The best factor allows for the noise in a component's pattern and in its course. A smoothed course has little, so the
# factor is raised, which also lets events keep their height.
_RAISED = 1.8
_RAISED_FOR_PATTERNS = 3.0  # likewise where the patterns are smoothed; less would lower the anisotropy of fibres


@dataclass(frozen=True)
class Shrinking:
    """For windows whose noise is meant to have a variance of 1."""

    level: str  # one of `LEVELS`: where the true variance comes from
    strength: float
    smooth: bool  # whether neighbouring frames are alike, as in a movie and unlike in a diffusion scan

    def __call__(self, windows: Floats) -> Floats:
        """What is removed from (window, samples, Z, Y, X, frame). Each pixel's mean over the frames stays as it is."""
        changes = windows.reshape(len(windows), -1, windows.shape[-1])
        changes = changes - changes.mean(axis=2, keepdims=True, dtype=np.float64).astype(np.float32)
        if self.smooth and windows.shape[-1] >= _BINNED * _LEAST_BINS:
            changes -= self._slow_part(changes)
        changes -= self._kept(changes, windows.shape[1:-1])
        return changes.reshape(windows.shape)

    def _variance(self, components: Components) -> Floats:
        own = components.noise_variance()
        if self.level == "model":
            own = np.ones_like(own)
        elif self.level == "lower":
            own = np.minimum(own, _ABOVE_MODEL)
        return np.where(np.isfinite(own), own, 1) * self.strength**2

    def _slow_part(self, windows: Floats) -> Floats:
        bins = windows.shape[2] // _BINNED
        binned = sum(windows[..., start : bins * _BINNED : _BINNED] for start in range(_BINNED)) / _BINNED**0.5
        components = Components.of(binned)
        variance = self._variance(components)
        return _with_smooth_courses(windows, components, variance)

    def _kept(self, windows: Floats, shape: tuple[int, ...], *, exact: bool = False) -> Floats:
        components = Components.of(windows, exact=exact)
        variance = self._variance(components)
        if self.smooth:
            kept = _with_smooth_courses(windows, components, variance)
        else:
            kept = _with_smooth_patterns(windows, components, variance, shape)
        if not exact and (busy := components.are_too_few(variance)).any():  # as under motion
            kept[busy] = self._kept(windows[busy], shape, exact=True)
        return kept


def _in_use(components: Components, variance: Floats) -> tuple[Floats, Floats]:
    """The patterns and their factors, without those that no window of the batch needs."""
    factors = components.shrinkage(variance)
    rank = int(np.count_nonzero(factors, axis=1).max())
    return components.patterns[..., :rank], factors[:, :rank]


def _with_smooth_courses(windows: Floats, components: Components, variance: Floats) -> Floats:
    patterns, factors = _in_use(components, variance)
    courses = patterns.mT @ windows
    used = factors > 0
    if used.any():
        # A pattern is picked for its energy, so its course can hold more noise than a pixel does, up to this bound.
        least = np.broadcast_to(variance[:, None], factors.shape)[used]
        most = least * (1 + (components.pixels / windows.shape[2]) ** 0.5) ** 2
        courses[used] = smoothed(courses[used], np.clip(roughness(courses[used]), least, most))
    return patterns @ (courses * np.minimum(_RAISED * factors, 1)[..., None])


def _with_smooth_patterns(windows: Floats, components: Components, variance: Floats, shape: tuple[int, ...]) -> Floats:
    patterns, factors = _in_use(components, variance)
    courses = patterns.mT @ windows
    noise = variance[:, None] / np.maximum(components.energies[:, : factors.shape[1]], 1e-30)  # patterns have length 1
    return smoothed_patterns(patterns, noise, shape) @ (
        courses * np.minimum(_RAISED_FOR_PATTERNS * factors, 1)[..., None]
    )
