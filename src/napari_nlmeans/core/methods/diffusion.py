"""Perona-Malik diffusion."""

import numpy as np

from ..description import Parameter, by_name
from ..filters.tile import Filter, Floats, Tile
from .method import Method, best_amount
from .parts.context import Context

_KAPPA = 0.7  # in sigma; chosen by trial
_ITERATIONS = 12  # chosen by trial
_TIME_STEP = 0.4  # the explicit scheme is stable up to 0.5
_LARGEST_GRADIENT = 1e15  # its square stays finite in float32


def build(context: Context, kappa: float | None, iterations: int | None) -> Filter:
    edge = np.float32(kappa or _KAPPA * context.strength)
    steps = iterations or _ITERATIONS
    rates = {axis: context.coarseness[axis - 2] ** -2 for axis in context.active}
    pace = _TIME_STEP / sum(rates.values())
    halo = context.margin(steps)

    def apply(tile: Tile) -> Floats:
        values = tile.padded(halo) / edge
        for _ in range(steps):
            change = np.zeros_like(values)
            for axis, rate in rates.items():
                gradient = np.clip(np.diff(values, axis=axis), -_LARGEST_GRADIENT, _LARGEST_GRADIENT)
                flow = np.moveaxis(pace * rate * gradient / (1 + rate * gradient * gradient), axis, 0)
                np.moveaxis(change, axis, 0)[:-1] += flow
                np.moveaxis(change, axis, 0)[1:] -= flow
            values += change
            if tile.stop[0]:
                break
        return values[(..., *(slice(h, -h or None) for h in halo))] * edge

    return Filter(apply, halo, cost=6.0 * steps * context.ndim)


METHOD = Method(
    "diffusion",
    "Anisotropic diffusion",
    "Intensity flows between neighbours, with the conductance 1 / (1 + (gradient / kappa)^2), so hardly across edges.",
    "Perona and Malik (1990), IEEE Transactions on Pattern Analysis and Machine Intelligence 12(7), 629-639",
    by_name(
        Parameter(
            "kappa", "float", "The gradient that counts as an edge, in the image's units.", example=20.0, absolute=True
        ),
        Parameter("iterations", "int", "The number of time steps.", 1, 200, example=12),
    ),
    build,
    family="baseline",
    tune=best_amount(0.5, 0.7, 1, 1.4, 2),
)
