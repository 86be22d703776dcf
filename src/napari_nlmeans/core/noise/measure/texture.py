"""Fine texture that the network, which sees only a place's surroundings, has taken for noise.

The whole image can tell. Where the quietest places show white noise, the instrument's noise is white. Then a louder
place whose power falls towards the highest frequencies holds something that came through a lens.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...filters.tile import Floats
from .levels import Cells
from .table import SIDE, Table, Values

_ORDER = np.add.outer(np.arange(SIDE), np.arange(SIDE))
_MIDDLE, _HIGHEST = (_ORDER >= 4) & (_ORDER <= 7), _ORDER >= 10
_WIDTH = 1.0  # cells
_QUIET_SHARE = 0.15
# The logarithm of the middle frequencies' power over the highest ones'. Neighbours that correlate by 0.1 give 0.5.
_WHITE, _FALLING = (0.15, 0.35), (0.3, 0.6)
_LOUDER = (1.3, 2.0)  # than the quiet places
_NARROW, _WIDE, _ENOUGH = 0.6, 2.0, 300  # cells, and values in a cell
_PATCHY = (0.15, 0.3)  # CT has up to 0.12
_PEAK = 15.0  # times the power around it; noise reaches that at one frequency in three million
_OF_GRATINGS = (0.3, 0.45)  # of the power. A scanner's hum has less.


def _from_to(values: Any, ends: tuple[float, float]) -> Any:
    return np.interp(values, ends, (0, 1))


def without_gratings(removed: Floats) -> Floats:
    """Noise has no sharp peaks in its spectrum. Where such peaks are much of what was removed, they are the scene's."""
    from scipy import fft
    from scipy.ndimage import uniform_filter

    spectrum = fft.fft2(removed)
    power = np.square(np.abs(spectrum)) + np.float32(1e-30)
    around = (1, *(length // 8 | 1 for length in removed.shape[1:]))
    usual = np.exp(uniform_filter(np.log(power), around, mode="wrap") + np.euler_gamma)  # which peaks hardly sway
    is_peak = power > _PEAK * usual
    sureness = _from_to(np.sum(power * is_peak, axis=(1, 2)) / power.sum(axis=(1, 2)), _OF_GRATINGS)
    if not sureness.any():
        return removed
    return removed - (sureness[:, None, None] * fft.ifft2(spectrum * is_peak).real).astype(np.float32)


def trust_beside_texture(table: Table, weights: Floats, cells: Cells) -> Floats:
    """The table's trust, lowered for such places."""

    def power(band: Values) -> Values:
        used = weights[:, band]
        sums, counts = (
            cells.summed(table.place, each.sum(axis=1), _WIDTH) for each in (used * table.noise[:, band], used)
        )
        return cells.at(np.maximum(sums, 1e-30) / (counts + 1e-9), table.place)

    middle, highest, count = power(_MIDDLE), power(_HIGHEST), weights.sum(axis=(1, 2))
    is_quiet = middle + highest <= np.quantile(middle + highest, _QUIET_SHARE, weights=count, method="inverted_cdf")
    quiet_middle, quiet_highest = (np.average(each, weights=count * is_quiet) for each in (middle, highest))

    is_white = 1 - _from_to(abs(np.log(quiet_middle / quiet_highest)), _WHITE)
    is_texture = _from_to(np.log(middle / highest), _FALLING) * _from_to(middle / quiet_middle, _LOUDER)
    return (table.trust * np.square(1 - is_white * is_texture)).astype(np.float32)


def patchiness(cells: Cells, place: Values, ratio: Values, count: Values, flat_share: float) -> float:
    """From 0 to 1: how surely what was measured is texture, with no quiet place to compare it with.

    An instrument's noise changes slowly over the field, and shows in most of the table. ``ratio`` is each block's
    variance over its law's, and ``flat_share`` the mean of the table's weights.
    """
    from scipy.ndimage import gaussian_filter

    counts = cells.summed(place, count, _NARROW)
    logs = np.log(np.maximum(cells.summed(place, count * ratio, _NARROW) / (counts + 1e-9), 0.01))
    weights = counts / (counts + _ENOUGH) + 1e-12
    smooth = gaussian_filter(weights * logs, _WIDE) / gaussian_filter(weights, _WIDE)
    roughness = np.sqrt(max(np.average(np.square(logs - smooth) - 2 / (counts + 10), weights=weights), 0))
    return float(_from_to(roughness * (1 - flat_share), _PATCHY))
