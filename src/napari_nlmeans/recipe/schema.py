"""The stored form of a recipe. Every later release must read what an earlier one wrote."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..core import NoiseModel
from ..core.arrays.axes import Layout, is_auto
from ..core.fields import from_fields, names_of, to_fields
from ..core.workbench import NoiseRequest
from . import migrate
from .contents import Contents, has_camera_maps, without_camera_maps

FORMAT = 3
R = TypeVar("R", bound=Contents)


def as_json(value: Any) -> Any:
    """A value as strict JSON data, which has no literal for infinity."""
    if isinstance(value, NoiseModel | NoiseRequest):
        return to_fields(value)
    if isinstance(value, Mapping):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return "inf" if isinstance(value, float) and value == math.inf else value


def encode(recipe: Contents) -> dict[str, Any]:
    if has_camera_maps(recipe.noise):
        recipe = replace(recipe, noise=without_camera_maps(recipe.noise), used_camera_maps=True)
    entries = {name: as_json(getattr(recipe, name)) for name in names_of(recipe)}
    return {"format": FORMAT, "version": recipe.version, **entries}


def _format_of(values: Any) -> int:
    if not isinstance(values, Mapping):
        raise ValueError(f"A recipe is a JSON object with the keys 'format' and 'method', not {values!r:.40}.")
    stated = values.get("format")
    if isinstance(stated, int | float) and stated > FORMAT:  # first, since a newer format may well have other keys
        raise ValueError(
            f"This recipe has format {stated}, and this release reads up to format {FORMAT}. Update napari-nlmeans."
        )
    for key in ("format", "method"):
        if values.get(key) is None:
            raise ValueError(f"This is no recipe: the key {key!r} is missing.")
    if isinstance(stated, bool) or stated not in range(1, FORMAT + 1):
        raise ValueError(f"The recipe's format must be a whole number from 1 to {FORMAT}, not {stated!r:.40}.")
    return int(values["format"])


def _checked_together(recipe: R) -> R:
    """With the entries that depend on the axes or the method in the form that those give them."""
    searched = None if is_auto(recipe.along) else recipe.along
    if recipe.axes is not None:
        layout = Layout.of(recipe.shape or (2,) * len(recipe.axes), recipe.axes, searched)
        recipe = replace(recipe, axes=layout.axes, along=recipe.along if is_auto(recipe.along) else layout.along)
    settings, along = recipe.settings(), (recipe.along if searched else None) or "YX"
    settings.chosen_method.check_widths(settings.parameters, along)
    tuned = tuple(settings.chosen_method.check_tuned(choices, along) for choices in recipe.tuned or ())
    return replace(recipe, parameters=settings.parameters, tuned=tuned or None)


def decode(cls: type[R], values: Any) -> R:
    """Only 'format' and 'method' must be there, so a recipe can be written by hand. Null stands for the default."""
    stated = _format_of(values)
    known = names_of(cls)
    entries = {key: value for key, value in values.items() if value is not None or key not in known}
    del entries["format"]
    if stated < 3:
        entries = migrate.from_format_2(entries)
    try:
        recipe = _checked_together(from_fields(cls, {"version": "", **entries}, "recipe"))
    except (TypeError, OverflowError) as error:  # in a file, a wrong type is just a wrong value
        raise ValueError(str(error)) from error
    return migrate.from_format_1(recipe) if stated == 1 else recipe


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"The recipe gives {key!r} twice. Delete one of them.")
        values[key] = value
    return values


def parse(text: str | bytes) -> Any:
    """JSON as editors save it: UTF-8, -16 or -32, with or without a byte order mark."""
    if isinstance(text, bytes):
        try:
            text = text.decode(json.detect_encoding(text))
        except UnicodeDecodeError:
            raise ValueError("A recipe is JSON text in UTF-8 or UTF-16, and this is neither.") from None
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise ValueError("The recipe is empty.")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The recipe is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except RecursionError:
        raise ValueError("The recipe is nested too deeply to be one.") from None
