"""How a recipe fits an image, its own or another. Python, the command line and the panels all ask here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import ChannelNoise, NoiseModel
from ..core.arrays.axes import Layout, is_auto, label_axes, plane_of
from ..core.fields import names_of
from ..core.messages import InputError
from ..core.workbench import Fitted, Settings
from ..io import units
from .contents import Contents, has_camera_maps
from .stored import trend_axis

_REFIT = "fit the noise again ({controls.refit})."
_MOST_ZOOM = 30  # between two pixel sizes; beyond it, they are more likely in different units


def _letters(along: str | None) -> str | None:
    return None if is_auto(along) else along


@dataclass(frozen=True)
class Subject:
    """An image, and what its file or layer says about it. A bare array says nothing."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str | None = None
    spacing: tuple[float | None, ...] | None = None
    alpha: bool | None = None
    modality: str | None = None
    unit: str | None = None  # of the lengths in spacing


@dataclass(frozen=True)
class PixelSize:
    """The finest pixel size among the searched axes, which `preserve` is counted in."""

    length: float
    unit: str | None = None

    @classmethod
    def of(
        cls, axes: str | None, along: str | None, spacing: Sequence[float | None] | None, unit: str | None = None
    ) -> PixelSize | None:
        """None if it is unknown. A size of 1 without a unit is what an uncalibrated image has."""
        searched = set((_letters(along) or "YX").upper()) & set("ZYX")
        by_axis = zip(axes or "", () if spacing is None else spacing, strict=False)
        sizes = [float(size) for letter, size in by_axis if size and letter in searched]
        if not sizes or (unit is None and min(sizes) == 1):
            return None
        return cls(min(sizes), unit)

    def over(self, other: PixelSize) -> float:
        """How many of the other's pixels this one spans. Without a unit, it is taken to have the other's."""
        ratio = units.convert(self.length, self.unit, other.unit) / other.length
        return 1.0 if math.isclose(ratio, 1, rel_tol=1e-4) else ratio  # files round their sizes

    def times(self, pixels: float) -> str:
        length = f"{pixels * self.length:.3g}"
        return f"{length} {units.symbol(self.unit)}" if self.unit else length


def _same_letters(recipe: Contents, subject: Subject) -> bool:
    """Whether each letter has the length that it had, in any order: napari shows a NIfTI's XYZ as ZYX."""
    if subject.axes is None or "Q" in subject.axes:
        return False
    stored = dict(zip(recipe.axes or "", recipe.shape or (), strict=False))
    return stored == dict(zip(subject.axes, subject.shape, strict=True))


def is_repeat(recipe: Contents, subject: Subject) -> bool:
    """Whether the image could be the one that the recipe was made on."""
    return recipe.shape == subject.shape or _same_letters(recipe, subject)


def _axes_can_fit(recipe: Contents, shape: tuple[int, ...]) -> bool:
    """As many axes, and colour is not mistaken for a stack or the other way round."""
    if recipe.axes is None or len(recipe.axes) != len(shape):
        return False
    if recipe.shape is None or recipe.shape[-1] == shape[-1] or recipe.axes.endswith("C"):
        return True
    return recipe.axes.endswith("S") == label_axes(shape).endswith("S")


def axes_for(recipe: Contents, subject: Subject, along: str | None = None) -> str:
    """The image's own letters, unless they are missing or will not do, or the user renamed them on this very image."""
    own = subject.axes
    if own is not None:
        searched = set((_letters(along or recipe.along) or "").upper())
        will_do = "Q" not in own and searched <= set(own)
        was_renamed = recipe.shape == subject.shape and not _same_letters(recipe, subject)
        if will_do and not was_renamed:
            return own
    if recipe.axes and _axes_can_fit(recipe, subject.shape):
        return recipe.axes
    if own is None and "C" in (recipe.axes or "") and len(subject.shape) > 2:
        raise ValueError(
            f"The recipe is for the axes {recipe.axes}, which do not fit the shape {subject.shape}. "
            "Name the image's axes."
        )
    return own or label_axes(subject.shape)


def dtype_for(recipe: Contents, subject: Subject, *, refit: bool) -> np.dtype[Any] | None:
    """The recipe's type, if it has one. A type that suited the first image must not clip another's values."""
    if recipe.dtype is None or (np.dtype(recipe.dtype).kind == "c") != (subject.dtype.kind == "c"):
        return None
    stored = np.dtype(recipe.dtype)
    is_other_image = refit or recipe.shape not in (None, subject.shape)
    would_clip = stored.kind in "iu" and not np.can_cast(subject.dtype, stored)
    return subject.dtype.newbyteorder("=") if is_other_image and would_clip else stored


