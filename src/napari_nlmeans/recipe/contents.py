"""What a recipe holds: the settings of a run, and what was fitted."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, field, replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator

from .._version import __version__
from ..core import ChannelNoise, NoiseModel, methods
from ..core.arrays.complex_parts import complex_type
from ..core.fields import Length, Size, Switch, checked, from_fields, names_of
from ..core.workbench import MethodName, NoiseRequest, Plan, Settings, Strength, Width, weights_name
from ..io import units


def _length_unit(name: str) -> str:
    if unit := units.for_axis(name, "X"):
        return unit
    raise ValueError(f"spacing_unit must be a unit of length, such as 'micrometer', not {name!r:.40}.")


def _dtype(name: Any) -> str:
    with contextlib.suppress(TypeError, SyntaxError):
        if np.dtype(name).kind in "iufc":
            return np.dtype(name).name
    raise ValueError(f"dtype must be an integer, float or complex type, such as 'uint16', not {name!r:.40}.")


def _with_infinity(values: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no literal for it."""
    return {name: math.inf if isinstance(value, str) and value == "inf" else value for name, value in values.items()}


def _models(given: Any) -> ChannelNoise | None:
    if not isinstance(given, list | tuple | None):
        raise TypeError(f"noise must be a list with one noise model per channel, not {given!r:.40}.")
    return ChannelNoise(from_fields(NoiseModel, model, "noise model") for model in given or ()) or None


_Parameters = Annotated[Mapping[str, Any], AfterValidator(_with_infinity)]
_Request = Annotated[NoiseRequest, BeforeValidator(lambda given: from_fields(NoiseRequest, given, "noise_request"))]


@checked
class Contents:
    """The fields of a `Recipe`, which describes them, in the order in which they are stored."""

    method: MethodName = "auto"
    shape: tuple[Length, ...] | None = None
    axes: str | None = None
    along: str | None = None
    spacing: tuple[Size | None, ...] | None = None
    _: KW_ONLY
    spacing_unit: Annotated[str, AfterValidator(_length_unit)] | None = None
    strength: Strength = 1.0
    preserve: Width = None
    dtype: Annotated[str, BeforeValidator(_dtype)] | None = None
    parameters: _Parameters = field(default_factory=dict)
    noise_request: _Request | None = None
    keep_stripes: Switch = False
    hot_pixels: Switch | None = None
    modality: str | None = None
    tuned: tuple[_Parameters, ...] | None = None
    noise: Annotated[ChannelNoise | None, PlainValidator(_models)] = None
    alpha: Switch = False
    is_complex: Switch = False
    used_mask: Switch = False
    used_sigma_map: Switch = False
    used_camera_maps: Switch = False
    version: str = __version__
    weights: str | None = None

    def settings(self) -> Settings:
        """What was asked, checked."""
        return Settings(noise=self.noise_request, **{name: getattr(self, name) for name in _SETTINGS})


# A recipe's noise is what was found, and that of the settings what was asked.
_SETTINGS = [name for name in names_of(Contents) if name in names_of(Settings) and name != "noise"]


def predates_the_network(recipe: Contents) -> bool:
    """Whether it is from a run of a method that had no network then, and has one now."""
    return recipe.weights is None and bool(recipe.tuned) and methods()[recipe.method].uses_network


def other_maker(recipe: Contents) -> str | None:
    """A sentence, if it was made by another release or with other weights. Its pixels need not come again then."""
    if recipe.version not in ("", __version__):
        maker = f"by release {recipe.version}, and this is {__version__}"
    elif recipe.weights not in (None, weights_name()):
        maker = f"with the network's weights {recipe.weights}, and these are {weights_name()}"
    elif predates_the_network(recipe):
        maker = f"before the method {recipe.method!r} had its network"
    else:
        return None
    return f"The recipe was made {maker}. The pixels may differ from those that it gave then."


def has_camera_maps(noise: Any) -> bool:
    return isinstance(noise, ChannelNoise) and any(model.camera is not None for model in noise)


def without_camera_maps(noise: ChannelNoise | None) -> ChannelNoise | None:
    """The maps of a sensor take tens of megabytes, and a recipe goes into every result and onto command lines."""
    if noise is None:
        return None
    return ChannelNoise(replace(model, camera=None) for model in noise)


def fields_of(plan: Plan) -> dict[str, Any]:
    """The fields of a plan's recipe."""
    was_fitted = plan.noise is not None and not plan.noise_is_told
    asked = {"shape": plan.layout.shape, **{name: getattr(plan.settings, name) for name in _SETTINGS}}
    if plan.settings.is_complex:  # without the axis that holds the two parts
        asked |= {name: asked[name] and asked[name][:-1] for name in ("shape", "axes", "spacing")}
        asked["dtype"] = complex_type(plan.dtype)
    return {
        **asked,
        "noise_request": plan.settings.request,
        "noise": without_camera_maps(plan.noise),
        "tuned": plan.tuned,
        "used_mask": plan.mask is not None,
        "used_sigma_map": plan.sigma_map is not None,
        "used_camera_maps": has_camera_maps(plan.noise),
        "weights": weights_name() if plan.method.uses_network or was_fitted else None,
    }
