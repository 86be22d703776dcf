"""The objects of a scene, found tile by tile in the source: spots and, in a time-lapse, cells too."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...arrays.boxes import Box, extent, grow
from ...filters.linear import FWHM
from .scene import Scene
from .spots import Spots, Values, find_spots

_SPOT_HALO, _CELL_HALO = 16, 48  # pixels: three standard deviations of the widest blur, or a little more
_CELL_SCALES = (1.4, 2.0, 2.8, 4.0, 5.6, 8.0)  # as for spots; these answer to widths from 5 to 27 pixels
_SHARP = 5.0  # pixels wide: just over the narrowest of those scales
_CELL_APERTURE = 0.55  # of a spot's as wide. A cell has an edge and no tails, and neighbours stay out of its ring.
_CELL_THRESHOLD = 6.0  # standard deviations. Higher than for spots, since the noise's level is one figure per tile.
_LEAST_CONTRAST = 0.05  # of the tile's clearest cell. A long movie's mean is so clean that every ripple stands out.
_LEAST_ROUNDNESS = 0.2  # the lesser curvature over the greater; cells are less round than spots


def _time_mean(scene: Scene, box: Box) -> tuple[Values, Values]:
    """The source's mean over time, and noise like the mean's: half the difference of the even and odd frames' means."""
    sums, counts = np.zeros((2, 2, *extent(box)))
    for frames, (source, _) in scene.blocks(box):
        for index, frame in enumerate(source, frames.start):
            sums[index % 2] += np.nan_to_num(frame)
            counts[index % 2] += np.isfinite(frame)
    with np.errstate(invalid="ignore"):
        even, odd = sums / counts
        return sums.sum(axis=0) / counts.sum(axis=0), np.nan_to_num((even - odd) / 2)


def _is_round(response: Values) -> Values:
    """At each pixel, by the curvatures in the plane."""
    down, along = np.gradient(-response, axis=(-2, -1))
    yy, yx = np.gradient(down, axis=(-2, -1))
    xx = np.gradient(along, axis=-1)
    mean, spread = (yy + xx) / 2, np.hypot((yy - xx) / 2, yx)
    return mean - spread > _LEAST_ROUNDNESS * (mean + spread)


def _with_cells(spots: Spots, mean: Values, noise: Values, coarseness: Sequence[float]) -> Spots:
    """Add the wide, round objects. `find_spots` takes a crowded field for noise, but a movie shows its true noise."""
    from scipy import ndimage

    known, sizes = np.isfinite(mean), np.array(coarseness)
    if not known.any():
        return spots
    values = np.where(known, mean - np.median(mean[known]), 0).astype(np.float32)

    def band(image: Values, scale: float) -> Values:
        return ndimage.gaussian_filter(image, scale / sizes) - ndimage.gaussian_filter(image, 2 * scale / sizes)

    candidates = []  # contrast, width, place
    for scale in _CELL_SCALES:
        response = band(values, scale)
        is_peak = (response == ndimage.maximum_filter(response, 3)) & known & _is_round(response)
        is_peak &= response > _CELL_THRESHOLD * band(noise, scale)[known].std()
        is_peak[..., [0, -1], :] = is_peak[..., [0, -1]] = False
        width = FWHM * math.sqrt(2) * scale
        candidates += [(response[tuple(place)], width, place) for place in np.argwhere(is_peak)]
    candidates.sort(key=lambda candidate: -candidate[0])

    places, widths = spots.places[:0], spots.widths[:0]
    for contrast, width, place in candidates:
        if contrast < _LEAST_CONTRAST * candidates[0][0]:
            break
        distances = np.linalg.norm((places - place) * sizes, axis=1)
        if (distances > np.maximum(widths, width) / 2).all():
            places, widths = np.vstack([places, place]), np.append(widths, width)
    return _merged(spots, Spots(places, widths), sizes)


def _merged(spots: Spots, cells: Spots, sizes: Values) -> Spots:
    """Each object once. A sharp spot is also found as a small cell, and a cell's rim as several wide spots."""
    is_spot, is_cell = np.ones(len(spots.widths), bool), np.ones(len(cells.widths), bool)
    is_sharp = spots.widths < _SHARP
    for index, (place, width) in enumerate(zip(cells.places, cells.widths, strict=True)):
        is_within = np.linalg.norm((spots.places - place) * sizes, axis=1) <= width / 2
        is_cell[index] = width >= _SHARP or not (is_within & is_sharp).any()
        is_spot &= is_sharp | ~is_within
    places = np.vstack([spots.places[is_spot], cells.places[is_cell]])
    return Spots(places, np.append(spots.widths[is_spot], _CELL_APERTURE * cells.widths[is_cell]))


def find_in(scene: Scene, tile: Box) -> Spots:
    """The objects whose centres lie in a tile, placed in the whole scene."""
    is_movie = scene.frames > 1
    padded = grow(tile, scene.margin(_CELL_HALO if is_movie else _SPOT_HALO), scene.shape)
    mean, noise = _time_mean(scene, padded)
    spots = find_spots(mean, scene.coarseness)
    if is_movie:
        spots = _with_cells(spots, mean, noise, scene.coarseness)
    places = spots.places + np.array([part.start for part in padded])
    is_inside = ((places >= [part.start for part in tile]) & (places < [part.stop for part in tile])).all(axis=1)
    return Spots(places[is_inside], spots.widths[is_inside])


def find_objects(scene: Scene) -> Spots:
    found = [find_in(scene, tile) for tile in scene.tiles()]
    return Spots(np.concatenate([each.places for each in found]), np.concatenate([each.widths for each in found]))
