"""What a method knows about the job when it builds its filter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...arrays.axes import Layout
from ...filters.tile import Triple, triple
from ...noise.steps.stage import Stage


def _no_steps() -> Stage:
    return Stage(None, Layout.of((2, 2), "YX"))


@dataclass(frozen=True)
class Context:
    """What a method knows about the job when it fixes its settings."""

    slots: str = " YX"  # the letters of a tile's Z, Y and X; a space marks an unused one
    along: str = "YX"
    coarseness: tuple[float, ...] = (1.0, 1.0, 1.0)  # each slot's pixel size over the finest spatial one
    strength: float = 1.0
    samples: int = 1
    sigma: float = 1.0  # of the noise in a tile: 1, or on unscaled pixel values the caller's (else 0)
    shape: Triple = (1, 1, 1)  # the whole image's lengths
    batch_frames: int = 0  # the length of the series, when four axes are searched and a tile's batch holds it
    pixels: int = 1  # of the whole job
    stage: Stage = field(default_factory=_no_steps)  # for filters that work on intensities

    @property
    def ndim(self) -> int:
        return len(self.slots.strip())

    @property
    def space(self) -> int:
        """The number of searched axes that are not time. Time counts when it is searched alone."""
        return self.ndim - 1 if self.over_time else max(self.ndim, 1)

    @property
    def over_time(self) -> bool:
        """Whether time is searched beside space."""
        return "T" in self.slots and self.ndim > 1

    @property
    def frames(self) -> int:
        """The length of the series that is searched beside space; 1 if there is none."""
        return self.shape[self.slots.index("T")] if self.over_time else max(self.batch_frames, 1)

    @property
    def spatial(self) -> tuple[bool, ...]:
        """Per slot, whether it is searched as space is. Time counts only when it is searched alone."""
        return tuple(length > 0 for length in self.lengths(1, 0.0))

    @property
    def active(self) -> tuple[int, ...]:
        """The searched axes of a tile's data."""
        return tuple(range(5 - self.ndim, 5))

    def lengths(self, length: float, in_time: float | None = None) -> tuple[float, ...]:
        """A length in the finest pixels, in each slot's own; ``in_time`` is for T when it is searched beside space."""
        lengths = []
        for letter, coarseness in zip(self.slots, self.coarseness, strict=True):
            if letter == " ":
                lengths.append(0.0)
            elif letter == "T" and self.over_time and in_time is not None:
                lengths.append(in_time)
            else:
                lengths.append(length / coarseness)
        return tuple(lengths)

    def radii(self, size: int | Sequence[int] | None, default: int, in_time: int, *, window: bool = False) -> Triple:
        """Radii from a "width" parameter, or else from default widths. A window reaches at least the next pixel."""
        if isinstance(size, Sequence):
            return triple([0 if letter == " " else size[self.along.index(letter)] // 2 for letter in self.slots])
        lengths = self.lengths(size // 2) if size else self.lengths(default // 2, in_time // 2)
        least = 1 if window else 0
        return triple([max(int(length + 0.5), least) if length > 0 else 0 for length in lengths])

    def in_space(self, size: int, in_time: int, *, window: bool = False) -> int | tuple[int, ...]:
        """The value of a "width" parameter that has this size in space, and another in time."""
        if not self.over_time:
            return size
        radii = dict(zip(self.slots, self.radii(None, size, in_time, window=window), strict=True))
        return tuple(2 * radii.get(letter, 0) + 1 for letter in self.along)

    def margin(self, radius: int) -> Triple:
        """This many pixels along every searched axis, and none along unused slots."""
        return triple([0 if letter == " " else radius for letter in self.slots])

    def widths(self, sigma: float) -> tuple[float, ...]:
        """A Gaussian's standard deviation per slot, to divide by."""
        return tuple(s or math.inf for s in self.lengths(sigma))
