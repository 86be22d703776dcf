"""What each axis of an image means, and which ones are searched."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..description import check_number
from ..messages import InputError
from .boxes import Box, extent

T = TypeVar("T")
LETTERS = "TZYXCSQ"
LARGE_JOB = 2**22  # pixels: beside the time that so many take, a larger sample or one more trial costs little
_SEARCHABLE = "QTZYX"  # from least to most like a row of pixels
_DIMENSIONS = {  # names that xarray's users give them
    "T": ("t", "time", "times", "frame", "frames", "timepoint"),
    "Z": ("z", "depth", "slice", "slices", "plane", "planes", "pln"),
    "Y": ("y", "row", "rows", "height"),
    "X": ("x", "col", "cols", "column", "columns", "width"),
    "C": ("c", "ch", "channel", "channels", "band", "bands"),
    "S": ("s", "rgb", "rgba", "samples"),
}


def label_axes(shape: Sequence[int], axes: str | None = None) -> str:
    """Check the letters, or give the default ones."""
    if axes is None:
        if len(shape) >= 3 and shape[-1] in (1, 3, 4):
            return "Q" * (len(shape) - 3) + "YXS"
        return ("Q" * len(shape) + "YX")[-len(shape) :]
    if not isinstance(axes, str):
        raise TypeError(f"axes must be a string with one letter per axis, such as 'ZYX', not {axes!r}.")
    letters = axes.upper()
    if fault := _fault_in_axes(letters, shape):
        raise InputError("{controls.axes:{axes}} {fault}", axes=axes, fault=fault)
    return letters


def own_axes(image: Any) -> str | None:
    """The letters for an xarray's dimensions. If neither Y nor X is named, they are the last two that are not."""
    if not type(image).__module__.startswith("xarray"):
        return None
    letters: list[str] = []
    for dimension in getattr(image, "dims", ()):
        fitting = (letter for letter, names in _DIMENSIONS.items() if str(dimension).lower() in names)
        letters.append(next((letter for letter in fitting if letter not in letters), "Q"))
    if set(letters) <= {"Q"}:
        return None
    if not set("YX") & set(letters):
        unnamed = [axis for axis, letter in enumerate(letters) if letter == "Q"]
        for axis, letter in zip(unnamed[::-1], "XY", strict=False):
            letters[axis] = letter
    return "".join(letters)


def _fault_in_axes(letters: str, shape: Sequence[int]) -> str | None:
    if unknown := sorted(set(letters) - set(LETTERS)):
        return f"has the unknown letter {unknown[0]!r}. Use T, Z, Y, X, C, S or Q."
    if len(letters) != len(shape):
        return f"names {len(letters)} axes, but the image has {len(shape)}: {tuple(shape)}."
    if twice := [a for a in letters if a != "Q" and letters.count(a) > 1]:
        return f"names {twice[0]} twice. Only Q may repeat."
    if not set(letters) & set(_SEARCHABLE):
        return "has only channels. Label at least one axis X, Y, Z, T or Q."
    return None


def long_letters(shape: Sequence[int], axes: str) -> set[str]:
    return {letter for letter, length in zip(axes, shape, strict=True) if length > 1}


def plane_of(shape: Sequence[int], axes: str) -> str:
    """What is searched by default: Y and X or, in a scan of one line at many depths, Z and that line."""
    spatial = "".join(letter for letter in "ZYX" if letter in long_letters(shape, axes))
    if len(spatial) == 2:
        return spatial
    return "".join(a for a in "YX" if a in axes) or next(a for a in _SEARCHABLE[::-1] if a in axes)


def is_auto(along: Any) -> bool:
    return isinstance(along, str) and along.lower() == "auto"


def is_unnamed_stack(shape: Sequence[int], axes: str) -> bool:
    """Whether planes are stacked along one axis, of which only the user knows if it is time or depth."""
    long_axes = long_letters(shape, axes)
    return axes.count("Q") == 1 and set("QYX") <= long_axes and not set("TZ") & long_axes


def named_stack(axes: str, letter: str) -> str:
    """The axes with the unnamed one called T or Z. An axis of length 1 that had this letter gives it up."""
    return axes.translate({ord("Q"): letter, ord(letter): "Q"})


def _check_along(along: str, axes: str) -> str:
    if not isinstance(along, str):
        raise TypeError(f"along must be a string of axis letters, such as 'ZYX', not {along!r}.")
    along = along.upper()

    def refusal(fault: str, **facts: str) -> InputError:
        return InputError("{controls.along:{along}} " + fault, along=along, **facts)

    if not 1 <= len(along) <= 4 or len(set(along)) < len(along):
        raise refusal("must name one to four different axes, such as 'YX', 'ZYX' or 'TZYX'.")
    for letter in along:
        if letter in "CS":
            raise refusal("names {letter}, but channels and colour samples are not searched.", letter=letter)
        if axes.count(letter) != 1:
            fault = "needs one {letter} axis, but the image's axes are {axes!r}. Name them with {controls.axes}."
            raise refusal(fault, letter=letter, axes=axes)
    return along


