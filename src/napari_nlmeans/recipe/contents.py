"""What a recipe holds: the settings of a run, and what was fitted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._version import __version__
from ..core import ChannelNoise
from ..core.workbench import NoiseRequest, Plan, Settings

# The fields that are arguments of `Settings`, under the same name.
_SETTINGS = (
    "method",
    "axes",
    "along",
    "spacing",
    "strength",
    "dtype",
    "parameters",
    "alpha",
    "preserve",
    "keep_stripes",
    "modality",
)


@dataclass(frozen=True)
class Contents:
    """The fields of a `Recipe`, which describes them. New ones go last, since callers may give them by position."""

    method: str = "auto"
    shape: tuple[int, ...] | None = None
    axes: str | None = None
    along: str | None = None
    spacing: tuple[float | None, ...] | None = None
    strength: float = 1.0
    dtype: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    tuned: tuple[Mapping[str, Any], ...] | None = None
    noise: ChannelNoise | None = None
    alpha: bool = False
    used_mask: bool = False
    used_sigma_map: bool = False
    version: str = __version__
    noise_request: NoiseRequest | None = None
    keep_stripes: bool = False
    modality: str | None = None
    used_camera_maps: bool = False
    preserve: float | None = None
    spacing_unit: str | None = None

    def settings(self) -> Settings:
        """What was asked, checked."""
        return Settings(noise=self.noise_request, **{name: getattr(self, name) for name in _SETTINGS})


def has_camera_maps(noise: Any) -> bool:
    return isinstance(noise, ChannelNoise) and any(model.camera is not None for model in noise)


def without_camera_maps(noise: ChannelNoise | None) -> ChannelNoise | None:
    """The maps of a sensor take tens of megabytes, and a recipe goes into every result and onto command lines."""
    if noise is None:
        return None
    return ChannelNoise(replace(model, camera=None) for model in noise)


def fields_of(plan: Plan) -> dict[str, Any]:
    """The fields of a plan's recipe."""
    return {
        **{name: getattr(plan.settings, name) for name in _SETTINGS},
        "dtype": plan.dtype.name,
        "shape": plan.layout.shape,
        "noise_request": plan.settings.request,
        "noise": without_camera_maps(plan.noise),
        "tuned": tuple(dict(choices) for choices in plan.tuned),
        "used_mask": plan.mask is not None,
        "used_sigma_map": plan.sigma_map is not None,
        "used_camera_maps": has_camera_maps(plan.noise),
    }
