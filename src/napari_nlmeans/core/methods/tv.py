"""Total variation denoising."""

import numpy as np

from ..description import Parameter, by_name
from ..filters.tile import Filter, Floats, Tile
from .method import Method, best_amount
from .parts.context import Context

# A fixed number of steps, where scikit-image would stop by the whole image's energy, makes tiles agree. What 40 steps
# carry further than the halo is lost in rounding.
_STEPS = 40
_HALO = 20
# The weight for a plane, in sigma, and the power by which it falls with the number of axes; chosen by trial.
_WEIGHT = 0.8
_WEIGHT_POWER = 0.7
_LARGEST_VALUE = 1e15  # squared gradients stay finite in float32


def build(context: Context, weight: float | None) -> Filter:
    weight = weight or _WEIGHT * context.strength * (2 / context.ndim) ** _WEIGHT_POWER

    def apply(tile: Tile) -> Floats:
        from skimage.restoration import denoise_tv_chambolle

        result = tile.data.copy()
        for image in result.reshape(-1, *tile.shape[3 - context.ndim :]):
            if not tile.stop[0]:
                scaled = np.clip(image / weight, -_LARGEST_VALUE, _LARGEST_VALUE)
                image[...] = weight * denoise_tv_chambolle(scaled, weight=1.0, eps=0, max_num_iter=_STEPS)
        return tile.crop(result)

    return Filter(apply, context.margin(_HALO), cost=400.0 * context.ndim)


METHOD = Method(
    "tv",
    "Total variation",
    "Trades closeness to the image against the sum of its gradients. It keeps edges, and turns slopes into steps. It "
    "takes voxels as cubes.",
    "Rudin, Osher and Fatemi (1992), Physica D 60, 259-268; Chambolle (2004), Journal of Mathematical Imaging and "
    "Vision 20, 89-97",
    by_name(
        Parameter("weight", "float", "The weight of the gradients, in the image's units.", example=20.0, absolute=True)
    ),
    build,
    family="baseline",
    symmetric=False,
    tune=best_amount(0.5, 1, 1.6),
)
