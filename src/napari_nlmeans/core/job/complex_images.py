"""A complex image is denoised as two colour samples, which are matched together and have one Gaussian noise."""

from __future__ import annotations

from dataclasses import replace

from ..arrays.axes import Layout
from ..arrays.complex_parts import part_type
from ..arrays.reading import Array
from ..noise.kinds import KINDS, Gaussian
from ..noise.model import ChannelNoise
from ..noise.request import AUTO, NoiseRequest
from ..plan.settings import Settings


def settings_for_parts(settings: Settings, image: Array) -> Settings:
    """The settings for `as_parts(image)`."""
    is_complex = image.dtype.kind == "c"
    if settings.dtype is not None and (settings.dtype.kind == "c") != is_complex:
        wanted = "a complex type, as the image is" if is_complex else "an integer or float type for a real image"
        raise TypeError(f"The result must have {wanted}, not {settings.dtype}.")
    if not is_complex:
        return replace(settings, is_complex=False)
    layout = Layout.of(image.shape, settings.axes, settings.along)
    spacing = layout.spacing_per_axis(settings.spacing)
    return replace(
        settings,
        is_complex=True,
        axes=layout.axes.replace("S", "Q") + "S",
        spacing=spacing and (*spacing, None),
        dtype=None if settings.dtype is None else part_type(settings.dtype),
        alpha=False,
    )


def request_for_parts(request: NoiseRequest) -> NoiseRequest:
    """Rician noise and speckle are what Gaussian noise in both parts looks like in a magnitude."""
    if request.kind == AUTO or KINDS[request.kind].of_magnitudes:
        return replace(request, kind=Gaussian.name)
    return request


def noise_of_parts(models: ChannelNoise) -> ChannelNoise:
    plain = (replace(model, kind=Gaussian.name) if model.kind == "rician" else model for model in models)
    return ChannelNoise(replace(model, colours=()) for model in plain)
