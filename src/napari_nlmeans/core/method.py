"""How a denoiser, estimator or metric is described. Forms, options, recipes and contract tests derive from this."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from .arrays import check_number
from .tile import Filter, Triple, triple

if TYPE_CHECKING:
    from .tuning import Trial

T = TypeVar("T")


def suggest(word: Any, known: Iterable[str]) -> str:
    known = list(known)
    word = str(word).lower()
    close = [name for name in known if word.startswith(name)][-1:] or difflib.get_close_matches(word, known, 1)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Choose from: {', '.join(known) or 'none'}."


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
    absolute: bool = False  # it fixes the amount of smoothing: given it, the method works on the plain pixel values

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
            raise ValueError(
                f"{self.name} must be {'an odd' if self.kind == 'width' else 'a'} whole number, not {value}."
            )
        return int(number)


@dataclass(frozen=True)
class Context:
    """What a method knows about the job when it fixes its settings."""

    slots: str = " YX"  # the letters of a tile's Z, Y and X; a space marks an unused one
    along: str = "YX"
    coarseness: tuple[float, ...] = (1.0, 1.0, 1.0)  # each slot's pixel size over the finest spatial one
    strength: float = 1.0
    samples: int = 1
    sigma: float = 1.0  # of the noise in a tile: 1, except on plain pixel values, where it is 0 if nobody gave it

    @property
    def ndim(self) -> int:
        return len(self.slots.strip())

    @property
    def space(self) -> int:
        """The number of searched axes that are not time."""
        return max(self.ndim - ("T" in self.slots), 1)

    @property
    def over_time(self) -> bool:
        """Whether time is searched beside space."""
        return "T" in self.slots and self.ndim > 1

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
        return tuple(
            0.0 if a == " " else in_time if a == "T" and in_time is not None and self.over_time else length / ratio
            for a, ratio in zip(self.slots, self.coarseness, strict=True)
        )

    def radii(self, size: int | Sequence[int] | None, default: int, in_time: int, *, window: bool = False) -> Triple:
        """Radii from a "width" parameter, or else from default widths. A window reaches at least the next pixel."""
        if isinstance(size, Sequence):
            return triple([0 if a == " " else size[self.along.index(a)] // 2 for a in self.slots])
        lengths = self.lengths((size or default) // 2, None if size else in_time // 2)
        return triple([max(int(r + 0.5), int(window and r > 0)) for r in lengths])

    def in_space(self, size: int, in_time: int, *, window: bool = False) -> int | tuple[int, ...]:
        """The value of a "width" parameter that has this size in space, and another in time."""
        if not self.over_time:
            return size
        radii = dict(zip(self.slots, self.radii(None, size, in_time, window=window), strict=True))
        return tuple(2 * radii.get(letter, 0) + 1 for letter in self.along)

    def widths(self, sigma: float) -> tuple[float, ...]:
        """A Gaussian's standard deviation per slot, to divide by."""
        return tuple(s or math.inf for s in self.lengths(sigma))


@dataclass(frozen=True)
class Description:
    name: str
    title: str
    description: str = field(repr=False)
    citation: str = field(repr=False)


@dataclass(frozen=True)
class Method(Description):
    """A denoiser. ``build(context, **parameters)`` gives its filter; parameters that nobody set arrive as ``None``."""

    parameters: Mapping[str, Parameter] = field(repr=False)
    build: Callable[..., Filter] = field(repr=False)
    family: Literal["auto", "nlm", "baseline"] = "nlm"
    max_axes: int = 3  # how many axes it can search
    symmetric: bool = True  # flipping or transposing the image does the same to the result
    # Chooses on a sample of the data: (trial, **parameters) -> values for those left out and, under the name "amount",
    # a factor on the strength. It is skipped when the caller gave `sigma`, so that a pixel then depends on nothing but
    # its surroundings, unless the noise level alone cannot set the method (`always_tuned`).
    tune: Callable[..., dict[str, Any]] | None = field(default=None, repr=False)
    always_tuned: bool = False
    action: str = ""  # what it does, for a summary, if its name does not say

    def check(self, given: Mapping[str, Any], along: str) -> dict[str, Any]:
        """The parameters that are set, checked."""
        checked = {}
        for name, value in given.items():
            if name not in self.parameters:
                raise TypeError(f"The method {self.name!r} has no parameter {name!r}. {self._instead(name)}")
            if value is not None:
                checked[name] = self.parameters[name].check(value)
                if isinstance(checked[name], tuple) and len(value) != len(along):
                    raise ValueError(
                        f"{name} has {len(value)} widths, but the searched axes are {along}. Give one each."
                    )
        return checked

    def _instead(self, name: str) -> str:
        from .denoisers import methods

        if name == "patch_distance":  # scikit-image's
            return "Give search_size, which is twice that distance plus 1."
        owners = [other.name for other in methods().values() if name in other.parameters]
        return f"Choose a method that has: {', '.join(owners)}." if owners else suggest(name, self.parameters)

    def check_tuned(self, chosen: Mapping[str, Any], along: str) -> dict[str, Any]:
        amount = (
            {"amount": check_number("amount", chosen["amount"], least=0.01, most=100)} if "amount" in chosen else {}
        )
        return self.check({name: value for name, value in chosen.items() if name != "amount"}, along) | amount

    def absolute(self, parameters: Mapping[str, Any]) -> str | None:
        """The parameter among these that fixes the amount of smoothing, if any."""
        return next((name for name in parameters if self.parameters[name].absolute), None)

    def explain(self, settings: Mapping[str, Any], *, tuned: bool) -> str:
        """The method and its settings, as part of a sentence."""
        words = []
        for name, value in settings.items():
            if isinstance(value, Mapping):
                shares = sorted(value.items(), key=lambda item: -item[1])
                words.append(
                    ", ".join(f"{share / sum(value.values()):.0%} {part.replace('_', ' ')}" for part, share in shares)
                )
            else:
                words.append(f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}")
        reason = ", which left the least estimated error on a sample of the data" if tuned else ""
        return (self.action or f"filtered with {self.name}") + (f" ({', '.join(words)})" if words else "") + reason

    def filter(self, context: Context, parameters: Mapping[str, Any]) -> Filter:
        values = dict.fromkeys(self.parameters) | dict(parameters)
        return self.build(replace(context, strength=context.strength * (values.pop("amount", None) or 1)), **values)

    def tuned(self, trial: Trial, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return self.tune(trial, **(dict.fromkeys(self.parameters) | dict(parameters))) if self.tune else {}


def best_amount(*amounts: float) -> Callable[..., dict[str, Any]]:
    """A `Method.tune` that picks one of these factors on the strength."""
    return lambda trial, **given: trial.best([{"amount": amount} for amount in amounts], given)


def by_name(*items: Any) -> dict[str, Any]:
    return {item.name: item for item in items}
