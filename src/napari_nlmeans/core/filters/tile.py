"""The block of pixels that a filter works on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.boxes import Box, extent, grow, inside, runs

Floats = NDArray[np.floating[Any]]  # float32 throughout; NumPy's stubs lose that in arithmetic
Triple = tuple[int, int, int]
Share = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_SHARED_PIXELS = 2**19


def triple(values: Sequence[int]) -> Triple:
    z, y, x = values
    return int(z), int(y), int(x)


def trailing(box: Iterable[slice]) -> Any:
    """An index that takes a box from an array's last axes."""
    return (..., *box)


def add_margins(*margins: Triple) -> Triple:
    return triple([sum(parts) for parts in zip(*margins, strict=True)])


def widest(margins: Iterable[Triple]) -> Triple:
    return triple([max(parts) for parts in zip(*margins, strict=True)])


def reflected(start: int, stop: int, size: int) -> NDArray[np.intp]:
    """The indices start..stop, mirrored at the first and last pixel of an axis, as NumPy's "reflect" pads."""
    if start >= 0 and stop <= size:
        return np.arange(start, stop, dtype=np.intp)
    period = max(2 * size - 2, 1)
    index = np.arange(start, stop, dtype=np.intp) % period
    return np.where(index < size, index, period - index)


def _unit_level() -> Floats:
    return np.ones((1,) * 5, np.float32)


@dataclass(frozen=True)
class Site:
    """What holds for the pixels of one loaded tile, and for every part that is cut from it."""

    level: Floats = field(default_factory=_unit_level)  # the factor on the noise's standard deviation
    pivot: float = 0.0  # the intensity that the tile's 0 stands for
    origin: Triple = (0, 0, 0)
    camera: Floats | None = None  # the maps of offset, gain and variance
    gaps: NDArray[np.bool_] | None = None  # missing pixels, which hold copies of others
    shifts: NDArray[Any] = field(default_factory=lambda: np.zeros((1,) * 5, np.complex64))  # of each frame
    # Per size of box, where objects stand out of raw data that the tile does not hold.
    in_other_channels: tuple[Floats, ...] = ()
    in_stack_mean: tuple[Floats, ...] = ()


