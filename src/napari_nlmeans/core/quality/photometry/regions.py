"""The mean intensity of labelled regions, and of the background around each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.boxes import Box, extent, grow, inside
from ...arrays.reading import Companion
from .scene import Measured, Scene, known_mean
from .spots import Values

_GAP, _RING = 2.0, 6.0  # pixels from a region at which its background starts and ends; blurred light lies nearer
_EDGE_WIDTHS = 2  # a region is taken to be this many widths across, so that `preserve` keeps its edges too


def _whole_numbers(labels: NDArray[Any]) -> NDArray[np.int64]:
    if not (np.isfinite(labels).all() and (labels >= 0).all() and (labels == np.rint(labels)).all()):
        raise ValueError("Labels must be whole numbers: 0 for the background, and 1 or more for each object.")
    return labels.astype(np.int64)


class _Regions:
    """The labels of one tile, as indices into the tile's flattened pixels."""

    def __init__(self, labels: NDArray[np.int64], core: Box, coarseness: Sequence[float]) -> None:
        from scipy import ndimage

        self.labels = labels
        around = np.zeros_like(labels)
        if labels.any():
            distance, nearest = ndimage.distance_transform_edt(labels == 0, coarseness, return_indices=True)
            around = np.where((distance > _GAP) & (distance <= _RING), labels[tuple(nearest)], 0)
        owners = labels[core].ravel(), around[core].ravel()
        self.pixels = [np.flatnonzero(owner) for owner in owners]  # of the regions, and of their backgrounds
        owned = [owner[pixels] for owner, pixels in zip(owners, self.pixels, strict=True)]
        self.ids = np.union1d(*owned)
        self._rows = [np.searchsorted(self.ids, ids) for ids in owned]

    def _totals(self, part: int, values: Any) -> Values:
        return np.bincount(self._rows[part], values, len(self.ids)).astype(float)

    def sums(self, both: Values) -> Values:
        """As (region, inside or around, source or result or count), from one frame of both images."""
        parts = []
        for part, pixels in enumerate(self.pixels):
            source, result = both.reshape(2, -1)[:, pixels]
            columns = np.nan_to_num(source), np.nan_to_num(result), np.isfinite(source)
            parts.append([self._totals(part, column) for column in columns])
        return np.moveaxis(np.array(parts), -1, 0)

    def moments(self, tile: Box) -> Values:
        """Per region, the sums of its pixels' coordinates, and then their number."""
        indices = np.unravel_index(self.pixels[0], extent(tile))
        columns = [index + part.start for index, part in zip(indices, tile, strict=True)]
        return np.column_stack([self._totals(0, column) for column in (*columns, None)])


def _backgrounds(means: Values, around: Values) -> Values:
    """A region that others enclose takes their usual background or, with none anywhere, the darkest region's mean."""
    has_own = np.isfinite(around[0])
    if has_own.any():
        usual = np.median(around[:, has_own], axis=1)
    else:
        usual = np.full(2, np.fmin.reduce(means[0], initial=np.inf))
    return np.where(has_own, around, usual[:, None])


def measure_regions(scene: Scene, labels: Companion) -> Measured:
    ndim = len(scene.space)
    sums: dict[int, Values] = defaultdict(lambda: np.zeros((scene.frames, 2, 3)))
    moments: dict[int, Values] = defaultdict(lambda: np.zeros(ndim + 1))
    for tile in scene.tiles():
        padded = grow(tile, scene.margin(_RING), scene.shape)
        regions = None
        for frames, both in scene.blocks(tile):
            painted = scene.arranged(labels[scene.image_box(frames, padded)])[..., 0]
            for offset, plane in enumerate(painted):
                if regions is None or not np.array_equal(plane, regions.labels):  # labels may follow moving cells
                    regions = _Regions(_whole_numbers(plane), inside(tile, padded), scene.coarseness)
                    own_moments = regions.moments(tile)
                rows = zip(regions.ids.tolist(), regions.sums(both[:, offset]), own_moments, strict=True)
                for label, row, moment in rows:
                    sums[label][frames.start + offset] += row
                    moments[label] += moment

    ids = sorted(sums)
    totals = np.array([sums[label] for label in ids]).reshape(-1, scene.frames, 2, 3)
    geometry = np.array([moments[label] for label in ids]).reshape(-1, ndim + 1)
    with np.errstate(invalid="ignore"):
        traces, around = (totals[..., :2] / totals[..., 2:]).transpose(2, 3, 0, 1)
    frames_present = np.maximum((totals[:, :, 0, 2] > 0).sum(axis=1), 1)
    across = (geometry[:, -1] / frames_present * np.prod(scene.coarseness)) ** (1 / ndim)
    return Measured(
        places=geometry[:, :-1] / geometry[:, -1:],
        widths=np.maximum(across / _EDGE_WIDTHS, 1),
        traces=traces,
        background=_backgrounds(known_mean(traces), known_mean(around)),
        labels=np.array(ids, np.int64),
    )
