"""One set of settings, applied to files that each bring their own axes, pixel sizes and type."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..core.arrays.axes import is_auto
from ..core.arrays.reading import check_image
from ..core.threads.control import Control
from ..core.workbench import Plan, SavedType, along_diffusion, plan_job, type_to_save
from ..io import units
from ..recipe import Recipe
from ..recipe.adapt import Subject, adapt, axes_for, dtype_for, overridden
from ..recipe.contents import other_maker
from ..recipe.schema import as_json
from . import fingerprints
from .aligning import aligned, read_one, relabelled


def _length_units(record: io.Record) -> list[str | None]:
    return [units.for_axis(unit, a) if a != "T" else None for a, unit in zip(record.axes, record.units, strict=True)]


def _common_unit(record: io.Record) -> str | None:
    return next((unit for unit in _length_units(record)[::-1] if unit), None)


def spacing_of(record: io.Record) -> tuple[float | None, ...] | None:
    """The file's pixel sizes, with all lengths in one unit."""
    lengths, common = _length_units(record), _common_unit(record)
    steps = tuple(
        step and units.convert(step, unit, common) for step, unit in zip(record.spacing, lengths, strict=True)
    )
    return steps if any(steps) else None


def _subject(record: io.Record) -> Subject:
    return Subject(
        record.shape, record.dtype, record.axes, spacing_of(record), record.alpha, record.modality, _common_unit(record)
    )


def _named_by(along: Any, axes: str) -> str:
    """If one axis has no name, and the search names one that the image lacks, they are the same."""
    if is_auto(along):
        return axes
    lacking = set("TZ") & (set(along.upper()) - set(axes)) if isinstance(along, str) else set()
    if len(lacking) != 1 or axes.count("Q") != 1 or "Q" in along.upper():
        return axes
    return axes.replace("Q", lacking.pop())


def _search_for(along: Any, axes: str) -> Any:
    """A study holds single volumes beside its series of volumes. Under "TZYX" those are searched in 3-D."""
    asks_for_series = isinstance(along, str) and sorted(along.upper()) == sorted("TZYX")
    is_one_volume = "Z" in axes and not set("TQ") & set(axes)
    return along.upper().replace("T", "") if asks_for_series and is_one_volume else along


def recipe_of(plan: Plan, record: io.Record, dtype: np.dtype[Any]) -> Recipe:
    return replace(Recipe.from_plan(plan, _subject(record)), dtype=dtype.name)


class Request:
    """Arguments of `denoise`, on top of a recipe or of the defaults. What no file could mend is refused at once."""

    def __init__(
        self, recipe: Recipe | None, refit: bool, given: Mapping[str, Any], check: Callable[[], object]
    ) -> None:
        if refit and recipe is None:
            raise ValueError("refit fits a recipe's noise model again, but there is no recipe.")
        self.recipe, self.refit = recipe or Recipe(), refit
        self.given = {name: value for name, value in given.items() if value is not None}
        self.given.update(self.given.pop("parameters", {}))
        self.measures_noise = (recipe is None or refit) and isinstance(self.given.get("noise"), str | None)
        self.files: list[Path] = []
        for name, what in (("mask", "mask"), ("sigma", "sigma map")):
            if isinstance(self.given.get(name), str | os.PathLike):
                self.files.append(Path(self.given[name]))
                self.given[name] = read_one(self.given[name], what)
            if isinstance(self.given.get(name), io.Record):
                self.files += self.given[name].files
        self._settings = overridden(self.recipe, **self.given)[1]
        if "dtype" in self.given:
            self.given["dtype"] = self._settings.dtype
        described = {name: self._describe(value, check) for name, value in sorted(self.given.items())}
        self._text = json.dumps([{**self.recipe.to_dict(), "version": None}, refit, described], default=str)

    @staticmethod
    def _describe(value: Any, check: Callable[[], object]) -> Any:
        return fingerprints.of_pixels(value, check) if getattr(value, "shape", None) else as_json(value)

    def labelled(self, record: io.Record) -> io.Record:
        """The record under the user's axes, or else those that the recipe leaves it."""
        check_image(record.array, complex_too=True)
        along = self.given.get("along")
        axes = self.given.get("axes") or _named_by(along, axes_for(self.recipe, _subject(record), along))
        if self._may_use_diffusion(record) and "axes" not in self.given:
            axes = _named_by("T", axes)
        return relabelled(record, axes)

    def _may_use_diffusion(self, record: io.Record) -> bool:
        along = self._settings.along
        return record.diffusion and (is_auto(along) or (along is None and self._settings.method == "auto"))

    @property
    def names_noise(self) -> bool:
        """Then the user takes the inputs for noisy images, whatever they look like."""
        return "noise" in self.given or "sigma" in self.given

    @property
    def may_pair(self) -> bool:
        """A noise model that was stored for a magnitude alone is not that of a complex image."""
        return self.refit or not self.recipe.noise or self.recipe.is_complex

    def saved_type(self, record: io.Record) -> SavedType:
        """The input's own type, unless the user or the recipe names another, or rounding would do harm."""
        if "dtype" in self.given:
            return SavedType(self.given["dtype"])
        stored = dtype_for(self.recipe, _subject(record), refit=self.refit)
        suited_another = self.recipe.shape is not None and (self.refit or self.recipe.shape != record.shape)
        if stored is not None and not (suited_another and stored == record.dtype):
            return SavedType(stored)
        if not self._settings.strength:
            return SavedType(record.dtype.newbyteorder("="))
        return type_to_save(record.array, record.axes, alpha=record.alpha and record.length("S") > 1)

    def digest(self, record: io.Record, check: Callable[[], object]) -> str:
        """The same for the same image and settings, wherever the file lies and whatever does the work."""
        pixels = fingerprints.of_pixels(record, check)
        text = (
            f"{self._text} {record.axes} {record.spacing} {record.dtype.name} {record.part} {record.diffusion} {pixels}"
        )
        return f"{hashlib.sha256(text.encode()).hexdigest()[:32]}-{fingerprints.of_metadata(record)[:16]}"

    def plan(
        self, record: io.Record, control: Control, dtype: np.dtype[Any] | None = None, measured_in: Any = None
    ) -> tuple[Plan, list[str]]:
        """The plan for a `labelled` record, and a sentence on each choice that the user would not expect."""
        given = {name: aligned(value, record) for name, value in self.given.items()}
        given |= {"axes": record.axes, "dtype": dtype, "diffusion": record.diffusion, "measured_in": measured_in}
        remarks = [] if self.refit else [other_maker(self.recipe)]
        if "along" in given:
            given["along"] = _search_for(given["along"], record.axes)
        is_open = self._settings.along is None and self._may_use_diffusion(record)
        if is_open and (along := along_diffusion(record.shape, record.axes)):
            given["along"] = along
            remarks.append(f"This is a diffusion series, so its volumes were denoised together, along {along}.")
        settings, fitted = adapt(self.recipe, _subject(record), refit=self.refit, **given)
        plan, choice = plan_job(record.array, settings, fitted, control)
        return plan, list(filter(None, [*remarks, choice and choice.reason]))
