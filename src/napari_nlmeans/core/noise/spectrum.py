"""Correlated noise: its spectrum, along one axis or in a plane, and the short filters that make it and undo it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

STRONG = 0.15  # from this correlation on, whitening needs long filters
_FLOOR = 0.04  # of the spectrum's peak: whitening must not blow up what little lies at frequencies without noise
LEAKED = 0.01  # of the peak: what the cosine transform of small blocks spreads to all frequencies
_FREQUENCIES = np.linspace(0, np.pi, 65)
_TRAPEZOID = np.r_[0.5, np.ones(len(_FREQUENCIES) - 2), 0.5] / (len(_FREQUENCIES) - 1)
_SHORT_RADIUS, _LONG_RADIUS = 2, 6
_LEAST_CORRELATION = 0.02
_LONGEST_LAG = 6
_TERMS, _LEAST_TERM = 3, 0.01  # separable filters that make up one in the plane; a term's size beside the first


def is_strong(correlations: Sequence[float]) -> bool:
    return any(abs(value) >= STRONG for value in correlations)


def spectrum(correlations: Sequence[float]) -> Values:
    """The noise's power along one axis, from frequency 0 to Nyquist, relative to its variance."""
    lags = np.arange(1, len(correlations) + 1)
    return np.maximum(1 + 2 * np.cos(np.outer(_FREQUENCIES, lags)) @ np.asarray(correlations, float), 0)


def _taps(response: Values, radius: int) -> Values:
    """The taps nearest to a response, and exact for a constant."""
    taps = np.roll(np.fft.irfft(response), radius)[: 2 * radius + 1]
    taps[radius] += response[0] - taps.sum()
    return taps


def colouring(correlations: Sequence[float]) -> Values:
    """Taps that give white noise this correlation, and keep its variance."""
    taps = _taps(np.sqrt(spectrum(correlations)), 3 * len(correlations))
    return taps / np.linalg.norm(taps)


def in_plane(table: Sequence[Sequence[float]], down: Sequence[float], along: Sequence[float]) -> Values:
    """The power by frequency along Y and X, relative to the variance: from a model's table, or else by axis."""
    if not len(table):
        return np.outer(spectrum(down), spectrum(along))
    logs = np.log(np.maximum(table, 1e-6 * np.max(table)))
    for _ in range(2):
        logs = np.array([np.interp(_FREQUENCIES, np.linspace(0, np.pi, len(row)), row) for row in logs]).T
    power = np.exp(logs)
    return power / _taps_in_plane(power, 0).item()


def _taps_in_plane(response: Values, radius: int) -> Values:
    """The inverse Fourier transform of an even response, out to this radius."""
    for _ in range(2):
        response = np.roll(np.fft.irfft(response), radius, axis=1)[:, : 2 * radius + 1].T
    return response


@lru_cache(maxsize=32)
def _waves(length: int) -> Values:
    return np.cos(np.outer(_FREQUENCIES, np.arange(length) - length // 2))


def _response(taps: Values) -> Values:
    return _waves(len(taps)) @ taps


def passed_variance(power: Values, down: NDArray[Any], along: NDArray[Any]) -> float:
    """What even taps along Y and X leave of unit noise with this power in the plane."""
    return float((_TRAPEZOID * _response(down) ** 2) @ power @ (_TRAPEZOID * _response(along) ** 2))


def coloured(white: NDArray[Any], power: Values, floor: float = 0.0) -> NDArray[Any]:
    """White noise, given this power along its last two axes. It wraps around."""
    from scipy import fft

    steps = 2 * (len(_FREQUENCIES) - 1)
    down, along = (np.abs(steps * fft.fftfreq(length)).round().astype(int) for length in white.shape[-2:])
    # A fit reads about `LEAKED` even where there is nothing.
    power = np.hypot(np.maximum(power - LEAKED * power.max(), 0) / (1 - LEAKED), floor * power.max())
    amplitude = np.sqrt(power[np.ix_(down, along[: white.shape[-1] // 2 + 1])]).astype(white.dtype)
    return fft.irfft2(fft.rfft2(white) * amplitude, white.shape[-2:])


def correlations_of(table: Values) -> tuple[tuple[float, ...], ...]:
    """Along Y and X, up to the last that is worth a mention."""
    covariance = _taps_in_plane(in_plane(table.tolist(), (), ()), _LONGEST_LAG)[_LONGEST_LAG:, _LONGEST_LAG:]
    found = []
    for values in (covariance[1:, 0], covariance[0, 1:]):
        notable = np.flatnonzero(np.abs(values) >= _LEAST_CORRELATION)
        found.append(tuple(values[: notable.max(initial=-1) + 1].round(4).tolist()))
    return tuple(found)


Terms = list[tuple[Values, Values]]  # taps along Y and X; a filter in the plane is the sum of a few such


def _terms(response: Values, radius: int) -> Terms:
    """Near a response, and exact for a constant."""
    downs, sizes, alongs = np.linalg.svd(_taps_in_plane(response, radius))
    kept = [index for index in range(_TERMS) if sizes[index] > _LEAST_TERM * sizes[0]]
    terms = [(_trimmed(downs[:, index] * sizes[index]), _trimmed(alongs[index])) for index in kept]
    missing = response[0, 0] - sum(down.sum() * along.sum() for down, along in terms)
    return [*terms, (np.ones(1), np.array([missing]))]


def _trimmed(taps: Values) -> Values:
    """Without the zeros that an axis with white noise gives."""
    spare = int(np.argmax(np.abs(taps) > 1e-9 * np.abs(taps).max()))
    return taps[spare : len(taps) - spare]


def whitening(power: Values) -> tuple[Terms, Terms]:
    """Terms that flatten this power in the plane at 1, and terms that undo them."""
    radius = _LONG_RADIUS if power.max() > 2 * power.min() else _SHORT_RADIUS
    forward = _terms(np.hypot(power, _FLOOR * power.max()) ** -0.5, radius)
    achieved = sum(np.outer(_response(down), _response(along)) for down, along in forward)
    return forward, _terms(1 / np.maximum(achieved, 0.5 * power.max() ** -0.5), radius)
