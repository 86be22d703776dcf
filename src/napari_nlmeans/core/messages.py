"""Messages that name a control, which each front end has its own name for.

A message is written with a `Controls` at hand: ``f"Lower {controls.strength}."`` reads "Lower the strength." in Python
and "Lower --strength." on the command line. A value goes after a colon, as in ``{controls.along:ZYX}``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Name:
    """A control that takes a value."""

    alone: str
    with_value: str  # has {} for the value

    def __format__(self, value: str) -> str:
        return self.with_value.format(value) if value else self.alone


@dataclass(frozen=True)
class Controls:
    """One front end's words. None has a default, so that no front end can leave one out."""

    axes: Name
    along: Name
    method: Name
    preserve: Name
    sigma: str
    strength: str
    camera: str
    refit: str
    no_mask: str
    overwrite: str
    measure_noise: str  # an instruction, to begin a sentence


PYTHON = Controls(
    axes=Name("axes=", "axes='{}'"),
    along=Name("along=", "along='{}'"),
    method=Name("method=", "method='{}'"),
    preserve=Name("preserve=", "preserve={}"),
    sigma="sigma",
    strength="the strength",
    camera="noise=NoiseModel.from_camera(offset, gain, variance)",
    refit="refit=True",
    no_mask="mask=False",
    overwrite="overwrite=True",
    measure_noise="Leave sigma out, or the noise model",
)


class InputError(ValueError):
    """An error whose message names a control.

    ``template`` is for `str.format`, which gets ``controls`` and the ``facts``. It is no f-string: what a user typed
    goes in the facts, where braces mean nothing.
    """

    def __init__(self, template: str, **facts: Any) -> None:
        super().__init__(template)
        self.template, self.facts = template, facts

    def describe(self, controls: Controls = PYTHON) -> str:
        return self.template.format(controls=controls, **self.facts)

    def __str__(self) -> str:
        return self.describe()


def explain(error: BaseException, controls: Controls = PYTHON) -> str:
    """Any error as a plain sentence."""
    if isinstance(error, InputError):
        return error.describe(controls)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer threads, or write OME-Zarr."
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error) or type(error).__name__
    return f"Unexpected {type(error).__name__}: {error}"
