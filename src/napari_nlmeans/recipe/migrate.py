"""Bringing a recipe of an older format up to the present one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from ..core import ChannelNoise, NoiseModel, methods
from ..core.workbench import NoiseRequest
from .contents import Contents

R = TypeVar("R", bound=Contents)
_NOW_THE_NETWORK = ("quarter_scale", "blur_1", "blur_2", "blur_4")  # parts of the blend of `auto`


def _with_present_parts(choices: Any) -> Any:
    """What is mangled is left for the checks to name."""
    blend = choices.get("blend") if isinstance(choices, Mapping) else None
    if not isinstance(blend, Mapping) or not all(isinstance(share, int | float) for share in blend.values()):
        return choices
    shares: dict[str, float] = {}
    for old, share in blend.items():
        part = "learned" if old in _NOW_THE_NETWORK else old
        shares[part] = round(shares.get(part, 0) + share, 12)
    return {**choices, "blend": shares}


def _without_objects(tuned: Any) -> Any:
    return {name: value for name, value in tuned.items() if name != "objects"} if isinstance(tuned, Mapping) else tuned


def from_format_2(entries: dict[str, Any]) -> dict[str, Any]:
    """Up to format 2, `auto` had blurs where it now has the network, and tuned thresholds for faint objects."""
    if entries["method"] != "auto":
        return entries
    entries = {**entries, "parameters": _with_present_parts(entries.get("parameters", {}))}
    if isinstance(entries.get("tuned"), list | tuple):
        entries["tuned"] = [_with_present_parts(_without_objects(choices)) for choices in entries["tuned"]]
    return entries


def from_format_1(recipe: R) -> R:
    """Format 1 stored only what was found. What was asked is told from that, and a map gets its plane's shape."""
    models = list(recipe.noise or ())
    if not models:
        return recipe
    if methods()[recipe.method].absolute(recipe.parameters):  # of any model, such a run used only the sigma
        models = [NoiseModel(sigma=model.sigma) for model in models]
    lengths = dict(zip(recipe.axes or "", recipe.shape or (), strict=False))
    if "Y" in lengths and "X" in lengths:
        plane_shape = (lengths["Y"], lengths["X"])
        models = [replace(model, plane_shape=plane_shape) if model.level_map else model for model in models]
    noise = ChannelNoise(models)
    return replace(recipe, noise=noise, noise_request=NoiseRequest.like(noise))
