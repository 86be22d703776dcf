"""What makes a denoiser: its description, how its filter is built, and how it is tuned."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ..description import Description, Parameter, check_number, figure, suggest
from ..filters.tile import Filter
from .parts.context import Context
from .tuning import Trial

# Tuned values beside a method's parameters.
AMOUNT = "amount"  # a factor on the strength

_EFFORT_WORDS = {"lean": "comparing fewer patches to save time", "full": "comparing many patches"}
_PART_WORDS = {
    "collaborative": "similar patches at full size",
    "half_scale": "similar patches at half size",
    "learned": "the network",
    "raw": "the image as it was",
    "movie": "what the frames share",
    "movie_nlm": "what the frames share with similar patches averaged",
    "movie_blur": "what the frames share with a blur",
    "series": "what the volumes share",
    "series_nlm": "what the volumes share with similar patches averaged",
    "series_blur": "what the volumes share with a blur",
}


@dataclass(frozen=True)
class Method(Description):
    """A denoiser. ``build(context, **parameters)`` gives its filter; parameters that nobody set arrive as ``None``."""

    parameters: Mapping[str, Parameter] = field(repr=False)
    build: Callable[..., Filter] = field(repr=False)
    family: Literal["auto", "nlm", "learned", "baseline"] = "nlm"
    max_axes: int = 3  # how many axes it can search
    symmetric: bool = True  # flipping or transposing the image does the same to the result
    # Chooses on a sample of the data: (trial, **parameters) -> values for those left out, and perhaps an AMOUNT. It is
    # skipped when the caller gave `sigma`, so that a pixel then depends on nothing but its surroundings, unless the
    # noise's size alone cannot set the method (`always_tuned`).
    tune: Callable[..., dict[str, Any]] | None = field(default=None, repr=False)
    always_tuned: bool = False
    uses_network: bool = False  # so recipes name its weights
    # Whether, with these parameters, what stands out in the raw data is given back; see `parts/giving_back.py`.
    gives_back: Callable[[Mapping[str, Any]], bool] = field(default=lambda _: False, repr=False)
    needs_noise: bool = True  # False if, in a plane, it does without a fit
    action: str = ""  # what it does, for a summary, if its name does not say

    def check(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters that are set, checked."""
        checked = {}
        for name, value in given.items():
            if name not in self.parameters:
                raise TypeError(f"The method {self.name!r} has no parameter {name!r}. {suggest(name, self.parameters)}")
            if value is not None:
                checked[name] = self.parameters[name].check(value)
        return checked

    def check_widths(self, checked: Mapping[str, Any], along: str) -> None:
        for name, value in checked.items():
            if isinstance(value, tuple) and len(value) != len(along):
                raise ValueError(f"{name} has {len(value)} widths, but the searched axes are {along}. Give one each.")

    def check_tuned(self, chosen: Mapping[str, Any], along: str) -> dict[str, Any]:
        checked = self.check({name: value for name, value in chosen.items() if name != AMOUNT})
        self.check_widths(checked, along)
        if AMOUNT in chosen:
            checked[AMOUNT] = check_number(AMOUNT, chosen[AMOUNT], least=0.01, most=100)
        return checked

    def absolute(self, parameters: Mapping[str, Any]) -> str | None:
        """The parameter among these that fixes the amount of smoothing, if any."""
        fixing = [name for name, parameter in self.parameters.items() if parameter.absolute]
        return next((name for name in fixing if parameters.get(name) is not None), None)

    def explain(self, parameters: Mapping[str, Any], *, tuned: bool) -> str:
        """The method and its parameters, as part of a sentence."""
        words = self.action or f"filtered with the method '{self.title}'"
        names = sorted(parameters, key=lambda name: name == "effort")  # the least telling goes last
        shown = [_in_words(name, parameters[name]) for name in names]
        if shown:
            words += f" ({'; '.join(shown)})"
        if tuned:
            words += ", which left the least estimated error on a sample of the data"
        return words

    def filter(self, context: Context, parameters: Mapping[str, Any]) -> Filter:
        values = self._completed(parameters)
        amount = values.pop(AMOUNT, None) or 1
        return self.build(replace(context, strength=context.strength * amount), **values)

    def tuned(self, trial: Trial, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return self.tune(trial, **self._completed(parameters)) if self.tune else {}

    def _completed(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return {**dict.fromkeys(self.parameters), **parameters}


def _in_words(name: str, value: Any) -> str:
    if isinstance(value, Mapping):
        total = sum(value.values())
        largest_first = sorted(value, key=lambda part: -value[part])
        return ", ".join(f"{value[part] / total:.0%} {_PART_WORDS.get(part, part)}" for part in largest_first)
    if name == AMOUNT:
        return "the usual smoothing" if value == 1 else f"{figure(value)} times the usual smoothing"
    if name == "effort":
        return _EFFORT_WORDS[value]
    return f"{name.replace('_', ' ')} {figure(value) if isinstance(value, float) else value}"


def best_amount(*amounts: float) -> Callable[..., dict[str, Any]]:
    """A `Method.tune` that picks one of these factors on the strength."""

    def tune(trial: Trial, **given: Any) -> dict[str, Any]:
        return trial.best([{AMOUNT: amount} for amount in amounts], given)

    return tune
