"""The noise's spectrum in the plane. It is white unless the evidence is beyond its error."""

from __future__ import annotations

import numpy as np

from ...filters.tile import Floats
from ..spectrum import LEAKED
from .table import SIDE, Values

_ORDERS = 4  # cosines along each axis, of the power's logarithm
_ERROR = 0.07  # of a power's logarithm, where the scene is flat
_UNDER_SCENE = 1.2  # and more where it is not: faint texture goes with the noise, most of all at low frequencies
_STIFFNESS = 3.0  # against the higher cosines, where the sample says little
_EVIDENCE = 1.0  # in mean squared errors over all frequencies

_ALIKE = 0.33  # the correlation up to which pixels are still worth keeping apart
_MOST_ENLARGED = 6


def _basis(count: int) -> Values:
    """At the frequencies of a block's cosine transform, and at Nyquist if ``count`` is one more."""
    along = np.cos(np.pi * np.outer(np.arange(count) / SIDE, np.arange(_ORDERS)))
    return np.kron(along, along)


def spectrum_from(power: Values, counts: Values, share_flat: Values, doubt: float) -> Values:
    """On 9x9 frequencies from 0 to Nyquist, from measures on a block's 8x8. Its mean over the latter is 1.

    ``counts`` says how many values each power rests on, and ``share_flat`` how much of the sample showed it. A
    ``doubt`` of 1 leaves it white.
    """
    power = np.maximum(power, LEAKED * np.max(power * (counts >= np.median(counts))) + 1e-30).ravel()
    weights = 1 / (2 / (counts + 1e-9) + np.square(_ERROR + _UNDER_SCENE * np.square(1 - share_flat))).ravel()

    basis, orders = _basis(SIDE), np.add.outer(*[np.arange(_ORDERS)] * 2).ravel()
    solver = np.linalg.solve(basis.T * weights @ basis + np.diag(_STIFFNESS * orders**2 + 1e-9), basis.T * weights)
    terms = solver @ np.log(power)
    for _ in range(4):  # a gamma regression: a fit of the logarithms alone would be drawn into every dip
        terms = solver @ (basis @ terms + np.minimum(power / np.exp(basis @ terms) - 1, 1))
    logs = basis @ terms
    evidence = np.mean(weights * np.square(logs - np.average(logs, weights=weights)))
    terms[0] = 0
    belief = max(1 - _EVIDENCE / (evidence + 1e-30), 0) * (1 - doubt)
    spectrum = np.exp(_basis(SIDE + 1) @ terms * belief).reshape(SIDE + 1, -1)
    return spectrum / spectrum[:SIDE, :SIDE].mean()


def enlargement(removed: Floats) -> int:
    """Every how-manieth pixel holds nearly all of the noise."""
    noise = np.nan_to_num(removed)
    noise /= noise.std(axis=(1, 2), keepdims=True) + 1e-20  # so that no bright crop decides alone
    least = _ALIKE * float(np.mean(noise * noise))
    for lag in range(2, _MOST_ENLARGED + 1):
        if min(noise.shape[1:]) < 4 * SIDE * lag:
            return lag - 1
        if min(np.mean(noise[:, lag:] * noise[:, :-lag]), np.mean(noise[..., lag:] * noise[..., :-lag])) <= least:
            return lag - 1
    return _MOST_ENLARGED
