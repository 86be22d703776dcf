"""Small tiles from all over an image, ready for its filter: what tuning and checking work on."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays.boxes import Box, extent
from ...filters.loading import load
from ...filters.tile import Floats, Site, Tile, trailing
from ...noise.measure.sample import Sampler, constant_areas
from ...noise.steps.stage import Stage, shrunk_if_even

Flags = NDArray[np.bool_]

_SIDES = {1: (4096,), 2: (128, 128), 3: (12, 64, 64)}  # of a crop, by the number of searched axes
_SMALL_SIDES = {1: (4096,), 2: (80, 80), 3: (12, 40, 40)}
_LARGE_BUDGET = 2**17  # pixels; smaller samples take the smaller crops, so that they still come from several places
_SERIES_SIDES = {1: (512,), 2: (44, 44), 3: (8, 20, 20)}  # by the number of spatial axes
_MOST_FRAMES, _JUDGED_FRAMES, _MOST_SERIES_TRIES = 256, 8, 16
_PIECES = 2  # more would spend their time in Python, where threads wait for each other; slow filters share their work
_MOST_TRIES = 256
_BORDER = 3  # pixels at a crop's edge that are not judged


@dataclass(frozen=True)
class Piece:
    """A batch of crops, in the transform's units and without outliers."""

    tile: Tile
    judged: Flags  # of the core: the pixels that are known, wanted and noisy

    def judged_of(self, results: Sequence[Floats]) -> NDArray[np.float64]:
        """One row per result."""
        return np.array([result[self.judged] for result in results], np.float64)


class _Crop(NamedTuple):
    values: Floats
    level: Floats
    judged: Flags
    shifts: NDArray[Any]


def _crop_sizes(sampler: Sampler, budget: int) -> list[int]:
    """Near the usual sides, and such that equal crops fill each axis."""
    layout = sampler.layout
    sides = (_SIDES if budget >= _LARGE_BUDGET else _SMALL_SIDES)[len(layout.searched)]
    sizes = []
    for letter, length, side in zip(layout.axes, extent(sampler.within), layout.spread(sides, 1), strict=True):
        sizes.append(length if letter == "S" else length // max(round(length / side), 1))
    return sizes


def _crop(sampler: Sampler, stage: Stage, box: Box, in_mask: Flags | None) -> _Crop | None:
    loaded = load(sampler.image, sampler.layout, box, fills=stage.fills)
    shape = loaded.pixels.shape
    values, site = stage.enter(loaded.pixels, box)
    level = np.broadcast_to(site.level, shape)
    judged = level > 0
    if not stage.has_empty_areas:
        judged &= ~constant_areas(loaded.pixels.reshape(-1, *shape[3:]), rows=shape[3] == 1).reshape(shape)
    if loaded.gaps is not None:
        judged &= ~loaded.gaps
    if in_mask is not None:
        judged &= sampler.layout.to_tile(in_mask)
    if not judged.any():
        return None
    return _Crop(stage.cleaned(values, site), level, judged, site.shifts)


def _batched(crops: Sequence[_Crop]) -> Piece:
    values, level, judged, shifts = (np.concatenate(parts) for parts in zip(*crops, strict=True))
    core = tuple(slice(_BORDER, n - _BORDER) if n > 10 * _BORDER else slice(0, n) for n in values.shape[2:])
    return Piece(Tile(values, core, site=Site(shrunk_if_even(level), shifts=shifts)), judged[trailing(core)])


def _series_pieces(sampler: Sampler, stage: Stage, budget: int, frames: int) -> list[Piece]:
    """Long, thin crops, of which only a few frames in the middle are judged."""
    layout = sampler.layout
    axis = layout.searched[0] if layout.series is None else layout.series
    spatial = [each for each in layout.searched if each != axis]
    sizes = [length if letter == "S" else 1 for letter, length in layout.label(extent(sampler.within))]
    sizes[axis] = min(frames, _MOST_FRAMES, sampler.length(axis))
    for each, side in zip(spatial, _SERIES_SIDES[len(spatial)], strict=True):
        sizes[each] = min(side, sampler.length(each))
    first = max(sizes[axis] - _JUDGED_FRAMES, 0) // 2
    middle = slice(first, min(first + _JUDGED_FRAMES, sizes[axis]))

    pieces, pixels = [], 0
    for box, _, in_mask in itertools.islice(sampler.blocks(sizes), _MOST_SERIES_TRIES):
        crop = _crop(sampler, stage, box, in_mask)
        if crop is None:
            continue
        tile, judged = Tile.whole(crop.values), crop.judged
        if layout.series is None:
            core = list(tile.core)
            core[3 - len(layout.searched)] = middle
            tile = replace(tile, core=tuple(core))
        else:
            tile, judged = replace(tile, frames=middle), np.zeros_like(judged)
            judged[middle] = crop.judged[middle]
        pieces.append(
            Piece(replace(tile, site=Site(shrunk_if_even(crop.level), shifts=crop.shifts)), judged[trailing(tile.core)])
        )
        pixels += int(pieces[-1].judged.sum())
        if pixels >= budget // 2:
            break
    return pieces


def sample_pieces(sampler: Sampler, stage: Stage, budget: int, frames: int = 0) -> list[Piece]:
    """About ``budget`` pixels, in a number of pieces that does not depend on the threads.

    With ``frames``, each crop holds up to so many of the searched series.
    """
    if frames > 1:
        return _series_pieces(sampler, stage, budget, frames)
    crops, pixels = [], 0
    for tries, (box, _, in_mask) in enumerate(sampler.blocks(_crop_sizes(sampler, budget))):
        crop = _crop(sampler, stage, box, in_mask)
        if crop is not None:
            crops.append(crop)
            pixels += max(int(crop.judged.sum()), crop.judged.size // 2)  # thinly judged crops cost time too
        if pixels >= budget or tries > _MOST_TRIES:
            break
    if not crops:
        return []
    count = min(len(crops), _PIECES)
    return [_batched([crops[index] for index in part]) for part in np.array_split(np.arange(len(crops)), count)]
