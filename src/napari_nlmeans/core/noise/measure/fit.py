"""Fitting a noise model to an image, with nothing else to go by.

The steps follow what happened to the noise, backwards: colours and stripes, enlargement, correlation, and then the
variance over intensity and place. A stack gives a second opinion, and a trial run has the last word.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...arrays.axes import Layout
from ...arrays.reading import as_mask, check_image
from ..kinds import KINDS, Curve, Gaussian, Impulse, Photons, Speckle
from ..model import ChannelNoise, NoiseModel
from ..request import AUTO, NoiseRequest
from ..spectrum import is_strong
from ..steps.calibrate import without_stripes
from . import correlation, counts, hot_pixels, impulses, levels, patterns, plane, series, stack
from .blocks import Blocks, Values
from .estimators import BUDGET, measure
from .lags import WHITE, Correlations
from .laws import Line
from .plane import PlaneFit, fit_plane
from .review import HIDDEN, reviewed
from .sample import Crops, Sampler, samplers
from .stack import Neighbours

_ROUNDING = 1e-11  # of float32, as a variance in the crops' units
_LEAST_BLOCKS = 4
_NEGATIVE_SHARE = 0.2  # of the pixels: more cannot be an offset's doing
_ENOUGH_PHOTONS = 5  # in a dark pixel, for the stabilising transform to give an even variance
_LOWER = 0.8  # a variance across the stack that is under this share of the planes' own wins
_TOO_LOW = 0.88  # of the variance that the blocks show, both in the planes and across them
_FAINT_CORRELATION = 0.11
_BRIGHTEST = 0.95  # the quantile of blocks from which they are compared on their own too: there lies the structure
_SAME_COLOURS = 1.25  # colours whose laws differ by less than this factor in variance, beside their levels, share one


@dataclass(frozen=True)
class Fit:
    """A model, and the measured variance over intensity that it was fitted to."""

    model: NoiseModel
    intensities: Values = field(default_factory=lambda: np.zeros(0))
    variances: Values = field(default_factory=lambda: np.zeros(0))


def fit_channel(sampler: Sampler, request: NoiseRequest) -> Fit:
    is_colour = sampler.layout.find("S") in sampler.stack
    if not is_colour or request.kind not in (AUTO, Photons.name):
        return _fit_grey(sampler, request)
    axis = sampler.layout.axes.index("S")
    each = [sampler.part({axis: slice(index, index + 1)}) for index in range(sampler.length(axis))]
    if patterns.is_grey(sampler):
        fit = _fit_grey(each[0], request)
        return replace(fit, model=replace(fit.model, grey=True))
    fit = _fit_grey(sampler, request)
    return replace(fit, model=_with_colours(fit.model, each, request))


def _with_colours(model: NoiseModel, each: list[Sampler], request: NoiseRequest) -> NoiseModel:
    """With a law per colour, if one law times a level per colour does not do."""
    if model.silent or model.law.has_impulses or model.enlarged > 1:
        return model
    layout = each[0].layout
    correlations = tuple(model.correlation.get(layout.axes[axis], ()) for axis in each[0].plane)
    fits, worst = [], 1.0
    for sampler in each:
        crops = sampler.crops(BUDGET // 2)
        if len(correlations) != 2 or not _has_noisy_blocks(crops, correlations):
            return model
        fit = fit_plane(request, sampler, crops, correlations)
        intensities = crops.unscaled(np.quantile(fit.blocks.mean, (0.1, 0.5, 0.9)))
        level = float(np.mean(model.level_in(layout, sampler.within)))
        ratios = fit.model.variance(intensities) / np.maximum(model.variance(intensities) * level**2, 1e-300)
        worst = max(worst, ratios.max(), 1 / max(ratios.min(), 1e-9))
        fits.append(fit)
    if worst < _SAME_COLOURS or any(fit.model.silent for fit in fits):
        return model
    trends = tuple(trend for trend in model.trends if trend.axis_in(layout) != layout.find("S"))
    uneven = float(np.median([levels.unevenness(fit.blocks, fit.law) for fit in fits]))
    return replace(model, colours=tuple(fit.model for fit in fits), trends=trends, uneven=uneven, doubt=None)


def _has_noisy_blocks(crops: Crops, correlations: Correlations) -> bool:
    if not crops.usable:
        return False
    for part in (crops.unclipped.first(4), crops.unclipped):  # the first few crops mostly settle it
        blocks = Blocks.of(part, correlations)
        if len(blocks) >= _LEAST_BLOCKS and blocks.factor() >= _ROUNDING:
            return True
    return False


def _without_blocks(crops: Crops, kind: str) -> NoiseModel:
    """For images that are too small for blocks, or free of noise."""
    sigma = measure(crops) if len(Blocks.of(crops.unclipped, WHITE)) < _LEAST_BLOCKS else 0.0
    if kind == Speckle.name:
        sigma /= abs(crops.unscaled(float(np.nanmean(crops.values)))) or 1
    return NoiseModel(kind, sigma, background=crops.center)


def _fit_grey(sampler: Sampler, request: NoiseRequest) -> Fit:
    """One law for all of a sampler's planes."""
    is_open, may_be_camera = request.kind == AUTO, request.kind in (AUTO, Photons.name)
    fallback_kind = Gaussian.name if is_open else request.kind
    if not sampler.layout.searched:
        return Fit(NoiseModel(fallback_kind))
    if may_be_camera and (sparse := counts.sparse_counts(sampler)):
        return Fit(sparse)
    crops = sampler.crops(4 * BUDGET, 64) if request.varying else sampler.crops(BUDGET)
    if not crops.usable:
        return Fit(NoiseModel(fallback_kind))
    if KINDS[fallback_kind].of_magnitudes and np.nanquantile(crops.values, _NEGATIVE_SHARE) < crops.scaled(0.0):
        raise ValueError(
            f"The noise kind {request.kind!r} is for magnitudes, but much of this image is negative. "
            "Let the kind be chosen."
        )

    found: dict[str, Any] = {}  # fields of the model beside its law
    may_have_impulses = request.kind == Impulse.name or (is_open and request.hot_pixels)
    if may_have_impulses and (split := impulses.split_off(crops, named=not is_open)):
        crops, found = split
        request, fallback_kind = replace(request, kind=Impulse.name), Impulse.name
    elif sampler.has_planes:
        crops, found = _without_patterns(sampler, crops, request)
    correlations, is_hidden = correlation.in_plane(crops)
    if not _has_noisy_blocks(crops, correlations):
        return Fit(replace(_without_blocks(crops, fallback_kind), **found))

    fit = fit_plane(request, sampler, crops, correlations)
    if _is_faint_texture(fit):
        correlations = WHITE
        fit = fit_plane(request, sampler, crops, correlations)
    axis = stack.best_axis(sampler)
    neighbours = None if axis is None or crops.rows else Neighbours.of(sampler, axis, crops)
    own_fit, by_series = fit, None
    if neighbours is not None and request.kind != Impulse.name and not request.varying:
        assert axis is not None
        differences = neighbours.differences(neighbours.correlation())
        fit, is_hidden = _second_opinion(fit, differences, sampler, request) or (fit, is_hidden)
        if by_series := _from_series(fit, sampler, axis, request):
            fit, is_hidden = by_series

    model = replace(fit.model, correlation=_by_letter(fit, sampler, neighbours), **found)
    if not by_series:  # or else the planes' own levels are mostly their structure's
        model = levels.with_trends(model, sampler, own_fit.crops, own_fit.correlations, own_fit.law)
    if request.varying:
        model = levels.with_map(model, sampler, crops, correlations, fit.law)
    elif request.kind == AUTO and sampler.has_planes and fit is own_fit and _shows_its_level(model):
        model = replace(model, uneven=levels.unevenness(fit.blocks, fit.law))
    if request.kind == AUTO:
        simple = Line.fit(own_fit.blocks) if model.curve else own_fit.law
        model = replace(model, skew=plane.skew(own_fit), suggestion=plane.suggestion(own_fit, simple))
    if request.kind in (AUTO, Photons.name) and request.hot_pixels:
        model = _with_hot_pixels(model, crops, neighbours)
    if is_hidden:
        model = replace(model, doubt=HIDDEN, uneven=0.0)
    if request.kind != Impulse.name:
        # A still texture under the noise fails the trial at any level, so a level that frames have confirmed stands.
        is_confirmed = neighbours is not None and axis == sampler.layout.find("T")
        model = reviewed(model, sampler, may_rescale=is_open and not request.varying and not is_confirmed)

    bins = fit.blocks.bins(32)
    return Fit(model, crops.unscaled(bins.mean), bins.variance * crops.unit**2)