def _stored_spacing(recipe: Contents, axes: str) -> tuple[float | None, ...] | None:
    if recipe.spacing is None or recipe.axes is None or recipe.axes == axes:
        return recipe.spacing
    by_letter = dict(zip(recipe.axes, recipe.spacing, strict=False))
    return tuple(by_letter.get(letter) for letter in axes)


def stored_pixel_size(recipe: Contents) -> PixelSize | None:
    return PixelSize.of(recipe.axes, recipe.along, recipe.spacing, recipe.spacing_unit)


def unit_to_store(settings: Settings, subject: Subject) -> str | None:
    """The image's unit, if a width depends on it and the run went by the image's own pixel size."""
    if not settings.preserve:
        return None
    used = PixelSize.of(settings.axes, settings.along, settings.spacing, subject.unit)
    own = PixelSize.of(settings.axes, settings.along, subject.spacing, subject.unit)
    return subject.unit if used and own and used.over(own) == 1 else None


def _has_other_pixels(recipe: Contents, subject: Subject, axes: str) -> bool:
    """Whether an image is surely not the recipe's own, though it may have its shape: another objective, say."""
    stored, own = stored_pixel_size(recipe), PixelSize.of(axes, recipe.along, subject.spacing, subject.unit)
    return bool(stored and own and stored.unit and own.unit and stored.over(own) != 1)


def _same_width(recipe: Contents, size: PixelSize | None) -> float | None:
    """The recipe's physical width in pixels of this size, or as many pixels if either size is unknown."""
    stored = stored_pixel_size(recipe)
    if not (recipe.preserve and stored and size):
        return recipe.preserve
    zoom = stored.over(size)
    if not (stored.unit and size.unit) and not 1 / _MOST_ZOOM < zoom < _MOST_ZOOM:
        raise InputError(
            "The recipe's pixel size, {stored}, and the image's, {own}, seem to be in different units. Give the width "
            "to preserve in this image's pixels ({controls.preserve}).",
            stored=stored.times(1),
            own=size.times(1),
        )
    return recipe.preserve * zoom


def _takes_own_spacing(recipe: Contents, subject: Subject, axes: str, *, refit: bool) -> bool:
    is_other_image = refit or not is_repeat(recipe, subject) or _has_other_pixels(recipe, subject, axes)
    return is_other_image and subject.spacing is not None


def preserve_for(recipe: Contents, subject: Subject, axes: str, along: str | None, *, refit: bool) -> float | None:
    """The recipe's width, in the image's pixels."""
    if _takes_own_spacing(recipe, subject, axes, refit=refit):
        return _same_width(recipe, PixelSize.of(axes, along, subject.spacing, subject.unit))
    return _same_width(recipe, PixelSize.of(axes, along, _stored_spacing(recipe, axes), recipe.spacing_unit))


def _turned(model: NoiseModel, old: str, new: str) -> NoiseModel:
    """A model for the same axes in another order."""
    letters = old.replace("C", "")
    if sorted(letters) != sorted(new.replace("C", "")):
        return model
    trends = [trend for trend in model.trends if -trend.axis <= len(letters)]
    return replace(model, trends=tuple(replace(trend, axis=trend_axis(trend.axis, old, new)) for trend in trends))


def _for_other_planes(model: NoiseModel) -> NoiseModel:
    """Without the places that a fit found. Its law, spectrum, fill values and saturation hold for any crop.

    A map that was asked for has a ``plane_shape`` and is refused later. One that was written by hand is not ``uneven``.
    """
    if model.uneven and not model.plane_shape:
        model = replace(model, level_map=(), uneven=0.0)
    return replace(model, defects=None)


def _has_other_planes(recipe: Contents, lengths: Mapping[str, int]) -> bool:
    stored = dict(zip(recipe.axes or "", recipe.shape or (), strict=False))
    return bool(stored) and any(stored.get(letter) != lengths.get(letter) for letter in "YX")


