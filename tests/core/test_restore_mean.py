"""The step that gives back the local mean, against its formula."""

import numpy as np
import pytest
from scenes import normal
from scipy import ndimage

from napari_nlmeans.core.filters.tile import Filter, Tile
from napari_nlmeans.core.noise.kinds.photons import _Anscombe
from napari_nlmeans.core.noise.steps.restore import RestoreMean


@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 1, 70, 131), (2, 3, 4, 9, 33), (3, 1, 1, 1, 50), (1, 1, 2, 41, 1)])
def test_it_follows_the_formula_and_leaves_no_seam(shape, rows):
    noisy = (30 + 5 * normal(shape)).astype(np.float32)
    inner = Filter(lambda tile: tile.crop() / 2 + 10, (0, 0, 0), 1.0)
    restoring = RestoreMean(_Anscombe(0.0, 1.0), rows, photons=30).around(inner)

    def blurred(values):
        for axis in (-1,) if rows else (-2, -1):
            values = ndimage.correlate1d(values, np.hanning(401 if rows else 29), axis, mode="mirror")
        return values

    filtered = noisy.astype(float) / 2 + 10
    deviation = np.sqrt(filtered)
    whole = restoring.apply(Tile.whole(noisy))
    np.testing.assert_allclose(whole, filtered + deviation * blurred(noisy - filtered) / blurred(deviation), atol=1e-3)
    core = tuple(slice(n // 2, n - n // 5) for n in shape[2:])
    np.testing.assert_array_equal(restoring.apply(Tile(noisy, core)), whole[(..., *core)])
