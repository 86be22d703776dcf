"""What the user asked for: the one list of a job's arguments, and every check of them that needs no image."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, SkipValidation

from ..description import check_number, look_up, suggest
from ..fields import Switch, checked, names_of, within
from ..methods import methods
from ..methods.method import Method
from ..noise.kinds import Gaussian
from ..noise.model import ChannelNoise, NoiseModel, as_models
from ..noise.request import NoiseRequest

_WIDEST_PRESERVE = 100  # pixels


def _method(name: Any) -> str:
    return look_up(methods(), name, "method").name


def _sigma(sigma: Any) -> Any:
    if isinstance(sigma, NoiseModel | ChannelNoise | str):
        raise TypeError("sigma takes numbers. Pass a noise model, or the name of a kind, as noise=.")
    return check_number("sigma", sigma) if isinstance(sigma, numbers.Real) else sigma


def _noise(noise: Any) -> NoiseRequest | ChannelNoise | None:
    if noise is None or isinstance(noise, NoiseRequest):
        return noise
    return NoiseRequest(noise) if isinstance(noise, str) else as_models(noise)


def _dtype(dtype: Any) -> np.dtype[Any] | None:
    if dtype is not None and np.dtype(dtype).kind not in "iufc":
        raise TypeError(f"dtype must be an integer, float or complex type, not {np.dtype(dtype)}.")
    return None if dtype is None else np.dtype(dtype)


def _width(width: Any) -> float | None:
    """0 stands for none, since `Settings.changed` takes None for "as it was"."""
    if width is None:
        return None
    if isinstance(width, bool | np.bool_):
        raise TypeError("preserve is a width in pixels, such as 2.5: that of the narrowest objects, at half height.")
    return check_number("preserve", width, most=_WIDEST_PRESERVE) or None


# Recipes store these too.
MethodName = Annotated[str, BeforeValidator(_method)]
Strength = Annotated[float, within(0, 100)]
Width = Annotated[float | None, BeforeValidator(_width)]


@checked
class Settings:
    """The arguments of `denoise` that decide its pixels. ``parameters`` are the method's own.

    ``noise`` may be given as `denoise` takes it, and is held as a `NoiseRequest`, a `ChannelNoise` or None. ``alpha``
    says that the last colour sample is transparency, which passes through. ``modality`` is the instrument, if the file
    names it, as DICOM's code: "MR", "CT", "US"; ``diffusion`` says that its volumes are a diffusion series.
    ``measured_in`` is a mask for the noise fit and the tuning alone, where there is no ``mask``.
    ``is_complex`` is set by `planning`: the plan's last axis then holds the real and the imaginary part.
    """

    method: MethodName = "auto"
    axes: SkipValidation[str | None] = None  # this and the next three are checked against the image, in `planning`
    along: SkipValidation[str | None] = None
    spacing: SkipValidation[Sequence[float | None] | None] = None
    mask: Any = None
    sigma: Annotated[Any, BeforeValidator(_sigma)] = None
    noise: Annotated[Any, BeforeValidator(_noise)] = None
    strength: Strength = 1.0
    dtype: Annotated[Any, BeforeValidator(_dtype)] = None
    preserve: Width = None
    keep_stripes: Switch = False
    hot_pixels: Switch | None = None
    alpha: bool = False
    modality: str | None = None
    measured_in: Any = None
    diffusion: bool = False
    is_complex: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", _checked_parameters(self.chosen_method, self.parameters))
        if self.sigma is not None and self.noise is not None:
            raise ValueError(
                "sigma and noise both describe the noise. Give only one of them: sigma is for Gaussian noise, and a "
                "named kind has its level measured. In Python, noise=NoiseModel('rician', sigma) sets both."
            )
        if self.fixed_by:
            self._check_fixed_smoothing(self.fixed_by)

    def _check_fixed_smoothing(self, name: str) -> None:
        if self.strength != 1:
            raise ValueError(f"strength scales the automatic smoothing, which {name} replaces. Give only one of them.")
        if self.hot_pixels:
            raise ValueError(f"With {name} given, the pixels are filtered as they are, hot ones too. Leave {name} out.")
        asked = [self.noise] if isinstance(self.noise, NoiseRequest) else self.noise or ()
        for noise in asked:
            if noise.kind not in ("auto", Gaussian.name):
                raise ValueError(
                    f"With {name} given, the method works on the pixel values as they are, and cannot honour "
                    f"{noise.kind!r} noise. Leave {name} out and set the strength, or leave the noise out."
                )

    def changed(self, **arguments: Any) -> Settings:
        """With other arguments, by their names in `denoise`. None keeps an argument, and clears a method's parameter.

        Parameters that a new method lacks are dropped, and ``sigma`` and ``noise`` replace each other.
        """
        general = {name: arguments.pop(name, None) for name in names_of(self)}
        general = {name: value for name, value in general.items() if value is not None}
        method = look_up(methods(), general.get("method", self.method), "method")
        kept = {name: value for name, value in self.parameters.items() if name in method.parameters}
        general["parameters"] = {**kept, **general.get("parameters", {}), **arguments}
        if "sigma" in general or "noise" in general:
            general = {"sigma": None, "noise": None, **general}
        return replace(self, **general)

    @property
    def chosen_method(self) -> Method:
        return methods()[self.method]

    @property
    def fixed_by(self) -> str | None:
        """The parameter, such as ``h``, that fixes the amount of smoothing. The method then gets the pixel values."""
        return self.chosen_method.absolute(self.parameters)

    @property
    def request(self) -> NoiseRequest | None:
        """How to fit the noise of another image in the spirit of these settings. None if they say nothing about it."""
        if self.sigma is not None:
            return NoiseRequest(Gaussian.name)
        if isinstance(self.noise, ChannelNoise):
            return NoiseRequest.like(self.noise)
        return self.noise


def _checked_parameters(method: Method, given: Mapping[str, Any]) -> dict[str, Any]:
    for name in given:
        if name not in method.parameters:
            raise TypeError(f"The method {method.name!r} has no parameter {name!r}. {_instead_of(name, method)}")
    return method.check(given)


def _instead_of(name: str, method: Method) -> str:
    if name == "patch_distance":  # scikit-image's
        return "Give search_size, which is twice that distance plus 1."
    owners = [other.name for other in methods().values() if name in other.parameters]
    if owners:
        return f"Choose a method that has: {', '.join(owners)}."
    return suggest(name, method.parameters)