def _stored_noise(recipe: Contents, axes: str, lengths: Mapping[str, int]) -> ChannelNoise | None:
    channels = lengths.get("C", 1)
    if recipe.used_sigma_map:
        raise InputError(
            "The recipe was made with a sigma map, which it does not store. Give it as {controls.sigma}, or " + _REFIT
        )
    if recipe.used_camera_maps:
        raise InputError(
            "The recipe was made with a camera's maps, which it does not store. Give them again ({controls.camera}), "
            "or " + _REFIT
        )
    if not recipe.noise:
        return None
    if len(recipe.noise) != channels:
        raise InputError(
            "The recipe holds the noise of {stored} channel(s), but the image has {own}. Check its axes, or " + _REFIT,
            stored=len(recipe.noise),
            own=channels,
        )
    models = map(_for_other_planes, recipe.noise) if _has_other_planes(recipe, lengths) else recipe.noise
    parts = "S" * recipe.is_complex
    return ChannelNoise(_turned(model, (recipe.axes or axes) + parts, axes + parts) for model in models)


def _same_plane(along: str, shape: Sequence[int], axes: str) -> str:
    """A recipe that went plane by plane does so again, also from an XY scan to an XZ scan and back."""
    own = plane_of(shape, axes)
    return own if len(own) == len(along) == 2 else along


def overridden(recipe: Contents, **overrides: Any) -> tuple[Contents, Settings]:
    """The recipe's settings with other arguments of `denoise`, and as much of the recipe as still holds beside them."""
    stored = recipe.settings()
    about_method = {name: value for name, value in overrides.items() if name not in names_of(Settings)}
    about_method |= {"method": overrides.get("method"), "parameters": overrides.get("parameters")}
    fixed_by = replace(stored, strength=1.0, noise=None, hot_pixels=None).changed(**about_method).fixed_by
    if bool(fixed_by) != bool(stored.fixed_by):  # all of these mean other things with and without h
        recipe = replace(recipe, noise=None, tuned=None, strength=1.0, noise_request=None)
        recipe = replace(recipe, used_sigma_map=False, used_camera_maps=False, hot_pixels=None)
    return recipe, recipe.settings().changed(**overrides)


def adapt(recipe: Contents, subject: Subject, *, refit: bool, **overrides: Any) -> tuple[Settings, Fitted]:
    """The job for an image. ``overrides`` are arguments of `denoise`, and win; ``mask=False`` goes without a mask."""
    overrides = {
        name: value for name, value in overrides.items() if value is not None or name not in names_of(Settings)
    }
    if overrides.get("mask") is False:
        del overrides["mask"]
    elif recipe.used_mask and not refit and "mask" not in overrides:
        raise InputError(
            "The recipe was made with a mask, which it does not store. Give the mask again, or go without "
            "({controls.no_mask})."
        )
    recipe, settings = overridden(recipe, **overrides)

    axes = label_axes(subject.shape, overrides.get("axes") or axes_for(recipe, subject, settings.along))
    lengths = dict(zip(axes, subject.shape, strict=True))
    from_image: dict[str, Any] = {
        "spacing": _stored_spacing(recipe, axes),
        "dtype": dtype_for(recipe, subject, refit=refit),
        "alpha": recipe.alpha and lengths.get("S") in (2, 4),
    }
    if recipe.shape and recipe.axes and recipe.along == plane_of(recipe.shape, recipe.axes):
        from_image["along"] = _same_plane(recipe.along, subject.shape, axes)
    if _takes_own_spacing(recipe, subject, axes, refit=refit):
        from_image["spacing"] = subject.spacing
    if refit or not is_repeat(recipe, subject):
        own = {"alpha": subject.alpha, "modality": subject.modality}
        from_image |= {name: value for name, value in own.items() if value is not None}
    if recipe.preserve and "preserve" not in overrides:
        if "spacing" in overrides:
            spacing = Layout.of(subject.shape, axes, _letters(settings.along)).spacing_per_axis(overrides["spacing"])
            from_image["preserve"] = _same_width(recipe, PixelSize.of(axes, settings.along, spacing))
        else:
            from_image["preserve"] = preserve_for(recipe, subject, axes, settings.along, refit=refit)
    settings = replace(settings, axes=axes, **{name: from_image[name] for name in from_image if name not in overrides})
    if refit:
        return settings, Fitted()

    channels = lengths.get("C", 1)
    noise_is_told = "sigma" in overrides or "noise" in overrides
    camera_is_back = recipe.used_camera_maps and has_camera_maps(settings.noise)
    same_noise = not noise_is_told or recipe.used_sigma_map or camera_is_back
    same_search = (settings.method, settings.along) == (recipe.method, recipe.along)
    tuning_holds = same_noise and same_search and len(recipe.tuned or ()) == channels
    return settings, Fitted(
        noise=None if noise_is_told else _stored_noise(recipe, axes, lengths),
        tuned=recipe.tuned if tuning_holds else None,
    )
