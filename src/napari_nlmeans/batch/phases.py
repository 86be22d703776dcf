"""The parts of a complex image as that image, and back. A phase may be in any units."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import io
from ..core.arrays.axes import plane_of
from ..core.arrays.boxes import Box, grow, inside
from ..core.arrays.complex_parts import complex_type
from ..core.arrays.reading import convert, working_type
from ..io.arrays import Combined, LazyArray, chunks_of, stream

Values = NDArray[Any]
_FULL_TURNS = (2 * math.pi, 2e3 * math.pi, 360, 1, 2, *(2**bits for bits in (8, 12, 13, 16)))
_NEARLY_FULL = 0.95  # of a turn, which the values of a phase that wraps must span
_JUMP = 0.75  # of the span of values: neighbours that differ by more lie across a wrap
_WINDOW = 5  # pixels on a side
_COHERENT = 0.5  # the length of the mean step there. Random ones give about 0.2, and exceed this once in 500 times.


@dataclass(frozen=True)
class Turn:
    """The values of a phase lie from ``start`` to ``start + length``."""

    start: float
    length: float

    def radians(self, phase: Values) -> Values:
        return phase * (2 * math.pi / self.length)

    def phase(self, values: Values, dtype: np.dtype[Any]) -> Values:
        phase = np.angle(values).astype(np.float64) * (self.length / (2 * math.pi))
        if dtype.kind != "f":
            phase = np.rint(phase)  # first, or the top of the turn would round to a value outside it
        return (phase - self.start) % self.length + self.start

    def shortest(self, difference: Values) -> Values:
        return (difference + self.length / 2) % self.length - self.length / 2


def turn_of(phase: io.Record, check: Callable[[], object]) -> Turn | None:
    """None if it does not wrap and is not plainly in radians. It is then an image like any other."""
    low, high, largest_jump = math.inf, -math.inf, 0.0
    for _, block in stream(phase.array, np.float64, chunks_of(phase.array)):
        check()
        block = np.where(np.isfinite(block), block, np.nan)
        low, high = np.fmin.reduce(block, None, initial=low), np.fmax.reduce(block, None, initial=high)
        for axis in range(block.ndim):
            largest_jump = np.fmax.reduce(np.abs(np.diff(block, axis=axis)), None, initial=largest_jump)
    span, is_whole = float(high - low), phase.dtype.kind != "f"
    if not span > 0:
        return None
    if largest_jump > _JUMP * span:
        usual = [length for length in _FULL_TURNS if _NEARLY_FULL * length <= span <= 1.001 * length]
        if usual or span > 2 * math.pi:
            return _covering(float(low), span, usual[0] if usual else span + is_whole)
    in_radians = not is_whole and span <= 2 * math.pi and max(abs(low), abs(high)) <= 2 * math.pi
    return _covering(float(low), span, 2 * math.pi) if in_radians else None


def _covering(low: float, span: float, length: float) -> Turn:
    """Centred on 0 or starting there, if the values allow."""
    slack = 1e-3 * length
    fitting = (start for start in (-length / 2, 0.0) if start - slack <= low and low + span <= start + length + slack)
    return Turn(next(fitting, low), length)


def _polar(turn: Turn, magnitude: Values, phase: Values) -> Values:
    return magnitude * np.exp(1j * turn.radians(phase))


def _on_a_circle(turn: Turn, phase: Values) -> Values:
    """Its radius is such that the noise along it is in the phase's own units."""
    return turn.length / (2 * math.pi) * np.exp(1j * turn.radians(phase))


class _Coherent(LazyArray):
    """Where a phase has a signal: its steps from pixel to pixel agree. In air it is random, and tells of no noise."""

    def __init__(self, phase: io.Record, turn: Turn) -> None:
        super().__init__(phase.shape, bool)
        self._phase, self._turn = phase.array, turn
        self._plane = [phase.axes.index(letter) for letter in plane_of(phase.shape, phase.axes)]

    def _read(self, box: Box) -> Any:
        from scipy.ndimage import uniform_filter

        outer = grow(box, [_WINDOW * (axis in self._plane) for axis in range(self.ndim)], self.shape)
        radians = self._turn.radians(np.nan_to_num(np.asarray(self._phase[outer], np.float64), posinf=0, neginf=0))
        steps = np.exp(1j * (radians - np.roll(radians, 1, self._plane[-1])))
        return (np.abs(uniform_filter(steps, _WINDOW, axes=self._plane)) > _COHERENT)[inside(box, outer)]


def _cartesian(real: Values, imaginary: Values) -> Values:
    return real + 1j * imaginary


@dataclass(frozen=True)
class Whole:
    """The complex image that a record is one part of."""

    array: Any
    record: io.Record
    remark: str
    turn: Turn | None = None  # if the record is the phase
    measured_in: Any = None  # a mask for the noise fit

    def part_of(self, denoised: Any, dtype: np.dtype[Any]) -> Any:
        """The record's part of a result. What was left as it was, such as under a mask, keeps its very value."""

        def part(result: Values, before: Values, own: Values) -> Values:
            if self.turn is not None:
                values = self.turn.phase(result, dtype)
            else:
                values = {"real": np.real, "imaginary": np.imag}.get(self.record.part or "", np.abs)(result)
            return convert(np.where((result == before) | ~np.isfinite(before), own, values), dtype)

        return Combined(part, [denoised, self.array, self.record.array], dtype)


def whole_of(record: io.Record, partner: io.Record | None, check: Callable[[], object]) -> Whole | None:
    """None for an image that is denoised as it is."""
    parts = {each.part: each for each in (record, partner) if each is not None}
    dtype = complex_type(np.result_type(*(working_type(each.dtype) for each in parts.values())))
    remark = f"It was denoised together with its {partner.part} image." if partner else ""
    if set(parts) == {"real", "imaginary"}:
        return Whole(Combined(_cartesian, [parts["real"].array, parts["imaginary"].array], dtype), record, remark)
    if "phase" not in parts or (turn := turn_of(parts["phase"], check)) is None:
        return None
    if partner is None:
        circle = Combined(partial(_on_a_circle, turn), [record.array], dtype)
        remark = "This phase has no magnitude, and was filtered on the unit circle."
        return Whole(circle, record, remark, turn, _Coherent(record, turn))
    array = Combined(partial(_polar, turn), [parts["magnitude"].array, parts["phase"].array], dtype)
    return Whole(array, record, remark, turn if record.part == "phase" else None)
