"""One channel of a source and its result, read in pieces of bounded size."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays.axes import Layout
from ...arrays.boxes import Box, runs, split, volume
from ...arrays.reading import read
from ..image_pair import READ_VALUES, ImagePair
from .spots import Values

_TILES = {2: (512, 512), 3: (32, 192, 192)}  # about a million pixels at most: finding spots holds 20 copies
_MOST_FRAMES = 64  # per read. Work can be stopped only at a read.


@dataclass(frozen=True)
class Scene:
    """A plane or a volume, through time. A box of a scene has only its `space` axes."""

    pair: ImagePair
    space: tuple[int, ...]  # the image axes that are its Z, if it has one, Y and X
    fixed: dict[int, int]  # its index on each C and Q axis, and on a Z axis of length 1
    coarseness: tuple[float, ...]  # per axis of its space, the pixel size over the finest

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pair.layout.shape[axis] for axis in self.space)

    @property
    def frames(self) -> int:
        return self.pair.layout.size("T")

    @property
    def channel(self) -> int:
        axis = self.pair.layout.find("C")
        return 0 if axis is None else self.fixed[axis]

    @property
    def tile_shape(self) -> tuple[int, ...]:
        return _TILES[len(self.space)]

    def tiles(self) -> Iterator[Box]:
        return split(tuple(slice(0, length) for length in self.shape), self.tile_shape, even=True)

    def margin(self, distance: float) -> list[int]:
        """A distance in the finest pixels, as whole pixels along each axis."""
        return [math.ceil(distance / size) for size in self.coarseness]

    def image_box(self, frames: slice, box: Box) -> Box:
        layout = self.pair.layout
        parts = [frames if letter == "T" else part for letter, part in layout.label(layout.everything)]
        for axis, index in self.fixed.items():
            parts[axis] = slice(index, index + 1)
        for axis, part in zip(self.space, box, strict=True):
            parts[axis] = part
        return tuple(parts)

    def arranged(self, block: Values) -> Values:
        """A block of the image as (frame, *space, colour)."""
        layout = self.pair.layout
        time = [axis for axis, letter in enumerate(layout.axes) if letter == "T"]
        leading = [*time, *self.space]
        frames = block.shape[time[0]] if time else 1
        lengths = [block.shape[axis] for axis in self.space]
        return np.moveaxis(block, leading, range(len(leading))).reshape(frames, *lengths, -1)

    def blocks(self, box: Box) -> Iterator[tuple[slice, Values]]:
        """Runs of frames, as (source or result, frame, *space), with the colours averaged.

        A pixel that is outside the mask, or missing in either image, is NaN in both.
        """
        fitting = READ_VALUES // (volume(box) * self.pair.layout.size("S"))
        for frames in runs(self.frames, min(max(fitting, 1), _MOST_FRAMES)):
            where = self.image_box(frames, box)
            images = [self.arranged(read(image, where)) for image in (self.pair.first, self.pair.second)]
            with np.errstate(invalid="ignore", over="ignore"):
                both = np.stack([image.mean(axis=-1, dtype=np.float64) for image in images])
            counted = np.isfinite(both).all(axis=0)
            if self.pair.mask is not None:
                counted &= self.arranged(self.pair.mask[where]).all(axis=-1)
            both[:, ~counted] = np.nan
            yield frames, both


@dataclass(frozen=True)
class Measured:
    """The objects of one scene."""

    places: Values  # (object, axis of the scene's space)
    widths: Values  # in the finest pixels
    traces: Values  # (source or result, object, frame)
    background: Values  # (source or result, object): what the traces still hold of it
    labels: Values | None = None


def scenes(pair: ImagePair, spacing: object) -> list[Scene]:
    layout = pair.layout
    if layout.size("Y") < 2 or layout.size("X") < 2:
        raise ValueError(
            f"Objects are measured in images with a Y and an X axis, but this one has the axes {layout.axes} "
            f"and the shape {layout.shape}."
        )
    letters = "ZYX" if layout.size("Z") > 1 else "YX"
    space = tuple(layout.axes.index(letter) for letter in letters)
    spatial = Layout.of(layout.shape, layout.axes, letters)
    coarseness = spatial.coarseness(spatial.spacing_per_axis(spacing))[-len(space) :]
    others = [axis for axis in layout.positions_without("TS") if axis not in space]
    indices = itertools.product(*(range(layout.shape[axis]) for axis in others))
    return [Scene(pair, space, dict(zip(others, index, strict=True)), coarseness) for index in indices]


def known_mean(values: Values) -> Values:
    """Along the last axis, without the missing values. NaN if all are missing."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1)