@dataclass(frozen=True)
class Layout:
    """An image's shape, its axis letters, and the letters of the axes that are searched."""

    shape: tuple[int, ...]
    axes: str
    along: str

    @classmethod
    def of(cls, shape: Sequence[int], axes: str | None = None, along: str | None = None) -> Layout:
        axes = label_axes(shape, axes)
        if along is None:
            along = plane_of(shape, axes)
        return cls(tuple(int(n) for n in shape), axes, _check_along(along, axes))

    def find(self, letter: str) -> int | None:
        return self.axes.index(letter) if letter in self.axes else None

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    @cached_property
    def _long_along(self) -> tuple[int, ...]:
        return tuple(self.axes.index(a) for a in _SEARCHABLE if a in self.along and self.size(a) > 1)

    @cached_property
    def searched(self) -> tuple[int, ...]:
        """Positions of the axes in a tile's slots. Those of length 1 are left out, so they change no value."""
        return self._long_along[-3:]

    @property
    def series(self) -> int | None:
        """The position of a fourth searched axis. It is stacked, and so becomes a tile's batch."""
        return self._long_along[0] if len(self._long_along) == 4 else None

    @cached_property
    def slots(self) -> str:
        """The letters that stand in a tile's Z, Y and X; a space marks an unused one."""
        return "".join(self.axes[i] for i in self.searched).rjust(3)

    @cached_property
    def stacked(self) -> tuple[int, ...]:
        """Positions of the axes along which independent images of one channel are stacked."""
        return tuple(i for i, a in enumerate(self.axes) if i not in self.searched and a not in "CS")

    @property
    def everything(self) -> Box:
        return tuple(slice(0, n) for n in self.shape)

    def spread(self, values: Sequence[int], other: int = 0) -> tuple[int, ...]:
        """Turn values for a tile's Z, Y and X into one per image axis."""
        by_axis = dict(zip(self.searched[::-1], values[::-1], strict=False))
        return tuple(by_axis.get(i, other) for i in range(len(self.shape)))

    def margins(self, halo: Sequence[int], frames: int) -> tuple[int, ...]:
        """Per image axis, from a halo in the slots and one along the series."""
        return tuple(frames if axis == self.series else width for axis, width in enumerate(self.spread(halo)))

    def pick(self, values: Sequence[Any], unused: Any) -> tuple[Any, ...]:
        """Turn one value per image axis into values for a tile's Z, Y and X."""
        return (unused,) * (3 - len(self.searched)) + tuple(values[i] for i in self.searched)

    @cached_property
    def _order(self) -> tuple[int, ...]:
        return (*self.stacked, *(self.axes.index(a) for a in "CS" if a in self.axes), *self.searched)

    def to_tile(self, block: NDArray[Any]) -> NDArray[Any]:
        """Arrange a block of one channel as (N, samples, Z, Y, X)."""
        count = math.prod(block.shape[i] for i in self.stacked)
        return block.transpose(self._order).reshape(count, -1, *self.pick(block.shape, 1))

    def from_tile(self, data: NDArray[Any], box: Box) -> NDArray[Any]:
        shape = extent(box)
        return data.reshape([shape[i] for i in self._order]).transpose(np.argsort(self._order))

    def label(self, values: Sequence[T]) -> Iterator[tuple[str, T]]:
        """One value per axis, each with its axis's letter."""
        return zip(self.axes, values, strict=True)

    def positions_without(self, letters: str) -> list[int]:
        return [axis for axis, letter in enumerate(self.axes) if letter not in letters]

    def channel(self, index: int) -> Box:
        return tuple(slice(index, index + 1) if letter == "C" else part for letter, part in self.label(self.everything))

    def channel_of(self, box: Box) -> int:
        """The first channel in a box."""
        return box[self.axes.index("C")].start if "C" in self.axes else 0

    @property
    def _spatial(self) -> list[int]:
        return [axis for axis in self.searched if self.axes[axis] != "T"]

    def spacing_per_axis(self, spacing: Any) -> tuple[float, ...] | None:
        """One pixel size per axis. Unknown ones, and those of axes that were left out, count as the finest known."""
        if spacing is None:
            return None
        if np.ndim(spacing) != 1:
            raise TypeError(f"spacing must be a sequence with one pixel size per axis, not {spacing!r}.")
        readings = [self.positions_without(letters) for letters in ("", "S", "CS")]
        readings.append([self.axes.index(letter) for letter in self.along])
        positions = next((axes for axes in readings if len(axes) == len(spacing)), None)
        if positions is None:
            raise ValueError(f"spacing has {len(spacing)} values, but the axes are {self.axes}. Give one per axis.")
        given = zip(positions, spacing, strict=True)
        known = {axis: check_number("spacing", size) for axis, size in given if size is not None}
        if any(known.get(axis) == 0 for axis in self.searched):
            raise ValueError(f"spacing must be above 0 on the searched axes, not {tuple(spacing)}.")
        finest = min((known[axis] for axis in self._spatial if axis in known), default=1.0)
        return tuple(known.get(axis, finest) for axis in range(len(self.axes)))

    def coarseness(self, spacing: Sequence[Any] | None) -> tuple[float, ...]:
        """For a tile's Z, Y and X, the pixel size over the finest spatial one; 1 for time."""
        ratios = [1.0] * len(self.shape)
        if spacing is not None:
            for axis in self._spatial:
                ratios[axis] = spacing[axis] / min(spacing[other] for other in self._spatial)
        return self.pick(ratios, 1.0)
