"""How a denoiser, estimator or metric is described. Forms, options, recipes and contract tests derive from this."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

T = TypeVar("T")


def check_number(name: str, value: Any, *, least: float = 0.0, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if math.isfinite(value) and least <= float(value) <= most:
        return float(value)
    bounds = ""
    if most < math.inf:
        bounds = f" from {least:g} to {most:g}"
    elif least > -math.inf:
        bounds = f", {least:g} or more"
    raise ValueError(f"{name} must be a finite number{bounds}, not {value}.")


def figure(value: float) -> str:
    """A number for a sentence: three digits, and no exponent unless it is very large or small."""
    return f"{float(f'{value:.3g}'):g}"


def duration(seconds: float) -> str:
    if seconds < 1:
        return "under 1 s"
    if seconds < 90:
        return f"about {seconds:.0f} s"
    minutes = seconds / 60
    if minutes < 90:
        return f"about {minutes:.0f} min"
    return f"about {minutes / 60:.0f} h"


def suggest(word: Any, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    known, word = list(known), str(word).lower()
    choices = f"Choose from: {', '.join(known) or 'none'}."
    beginnings = [name for name in known if word.startswith(name)]
    close = beginnings[-1:] or difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]!r}? {choices}" if close else choices


def look_up(table: Mapping[str, T], name: Any, what: str) -> T:
    if not isinstance(name, str) or name not in table:
        shown = repr(name) if isinstance(name, str) else f"of type {type(name).__name__}"
        raise ValueError(f"Unknown {what} {shown}. {suggest(name, table)}")
    return table[name]


@dataclass(frozen=True)
class Parameter:
    """One setting of a method. Left out, or ``None``, it is chosen automatically.

    The kind "width" is an odd number of pixels, or one per searched axis, and "weights" maps names to numbers.
    """

    name: str
    kind: Literal["width", "int", "float", "bool", "choice", "weights"]
    description: str
    minimum: float = 0.0
    maximum: float = math.inf
    choices: tuple[str, ...] = ()
    example: Any = None  # a sensible value for an 8-bit image: where a form starts once the user takes over
    infinite: bool = False  # math.inf is allowed
    absolute: bool = False  # it fixes the amount of smoothing: given it, the method works on the pixel values

    def check(self, value: Any) -> Any:
        """The value as plain Python, or an error that says what is allowed."""
        if self.kind == "bool":
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{self.name} must be True or False, not {value!r}.")
            return bool(value)
        if self.kind == "choice":
            return look_up({choice: choice for choice in self.choices}, value, self.name)
        if self.kind == "weights":
            return self._check_weights(value)
        if self.kind == "width" and np.ndim(value) == 1:
            return tuple(self._check_number(v) for v in value)
        return self._check_number(value)

    def _check_weights(self, value: Any) -> dict[str, float]:
        if not isinstance(value, Mapping):
            raise TypeError(f"{self.name} must map names to weights, such as {self.example!r}, not {value!r}.")
        names = {choice: choice for choice in self.choices}
        weights = {look_up(names, k, f"{self.name} part"): check_number(self.name, v) for k, v in value.items()}
        if not sum(weights.values()):
            raise ValueError(f"{self.name} needs a weight above 0, such as {self.example!r}.")
        return weights

    def _check_number(self, value: Any) -> float:
        if self.infinite and isinstance(value, float) and value == math.inf:
            return math.inf
        number = check_number(self.name, value, least=self.minimum, most=self.maximum)
        if self.kind == "float":
            if number == 0:
                raise ValueError(f"{self.name} must be above 0. Leave it out to have it chosen.")
            return number
        if number % 1 or (self.kind == "width" and number % 2 == 0):
            wanted = "an odd whole number" if self.kind == "width" else "a whole number"
            raise ValueError(f"{self.name} must be {wanted}, not {value}.")
        return int(number)


@dataclass(frozen=True)
class Description:
    name: str
    title: str
    description: str = field(repr=False)
    citation: str = field(repr=False)


def by_name(*items: Any) -> dict[str, Any]:
    return {item.name: item for item in items}
