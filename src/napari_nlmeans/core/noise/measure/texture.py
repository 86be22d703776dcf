"""Fine texture that the network, which sees only a place's surroundings, has taken for noise.

The whole image can tell. Where the quietest places show white noise, the instrument's noise is white. Then a louder
place whose power falls towards the highest frequencies holds something that came through a lens.
"""

from __future__ import annotations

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


def _from_to(values: Values | float, ends: tuple[float, float]) -> Values:
    return np.interp(values, ends, (0, 1))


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