def _without_patterns(sampler: Sampler, crops: Crops, request: NoiseRequest) -> tuple[Crops, dict[str, Any]]:
    """Crops without stripes and at the noise's own scale, and the fields of the model that say so."""
    if request.kind == AUTO and not request.varying:
        factor = patterns.enlargement(crops)
        if factor > 1:
            return sampler.crops(BUDGET // 2, stride=factor), {"enlarged": factor}
    if request.kind not in (AUTO, Photons.name):
        return crops, {}
    rows, columns = patterns.stripes(crops)
    if rows or columns:
        known = np.isfinite(crops.values)
        even = without_stripes(np.where(known, crops.values, 0), rows=rows, columns=columns)
        crops = crops.holding(np.where(known, even, crops.values))
    return crops, {"row_stripes": rows * crops.unit, "column_stripes": columns * crops.unit} if request.stripes else {}


def _is_faint_texture(fit: PlaneFit) -> bool:
    """Sand and foliage under white noise give a slight correlation in both directions. An instrument's is stronger, or
    runs along its lines."""
    nearest = [along[0] for along in fit.correlations if along]
    return fit.model.kind == Gaussian.name and len(nearest) == 2 and max(nearest) < _FAINT_CORRELATION


def _shows_its_level(model: NoiseModel) -> bool:
    """Whether the pixels around a place say how much noise it has. A few photons do not."""
    return model.enlarged == 1 and model.law.typical_photons >= _ENOUGH_PHOTONS


def _second_opinion(
    fit: PlaneFit, differences: Crops | None, sampler: Sampler, request: NoiseRequest
) -> tuple[PlaneFit, bool] | None:
    """A fit from across the stack, and whether its noise is hidden under structure; None unless it is much lower.

    Every estimate is too high by the structure that it sees, so the lower one wins.
    """
    if differences is None or not _has_noisy_blocks(differences, fit.correlations):
        return None
    blocks = Blocks.of(differences, fit.correlations)
    bright = blocks[blocks.mean >= np.quantile(blocks.mean, _BRIGHTEST)]
    # Under a texture that is everywhere, the patches that seem flattest are those whose noise happens to be low.
    if fit.model.kind == Gaussian.name and not any(fit.correlations):
        by_patches, across = (fit.model.sigma / fit.crops.unit) ** 2, blocks.factor()
        if by_patches < _TOO_LOW * across < float(np.median(fit.law(blocks.mean))):
            return fit_plane(request, sampler, differences, WHITE), False
    if not any(fit.correlations) and min(part.factor(fit.law(part.mean)) for part in (blocks, bright)) > _LOWER:
        return None
    correlations, is_hidden = correlation.in_plane(differences)
    other = fit_plane(request, sampler, differences, correlations)

    def ratio(intensities: Values) -> float:
        return math.exp(np.mean(np.log(other.law(intensities) / fit.law(intensities))))

    overall = ratio(fit.blocks.mean)
    is_lower = overall < _LOWER or (ratio(bright.mean) < _LOWER**2 and overall < 1 / _LOWER)
    return (other, is_hidden) if is_lower else None


def _from_series(fit: PlaneFit, sampler: Sampler, axis: int, request: NoiseRequest) -> tuple[PlaneFit, bool] | None:
    """For a series whose frames all differ, so that neither a plane nor a difference of planes is free of structure."""
    if not series.is_long_enough(sampler, axis) or series.changes_smoothly(sampler, axis):
        return None
    noise = series.unexplained(sampler, axis, fit.crops)
    if noise is None or not _has_noisy_blocks(noise, fit.correlations):
        return None
    correlations, is_hidden = correlation.in_plane(noise)
    # The brightest frames show no noise, and a curve, unlike a line, does not go on rising where it has no data.
    other = fit_plane(
        replace(request, kind=Curve.name) if request.kind == AUTO else request, sampler, noise, correlations
    )
    excess = np.mean(np.log(other.law(fit.blocks.mean) / fit.law(fit.blocks.mean)))
    return (other, is_hidden) if excess < -math.log(_LOWER) else None


def _by_letter(fit: PlaneFit, sampler: Sampler, neighbours: Neighbours | None) -> dict[str, tuple[float, ...]]:
    """The correlations in the plane, and along Z and T."""
    letters = sampler.layout.axes
    found = {letters[axis]: along for axis, along in zip(sampler.plane[::-1], fit.correlations[::-1], strict=False)}
    if neighbours is None:
        return found
    for axis in sampler.stack:
        if letters[axis] in "TZ" and sampler.length(axis) >= 4:
            own = neighbours if axis == stack.best_axis(sampler) else Neighbours.of(sampler, axis, fit.crops.first(4))
            if value := own.correlation():
                found[letters[axis]] = (value,)
    return found


def _with_hot_pixels(model: NoiseModel, crops: Crops, neighbours: Neighbours | None) -> NoiseModel:
    """A resampled image has none, since its pixels are not the sensor's; nor has one that looks like MRI."""
    is_resampled = model.enlarged > 1 or all(is_strong(model.correlation.get(letter, ())) for letter in "YX")
    if crops.rows or model.silent or is_resampled or model.uneven or model.suggestion:
        return model
    share = hot_pixels.hot_share(model, crops, neighbours)
    return model if share is None else replace(model, hot_pixels=True, impulse=share)


def fit_noise(image: Any, request: NoiseRequest, *, axes: str | None, mask: Any, alpha: bool = False) -> list[Fit]:
    """`estimate_noise`, with the measurements behind each channel's model."""
    image = check_image(image)
    layout = Layout.of(image.shape, axes)
    return [fit_channel(sampler, request) for sampler in samplers(image, layout, as_mask(mask, layout), alpha)]


def estimate_noise(
    image: Any, model: str = "auto", *, axes: str | None = None, mask: Any = None, varying: bool = False
) -> Any:
    """Find out what noise an image has, from a bounded sample of the image alone.

    Parameters
    ----------
    image : array
    model : {"auto", "gaussian", "poisson_gaussian", "rician", "speckle", "impulse", "curve"}
        "auto" chooses among Gaussian, Poisson-Gaussian and impulse noise, and a free curve of the variance over the
        intensity. Rician noise and speckle are fitted when named; "auto" names them in ``suggestion`` when the data
        looks like them.
    axes, mask
        As for `denoise`.
    varying : bool
        Also estimate a map of the noise level across the image; see `NoiseModel.level`.

    Returns
    -------
    NoiseModel or ChannelNoise
        The second, with one model per channel, if there is a C axis. `denoise` takes either as ``noise``.

    References
    ----------
    .. [1] Foi, Trimeche, Katkovnik and Egiazarian (2008), "Practical Poissonian-Gaussian noise modeling and fitting for
           single-image raw-data", IEEE Transactions on Image Processing 17(10), 1737-1754.
           :DOI:`10.1109/TIP.2008.2001399`

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> photons = np.random.default_rng(0).poisson(np.linspace(5, 200, 256), (256, 256))
    >>> model = nlm.estimate_noise(100 + 2 * photons)
    >>> model.kind, round(model.gain)
    ('poisson_gaussian', 2)
    """
    models = ChannelNoise(fit.model for fit in fit_noise(image, NoiseRequest(model, varying), axes=axes, mask=mask))
    return models if axes and "C" in axes.upper() else models[0]