@dataclass(frozen=True)
class Tile:
    """A batch of independent images, shaped (N, samples, Z, Y, X), and the part of them that is wanted.

    Z, Y and X stand for the searched axes, whatever their letters; unused ones lead and have length 1. Around ``core``
    lies the halo that the filter asked for, except where the image ends: an edge of ``data`` within that distance is
    the image's own. When four axes are searched, the batch is the series: ``frames`` are its wanted ones, and a
    filter gives something for the others too.
    """

    data: Floats
    core: Box
    origin: Triple = (0, 0, 0)  # of data in the image, for filters that work on a fixed grid
    stop: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(1, np.uint8))  # long loops end when this is set
    frames: slice = field(default_factory=lambda: slice(None))
    first_frame: int = 0  # of data in the image
    share: Share = map  # like `map`; it may use threads that have no tile of their own
    site: Site = field(default_factory=Site)  # for the noise steps

    @classmethod
    def whole(cls, data: Floats) -> Tile:
        return cls(data, tuple(slice(0, n) for n in data.shape[2:]))

    @property
    def shape(self) -> Triple:
        return triple(self.data.shape[2:])

    def crop(self, array: Floats | None = None) -> Floats:
        """The core of the data, or of an array shaped like it."""
        return (self.data if array is None else array)[trailing(self.core)]

    def cut(self, values: NDArray[Any]) -> NDArray[Any]:
        """This tile's part of one of the site's arrays, in a shape that broadcasts to the data."""
        parts = []
        for axis, length in enumerate(values.shape[2:]):
            start = self.origin[axis] - self.site.origin[axis]
            parts.append(slice(None) if length == 1 else slice(start, start + self.shape[axis]))
        return values[trailing(parts)]

    @property
    def level(self) -> Floats:
        return self.cut(self.site.level)

    def batch(self, part: slice) -> Tile:
        """Some of its images, with their part of the site."""

        def own(values: NDArray[Any]) -> NDArray[Any]:
            return values[part] if len(values) > 1 else values

        others = tuple(map(own, self.site.in_other_channels))
        site = replace(self.site, level=own(self.site.level), shifts=own(self.site.shifts), in_other_channels=others)
        return replace(self, data=self.data[part], site=site)

    def by_planes(self, step: Callable[[Tile], Floats]) -> Floats:
        """A step that keeps the shape, on runs of the core's planes that idle threads may share."""
        planes, *in_plane = self.core
        count = max(_SHARED_PIXELS // (self.data.size // self.shape[0]), 1)
        if planes.stop - planes.start <= count:
            return step(self)
        result = np.empty((*self.data.shape[:2], *extent(self.core)), np.float32)

        def fill(part: slice) -> None:
            own = slice(planes.start + part.start, planes.start + part.stop)
            result[:, :, part] = step(replace(self, core=(own, *in_plane), share=map))

        list(self.share(fill, runs(result.shape[2], count)))
        return result

    def holding(self, data: Floats) -> Tile:
        return replace(self, data=data)

    def then(self, step: Callable[[Tile], Floats], margin: Triple) -> Tile:
        """Run a first step on the core and a margin; the result is a tile for a second step with that halo."""
        box = grow(self.core, margin, self.shape)
        origin = triple([o + s.start for o, s in zip(self.origin, box, strict=True)])
        return replace(self, data=step(replace(self, core=box)), core=inside(self.core, box), origin=origin)

    def trimmed(self, margin: Triple) -> Tile:
        """The same core with a smaller halo."""
        return self.then(Tile.crop, margin)

    def sources(self, margin: Triple) -> tuple[NDArray[np.intp], ...]:
        """Per axis, the indices into the data of the core and a margin, mirrored at the image's edges."""
        return tuple(
            reflected(s.start - m, s.stop + m, n) for s, m, n in zip(self.core, margin, self.shape, strict=True)
        )

    def padded(self, margin: Triple, out: Floats | None = None) -> Floats:
        """The core with exactly this margin on every side."""
        box = grow(self.core, margin, self.shape)
        wanted = tuple(slice(s.start - m, s.stop + m) for s, m in zip(self.core, margin, strict=True))
        if out is None:
            if box == wanted:
                return self.data[trailing(box)]
            out = np.empty((*self.data.shape[:2], *extent(wanted)), self.data.dtype)
        present = inside(box, wanted)
        out[trailing(present)] = self.data[trailing(box)]
        for axis, (part, length) in enumerate(zip(present, extent(wanted), strict=True), start=2):
            if part.stop - part.start < length:
                sources = part.start + reflected(-part.start, length - part.start, part.stop - part.start)
                lines = out.swapaxes(0, axis)
                lines[: part.start], lines[part.stop :] = lines[sources[: part.start]], lines[sources[part.stop :]]
        return out


@dataclass(frozen=True)
class Filter:
    """A denoiser with all its settings fixed, ready for tiles whose noise has unit variance."""

    apply: Callable[[Tile], Floats]  # returns the core, and leaves the tile as it is
    halo: Triple
    cost: float  # rough nanoseconds per pixel, which sizes the tiles
    slack: Triple = (0, 0, 0)  # how much of the halo is only read, or worked on cheaply, and so need not size them
    keeps_mean: bool = False  # of each pixel over time, and of each frame over an area
    shares_work: bool = False  # through `Tile.share`, so that large tiles leave no thread idle
    learns_from_series: bool = False  # so it cannot be judged on a few frames
    frames: int = 0  # the halo along the batch, when that is a series
    on_intensities: bool = False  # it gets the noise as it is, and may even it out itself with `Stage.evened`

    def then(self, other: Filter) -> Filter:
        """This filter, followed by another."""
        halo = add_margins(self.halo, other.halo)
        return Filter(
            lambda tile: other.apply(tile.then(self.apply, other.halo)),
            halo,
            cost=self.cost + other.cost,
            shares_work=self.shares_work or other.shares_work,
            frames=self.frames + other.frames,
        )

    def complement(self) -> Filter:
        """What this filter removes."""
        return replace(self, apply=lambda tile: tile.crop() - self.apply(tile))


UNCHANGED = Filter(Tile.crop, (0, 0, 0), 1.0)
