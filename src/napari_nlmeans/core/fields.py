"""Frozen dataclasses whose annotations pydantic enforces, with errors in one plain sentence.

A field's type and bounds are declared once, as ``sigma: Annotated[float, within(0)]``. Checking, reading from JSON
data and writing to it all follow from that.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, dataclass_transform

import numpy as np
import pydantic
from pydantic import BeforeValidator, ValidationError, ValidationInfo

from .description import check_number, suggest

T = TypeVar("T")
_CONFIG = pydantic.ConfigDict(extra="forbid", arbitrary_types_allowed=True)
_WANTED = {  # by pydantic's name for the error
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "string_type": "text",
    "int_from_float": "a whole number",
    "tuple_type": "a sequence",
    "dict_type": "a mapping of names to values",
    "mapping_type": "a mapping of names to values",
}


def within(least: float = -math.inf, most: float = math.inf) -> BeforeValidator:
    """A finite number. Text and booleans are none, whatever they could be converted to."""

    def check(value: Any, info: ValidationInfo) -> float:
        return check_number(str(info.field_name), value, least=least, most=most)

    return BeforeValidator(check)


def _unwrapped(value: Any) -> Any:
    return bool(value) if isinstance(value, np.bool_) else value


Number = Annotated[float, within()]
Size = Annotated[float, within(0)]
Length = Annotated[int, within(1)]
Switch = Annotated[bool, pydantic.Strict(), BeforeValidator(_unwrapped)]


def _plain(error: ValidationError, names: list[str]) -> Exception:
    """The first of pydantic's complaints."""
    first = error.errors()[0]
    if first["type"] == "value_error":
        return first["ctx"]["error"]
    if first["type"] == "unexpected_keyword_argument":
        return TypeError(f"{error.title} has no field {first['loc'][0]!r}. {suggest(first['loc'][0], names)}")
    place = first["loc"][0]
    name = dict(enumerate(names)).get(place, place) if isinstance(place, int) else place
    if first["type"] in _WANTED:
        return TypeError(f"{name} must be {_WANTED[first['type']]}, not {first['input']!r:.40}.")
    return ValueError(f"{name}: {first['msg']}.")


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def checked(cls: type[T]) -> type[T]:
    """In place of ``@dataclass(frozen=True)``. Checks of several fields together go in ``__post_init__``."""
    made: Any = pydantic.dataclasses.dataclass(cls, frozen=True, config=_CONFIG)
    validate = made.__init__

    @functools.wraps(validate)
    def __init__(self: Any, /, *args: Any, **kwargs: Any) -> None:
        try:
            validate(self, *args, **kwargs)
        except ValidationError as error:
            raise _plain(error, names_of(made)) from None

    made.__init__ = __init__
    return made


def names_of(cls: Any) -> list[str]:
    return [each.name for each in dataclasses.fields(cls)]


def from_fields(cls: type[T], values: Any, what: str) -> T:
    """A checked class from its stored form. One that is already made passes through."""
    if isinstance(values, cls):
        return values
    if not isinstance(values, Mapping):
        raise TypeError(f"A {what} must be a mapping of its fields, not {values!r:.40}.")
    known = names_of(cls)
    for key in values:
        if key not in known:
            raise ValueError(f"A {what} has no field {key!r}. {suggest(key, known)}")
    return cls(**values)


def to_fields(instance: Any) -> dict[str, Any]:
    """The stored form: JSON data."""
    return pydantic.TypeAdapter(type(instance)).dump_python(instance, mode="json")
