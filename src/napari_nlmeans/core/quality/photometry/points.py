"""The light at points: an aperture's sum, less the background in a ring around it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.axes import Layout
from ...arrays.boxes import Box, grow
from .finding import find_in
from .scene import Measured, Scene
from .spots import Values, light_at

_REACH, _BEYOND = 1.3, 5  # widths, and pixels more: these hold all that `light_at` reads
_USUAL_WIDTH = 3.0  # pixels: a diffraction-limited spot that is well sampled
_SAMPLED_TILES = 4  # in which the points' width is looked for


def check_points(points: Any, layout: Layout) -> Values:
    """With a column per image axis. NaN stands for every index of an axis."""
    points = np.asarray(points)
    if points.dtype.kind not in "iuf":
        raise TypeError(f"The points must be numbers, not {points.dtype}.")
    readings = [layout.positions_without(letters) for letters in ("S", "CS", "TCS", "QTCS")]
    if layout.size("Z") == 1:
        readings.append(layout.positions_without("ZQTCS"))
    axes = next((axes for axes in readings if len(axes) == points.shape[1]), None)
    if axes is None:
        choices = dict.fromkeys("".join(layout.axes[axis] for axis in axes) for axes in readings)
        raise ValueError(
            f"The points have {points.shape[1]} coordinate(s), but the image's axes are {layout.axes}. "
            f"Give each point as {' or '.join(choices)}."
        )
    full = np.full((len(points), len(layout.axes)), np.nan)
    full[:, axes] = points
    for axis, (letter, length) in enumerate(layout.label(layout.shape)):
        column = full[:, axis]
        if letter in "ZYX" and length > 1 and np.isnan(column).any():
            raise ValueError(f"Point {np.isnan(column).argmax()} has no {letter} coordinate.")
        is_outside = (column < -0.5) | (column > length - 0.5)
        if letter != "T" and is_outside.any():
            index = is_outside.argmax()
            raise ValueError(
                f"Point {index} lies outside the image: its {letter} is {column[index]:g}, and pixels run from 0 to "
                f"{length - 1}. Coordinates are in pixels, in the order of the image's axes, {layout.axes}."
            )
        if letter not in "ZYX" or length == 1:
            full[:, axis] = np.clip(np.rint(column), 0, length - 1)
    return full


def places_in(scene: Scene, points: Values) -> Values:
    """Those of the checked points that lie in a scene."""
    belongs = np.ones(len(points), bool)
    for axis, index in scene.fixed.items():
        belongs &= np.isnan(points[:, axis]) | (points[:, axis] == index)
    return points[belongs][:, list(scene.space)]


def _groups(scene: Scene, places: Values) -> Iterator[tuple[NDArray[np.intp], Box]]:
    """The places tile by tile: their indices, and the box around them."""
    pixels = np.clip(np.rint(places).astype(int), 0, np.array(scene.shape) - 1)
    tiles = pixels // scene.tile_shape
    for tile in np.unique(tiles, axis=0):
        members = np.flatnonzero((tiles == tile).all(axis=1))
        starts, stops = pixels[members].min(axis=0), pixels[members].max(axis=0) + 1
        yield members, tuple(map(slice, starts.tolist(), stops.tolist()))


def width_at(scene: Scene, places: Values) -> float:
    """The usual width of the objects that stand out at these places."""
    widths = []
    for members, box in itertools.islice(_groups(scene, places), _SAMPLED_TILES):
        found = find_in(scene, grow(box, scene.margin(_BEYOND), scene.shape))
        for place, width in zip(found.places, found.widths, strict=True):
            if np.linalg.norm((places[members] - place) * scene.coarseness, axis=1).min() <= width:
                widths.append(width)
    return float(np.median(widths)) if widths else _USUAL_WIDTH


def measure_points(scene: Scene, places: Values, widths: Values) -> Measured:
    traces = np.full((2, len(places), scene.frames), np.nan)
    for members, box in _groups(scene, places):
        padded = grow(box, scene.margin(_REACH * widths[members].max() + _BEYOND), scene.shape)
        corner = [part.start for part in padded]
        for frames, both in scene.blocks(padded):
            for width in np.unique(widths[members]):
                alike = members[widths[members] == width]
                traces[:, alike, frames] = light_at(both, places[alike] - corner, width, scene.coarseness).mT
    return Measured(places, widths, traces, np.zeros((2, len(places))))
