"""From settings and an image to a plan: fit the settings to the image, measure the noise once, and tune."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays.axes import Layout
from ..arrays.complex_parts import as_parts
from ..arrays.reading import Array, Companion, as_array, as_mask, check_image, check_memory, working_type
from ..description import check_number
from ..messages import InputError
from ..methods import methods
from ..methods.tuning import Trial
from ..noise.kinds import Gaussian
from ..noise.measure.calibrated import with_remaining_noise
from ..noise.measure.fit import fit_channel
from ..noise.measure.sample import Sampler, samplers
from ..noise.model import ChannelNoise, NoiseModel, per_channel
from ..noise.request import NoiseRequest
from ..plan.plan import Fitted, Plan, Tuned
from ..plan.settings import Settings
from ..threads.blas import one_blas_thread
from ..threads.control import Control
from .complex_images import noise_of_parts, request_for_parts, settings_for_parts
from .motion import shifts_of
from .surveying import with_evidence

_NOTABLE_TREND = 1.5  # a level that changes by a smaller factor costs little when it is ignored
_MOST_COST = 2e5  # nanoseconds per pixel: a minute for one 512x512 frame
_BYTES_PER_TILE_PIXEL = 12
_LARGEST_VALUE = 1e75  # the noise fit takes the fourth power of values, and of their inverses
_SAMPLE = 2**14  # pixels
_LEAST_GAIN = 1e-9  # of the read noise
_HEADROOM = 1e6  # a noise level must stay this far inside the range of the floats that the work is done in


def make_plan(image: Any, settings: Settings, fitted: Fitted | None = None, control: Control | None = None) -> Plan:
    """Decide everything about a job. What an earlier plan has ``fitted`` is not measured again."""
    image, fitted, control = check_image(image, complex_too=True), fitted or Fitted(), control or Control()
    image, settings = as_parts(image), settings_for_parts(settings, image)
    layout = _layout_for(image, settings)
    plan = Plan(
        settings=_resolved(settings, image, layout),
        layout=layout,
        noise=None,
        tuned=_checked_tuned(fitted.tuned, settings, layout),
        mask=as_mask(settings.mask, layout),
    )
    _check_limits(plan)

    sources = samplers(image, layout, plan.mask or as_mask(settings.measured_in, layout), plan.settings.alpha)
    noise, sigma_map = _noise_for(image, settings, fitted.noise, sources, control)
    if noise is not None and settings.is_complex:
        noise = noise_of_parts(noise)
    noise = _with_hot_pixels(noise, settings.hot_pixels)
    is_stored = fitted.noise is not None and not fitted.on_this_image
    is_told = settings.sigma is not None or isinstance(settings.noise, ChannelNoise) or is_stored
    plan = replace(plan, noise=noise, sigma_map=sigma_map, noise_is_told=is_told)
    if noise is not None and not settings.fixed_by:
        plan = replace(plan, shifts=shifts_of(image, sources[0], control))
    if fitted.tuned is None and _wants_tuning(settings, layout):
        plan = replace(plan, tuned=_tune(plan, sources, control))
    return with_evidence(plan, image, sources, control.cancel) if plan.gives_back else plan


def find_noise(image: Any, settings: Settings, control: Control | None = None) -> ChannelNoise:
    """The noise that a plan for these settings would assume, had no parameter fixed the amount of smoothing."""
    image = check_image(image)
    layout = Layout.of(image.shape, settings.axes, settings.along)
    sources = samplers(image, layout, as_mask(settings.mask, layout), settings.alpha and layout.size("S") > 1)
    noise, _ = _noise_for(image, replace(settings, method="nlm", parameters={}), None, sources, control or Control())
    noise = _with_hot_pixels(noise, settings.hot_pixels)
    assert noise is not None
    return noise


def _layout_for(image: Array, settings: Settings) -> Layout:
    layout, method = Layout.of(image.shape, settings.axes, settings.along), settings.chosen_method
    searched = len(layout.searched) + (layout.series is not None)
    if searched > method.max_axes:
        able = ", ".join(name for name, other in methods().items() if other.max_axes >= searched)
        raise InputError(
            "The method {name!r} is {most}-D only, but {controls.along:{along}} was asked for. "
            "Use {controls.along:YX}, or one of: {able}.",
            name=method.name,
            most=method.max_axes,
            along=layout.along,
            able=able,
        )
    method.check_widths(settings.parameters, layout.along)
    return layout


def _resolved(settings: Settings, image: Array, layout: Layout) -> Settings:
    return replace(
        settings,
        axes=layout.axes,
        along=layout.along,
        spacing=layout.spacing_per_axis(settings.spacing),
        dtype=working_type(image.dtype) if settings.dtype is None else settings.dtype,
        alpha=bool(settings.alpha) and layout.size("S") > 1,
        noise=settings.request,
        sigma=None,
        mask=None,
        measured_in=None,
    )


def _checked_tuned(tuned: Tuned | None, settings: Settings, layout: Layout) -> Tuned:
    channels = layout.size("C")
    tuned = tuned or ({},)
    if len(tuned) not in (1, channels):
        raise ValueError(f"The tuned settings are for {len(tuned)} channels, but the image has {channels}.")
    checked = tuple(settings.chosen_method.check_tuned(choices, layout.along) for choices in tuned)
    return checked * (channels // len(checked))


def _check_limits(plan: Plan) -> None:
    cost = plan.filters[0].cost
    if cost > _MOST_COST:
        raise InputError(
            "These settings take about {seconds:,.0f} s per megapixel; the limit is {limit:,.0f}. "
            "Choose a smaller patch_size or search_size, or {controls.method:nlm}.",
            seconds=cost * 1e-3,
            limit=_MOST_COST * 1e-3,
        )
    padded = math.prod(size + 2 * margin for size, margin in zip(plan.tile_shape, plan.margin, strict=True))
    fix = "Choose smaller patch and window sizes."
    check_memory(_BYTES_PER_TILE_PIXEL * padded, "One tile with its surroundings", fix)


def _noise_for(
    image: Array, settings: Settings, found: ChannelNoise | None, sources: list[Sampler], control: Control
) -> tuple[ChannelNoise | None, Companion | None]:
    """The models, from the first of sigma, given models, an earlier fit and a new one; and the sigma map, if any."""
    layout = sources[0].layout
    if settings.sigma is not None:
        models, sigma_map = _from_sigma(settings.sigma, layout)
        if sigma_map is not None and settings.fixed_by:
            name = settings.fixed_by
            raise ValueError(f"A sigma map cannot be honoured with a fixed {name}. Leave {name} out.")
        _check_range(models, image, "sigma")
        return models, sigma_map

    known = settings.noise if isinstance(settings.noise, ChannelNoise) else found
    if known is None:
        if not settings.fixed_by:
            _check_values(sources)
        models = _measured(settings, sources, control)
    else:
        models = per_channel(known, len(sources))
        _check_range(models, image, "The noise model's sigma or gain")
    if models is not None and settings.fixed_by:  # only the sigma is used, so only that is claimed
        return ChannelNoise(NoiseModel(sigma=model.sigma) for model in models), None
    if known is not None:
        _check_fit(known, layout)
    if models is not None and isinstance(settings.noise, ChannelNoise):  # a fit was tried when it was made
        models = ChannelNoise(map(with_remaining_noise, models, sources))
    if models is not None and settings.keep_stripes:
        models = ChannelNoise(replace(model, row_stripes=0, column_stripes=0) for model in models)
    return models, None


def _with_hot_pixels(models: ChannelNoise | None, remove: bool | None) -> ChannelNoise | None:
    """All go, or none. With None the models decide, and a fit lists only those that a stack has shown."""
    if models is None or remove is None:
        return models
    return ChannelNoise(replace(each, hot_pixels=remove, defects=each.defects if remove else None) for each in models)


def _measured(settings: Settings, sources: list[Sampler], control: Control) -> Any:
    request = (settings.request or NoiseRequest()).on(settings.modality)
    if settings.is_complex:
        request = request_for_parts(request)
    if settings.keep_stripes:
        request = replace(request, stripes=False)
    if settings.fixed_by:
        if not settings.parameters.get("subtract_noise", settings.noise is not None):
            return None
        request = NoiseRequest(Gaussian.name)
    elif not _needs_a_fit(settings, sources[0].layout):
        return None
    return ChannelNoise(control.divided(lambda sampler, own: fit_channel(sampler, request, own).model, sources))


def _needs_a_fit(settings: Settings, layout: Layout) -> bool:
    return bool(settings.chosen_method.needs_noise or settings.noise or settings.hot_pixels or len(layout.searched) < 2)


def _from_sigma(sigma: Any, layout: Layout) -> tuple[ChannelNoise, Companion | None]:
    channels, values = layout.size("C"), as_array(sigma)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"sigma must be a number, one per channel, or a map, not {sigma!r}.")
    one_per_channel = "C" in layout.axes and values.shape == (channels,)
    if math.prod(values.shape) == 1 or one_per_channel:
        models = [NoiseModel(sigma=check_number("sigma", value)) for value in np.ravel(values)]
        return per_channel(models, channels), None
    sigma_map = Companion.of(values, layout, "sigma")
    least, most = sigma_map.extremes()
    if least < 0 or not math.isfinite(most):
        raise ValueError("sigma must be finite, and 0 or more, everywhere.")
    return per_channel(NoiseModel(sigma=most), channels), replace(sigma_map, divisor=most or 1)


def _check_values(sources: list[Sampler]) -> None:
    """By the median, since files mark missing pixels with the largest number that there is."""
    for sampler in sources:
        if sampler.image.dtype.kind == "f" and sampler.image.dtype.itemsize > 4:
            sizes = np.abs(np.unique(sampler.planes(_SAMPLE)))
            sizes = sizes[sizes > 0]
            if sizes.size > 2 and not 1 / _LARGEST_VALUE < (size := np.sort(sizes)[sizes.size // 2]) < _LARGEST_VALUE:
                raise ValueError(
                    f"The image's values are about {size:.0e}, too extreme to work with. Rescale it first."
                )


def _check_range(models: ChannelNoise, image: Array, name: str) -> None:
    limits = np.finfo(working_type(image.dtype))
    least, most = float(limits.tiny) * _HEADROOM, min(float(limits.max), 1e150) / _HEADROOM  # its square must exist
    for model in models:
        if 0 < model.gain < _LEAST_GAIN * model.sigma:
            raise ValueError(f"A gain of {model.gain:g} is nothing beside a sigma of {model.sigma:g}. Leave it out.")
        size = max(model.sigma, model.gain)
        if abs(model.offset) > most:
            raise ValueError(f"The noise model's offset, {model.offset:g}, is out of all proportion to the image.")
        if size and not least < size < most:
            raise ValueError(
                f"{name} is {size:g}, which is out of all proportion to a {image.dtype.name} image. "
                "Give it in the image's own units."
            )


def _check_fit(models: ChannelNoise, layout: Layout) -> None:
    """Models that were made on another image may hold parts that belong to that image alone."""
    for model in models:
        model.check_plane(layout)
    trends = [trend for model in models for trend in model.trends if trend.axis_in(layout) is None]
    notable = [trend for trend in trends if max(trend.factors) > _NOTABLE_TREND * min(trend.factors)]
    if notable:
        warnings.warn(
            f"The noise model changes along a stack of {notable[0].size}, which this image is not, so its middle "
            "level is used. Fit the noise on this image for a better result.",
            stacklevel=7,
        )


def _wants_tuning(settings: Settings, layout: Layout) -> bool:
    method = settings.chosen_method
    if method.tune is None or settings.fixed_by or not layout.searched:
        return False
    return settings.sigma is None or method.always_tuned


def _tune(plan: Plan, sources: list[Sampler], control: Control) -> Tuned:
    """At a strength of 1, and preserving nothing, so that the user's choices stay changes to the best."""
    neutral = plan.with_strength(1.0).with_preserve(None)
    stages = neutral.stages

    def choices(channel: int, own: Control) -> Mapping[str, Any]:
        stage = stages[channel]
        trial = Trial(sources[channel], stage, neutral.context(channel), build=plan.method.filter, control=own)
        return plan.method.tuned(trial, plan.settings.parameters) if stage.has_noise else {}

    with one_blas_thread():
        return tuple(control.divided(choices, plan.channels))
