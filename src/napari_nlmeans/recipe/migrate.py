"""Bringing a recipe of an older format up to the present one."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from ..core import ChannelNoise, NoiseModel, methods
from ..core.workbench import NoiseRequest
from .contents import Contents

R = TypeVar("R", bound=Contents)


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
