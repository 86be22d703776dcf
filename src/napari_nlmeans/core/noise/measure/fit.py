"""Fitting a noise model to an image, with nothing else to go by.

The network says what is noise in a sample, `table` measures that, and `product` fits one model to it. Whatever else
the model holds looks like some specimen, and so needs evidence of its own.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ...arrays.axes import LARGE_JOB, Layout, own_axes
from ...arrays.reading import as_mask, check_image
from ...filters.tile import Share
from ...threads.blas import one_blas_thread
from ...threads.control import Control
from ..kinds import KINDS, Gaussian, Impulse, Photons, Speckle
from ..model import ChannelNoise, NoiseModel
from ..request import AUTO, NoiseRequest
from ..spectrum import correlations_of
from . import colouring, hot_pixels, impulses, laws, stack
from .estimators import measure
from .extremes import fills_and_saturation
from .product import Product
from .sample import Crops, Sampler, samplers
from .streaks import streaks
from .stripes import stripes
from .table import Table, Values, removed_from
from .texture import without_gratings

_SAMPLE, _LARGE_SAMPLE = 2**17, 2**18  # pixels
_LEAST_BLOCKS = 4
_NEGATIVE_SHARE = 0.2  # of the pixels: more cannot be an offset's doing
_SAME_NOISE = 0.95  # the correlation between two colours' finest detail, from which they are copies
_SAME_COLOURS = 1.25  # colours whose laws differ by less than this factor in variance share one
_HIDDEN_SHARE = 0.01  # of the table, which must show the noise
_BODY_SHARE = 0.2  # of a scan. The rest may be air, whose noise the network sees.
# The change between planes, over the noise that the network has shown. The fit jumps there, so the first is low.
_PARTLY_LEFT, _MOSTLY_LEFT = 1.25, 1.7
HIDDEN = "The noise is hidden under fine structure, so little of it was removed. Look at what was."


@dataclass(frozen=True)
class Fit:
    """A model, and the measured variance over intensity that it was fitted to."""

    model: NoiseModel
    intensities: Values = field(default_factory=lambda: np.zeros(0))
    variances: Values = field(default_factory=lambda: np.zeros(0))


def fit_channel(sampler: Sampler, request: NoiseRequest, control: Control | None = None) -> Fit:
    budget = _LARGE_SAMPLE if math.prod(sampler.layout.shape) > LARGE_JOB or request.varying else _SAMPLE
    with one_blas_thread(), (control or Control()).sharing(1) as share:
        if sampler.layout.find("S") in sampler.stack:
            return _fit_colours(sampler, request, budget, share)
        fit = _fit_grey(sampler, request, budget, share)
        # Such noise needs a larger sample: one half of a CT slice reads 8% more than the other.
        is_irregular = fit.model.spectrum and (fit.model.curve or fit.model.level_map)
        if is_irregular and budget < min(sampler.plane_size, _LARGE_SAMPLE):
            return _fit_grey(sampler, request, _LARGE_SAMPLE, share)
        return fit


def _fit_colours(sampler: Sampler, request: NoiseRequest, budget: int, share: Share) -> Fit:
    """All colours share all but their laws."""
    axis = sampler.layout.axes.index("S")
    colours = [sampler.part({axis: slice(index, index + 1)}) for index in range(sampler.length(axis))]
    if _are_copies(colours):
        fit = _fit_grey(colours[0], request, budget, share)
        return replace(fit, model=replace(fit.model, grey=True))
    fits = [_fit_grey(colour, request, budget // 2, share) for colour in colours]
    noisy = [fit for fit in fits if len(fit.intensities)]
    if not noisy:
        return fits[0]
    middle = sorted(noisy, key=lambda fit: np.median(fit.variances))[len(noisy) // 2]
    ratios = [fit.model.variance(fit.intensities) / (middle.model.variance(fit.intensities) + 1e-300) for fit in noisy]
    if np.abs(np.log(np.concatenate(ratios) + 1e-9)).max() < math.log(_SAME_COLOURS) or middle.model.law.of_magnitudes:
        return middle
    own = [fit.model if len(fit.intensities) else middle.model for fit in fits]
    return replace(
        middle, model=replace(middle.model, colours=tuple(NoiseModel(model.kind, **asdict(model.law)) for model in own))
    )


def _are_copies(colours: list[Sampler]) -> bool:
    planes = [colour.planes(2**14) for colour in colours]
    if planes[0].shape[-1] < 3 or len({each.shape for each in planes}) > 1:
        return False
    detail = np.array([np.diff(each, 2, axis=2).ravel() for each in planes])
    detail = np.abs(np.vstack([detail[0], detail[1:] - detail[0]]))
    detail = detail[:, np.isfinite(detail).all(axis=0) & detail.any(axis=0)]
    if not detail.size:
        return False
    own, *differences = np.median(detail, axis=1)
    return bool(own > 0 and max(differences) <= own * math.sqrt(2 * (1 - _SAME_NOISE)))


def _fit_grey(sampler: Sampler, request: NoiseRequest, budget: int, share: Share) -> Fit:
    plain_kind = Gaussian.name if request.kind == AUTO else request.kind
    if not sampler.layout.searched:
        return Fit(NoiseModel(plain_kind))
    fills, saturation = fills_and_saturation(sampler)
    sampler = replace(sampler, fills=fills)
    crops = sampler.crops(budget, 128 if sampler.plane_size > budget // 2 else 2**12)
    if not len(crops.values):
        return Fit(NoiseModel(plain_kind))
    if KINDS[plain_kind].of_magnitudes and np.nanquantile(crops.whole, _NEGATIVE_SHARE) < crops.scaled(0.0):
        raise ValueError(
            f"The noise kind {request.kind!r} is for magnitudes, but much of this image is negative. "
            "Let the kind be chosen."
        )

    found: dict[str, Any] = {"fill_values": fills, "saturation": saturation}  # the model's fields beside its law
    may_have_impulses = request.kind == Impulse.name or (request.kind == AUTO and request.hot_pixels)
    if may_have_impulses and (split := impulses.split_off(crops, named=request.kind != AUTO)):
        crops, found = split
        request, plain_kind = replace(request, kind=Impulse.name), Impulse.name

    removed = removed_from(crops, share)
    rows, columns = stripes(crops, removed) if sampler.has_planes and request.kind in (AUTO, Photons.name) else (0, 0)
    if request.stripes:
        found |= {"row_stripes": rows * crops.unit, "column_stripes": columns * crops.unit}
    if not crops.rows:
        removed = without_gratings(removed)
    if sampler.has_planes and request.kind == AUTO:
        crops = replace(crops, stride=colouring.enlargement(removed))
        found["streaks"] = streaks(crops, removed)

    table = Table.of(crops, removed, sampler.places_of(crops), crops.stride)
    if len(table) < _LEAST_BLOCKS:
        return Fit(replace(_without_blocks(crops, plain_kind), **found))
    product = Product(table, crops, sampler, request, is_striped=(rows > 0, columns > 0))
    if not product.fit():
        return Fit(NoiseModel(plain_kind, background=crops.center, **found))
    between_planes = _held_to_the_stack(product)
    if sampler.has_planes and stack.best_axis(sampler) is None and not request.varying:  # else there is better evidence
        product.hold_back_if_patchy()

    model = replace(product.law.model(product.bins, crops), **found, **_beside_the_law(product, between_planes))
    if request.kind in (AUTO, Photons.name) and request.hot_pixels:
        model = replace(model, defects=hot_pixels.defects(model, sampler))
    return Fit(model, crops.unscaled(product.bins.mean), product.bins.variance * crops.unit**2)


def _without_blocks(crops: Crops, kind: str) -> NoiseModel:
    """For images and masks that are too small or too thin."""
    sigma = measure(crops)
    if kind == Speckle.name:
        sigma /= abs(crops.unscaled(float(np.nanmean(crops.whole)))) or 1
    return NoiseModel(kind, sigma, background=crops.center)


def _held_to_the_stack(product: Product) -> dict[str, tuple[float, ...]]:
    """What repeats in the next plane is no noise, and is taken out of the fit. Returns the correlations of planes."""
    sampler, crops = product.sampler, product.crops
    correlations: dict[str, tuple[float, ...]] = {}
    for axis in () if crops.rows else sampler.stack:
        letter = sampler.layout.axes[axis]
        if letter in "TZ" or axis == stack.best_axis(sampler):
            correlation = stack.correlation(sampler, crops, axis)
            if correlation and letter in "TZ":
                correlations[letter] = (correlation,)
            if axis == stack.best_axis(sampler) and (changes := stack.changes(sampler, crops, axis, correlation)):
                _use_changes(product, changes)
    return correlations


def _use_changes(product: Product, changes: stack.Changes) -> None:
    """They limit the noise. Where the network has left much of them, the part that is surely noise is measured."""
    power = product.power_of(changes)
    if changes.are_noise and product.excess_of(power, 0.5) > _PARTLY_LEFT:
        return product.measure(power)
    if product.excess_of(power, _BODY_SHARE) > _MOSTLY_LEFT:
        left = stack.unexplained(product.sampler, product.crops, changes.axis)
        if left and product.excess_of(of_left := product.power_of(left), _BODY_SHARE) > _MOSTLY_LEFT:
            return product.measure(of_left)
    return product.hold_to(power)


def _beside_the_law(product: Product, between_planes: dict[str, tuple[float, ...]]) -> dict[str, Any]:
    sampler, crops, is_open = product.sampler, product.crops, product.request.kind == AUTO
    letters = [sampler.layout.axes[axis] for axis in sampler.plane]
    found: dict[str, Any] = {
        "correlation": between_planes,
        "enlarged": crops.stride,
        "trends": tuple(levels.trend(sampler) for levels in product.plane_levels),
    }
    if np.ptp(product.spectrum) > 0:
        found["correlation"] |= dict(zip(letters, correlations_of(product.spectrum), strict=True))
        found["spectrum"] = product.spectrum.round(4).tolist() if sampler.has_planes else ()
    if product.level_map is not None:
        levels = np.sqrt(product.level_map)
        found |= {"level_map": levels.round(3).tolist(), "uneven": round(float(np.log(levels).std()), 3)}
        if product.request.varying:
            found["plane_shape"] = (sampler.layout.size("Y"), sampler.layout.size("X"))
    if is_open:
        found["suggestion"] = laws.suggestion(product.bins, crops)
        found["skew"] = laws.unexplained_skew(product.bins, product.law)
    is_hidden = product.weights.sum() < _HIDDEN_SHARE * product.weights[0].size * product.table.trust.sum()
    if is_hidden or product.doubt > 0.5:
        found["doubt"] = HIDDEN
    return found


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
    axes = axes or own_axes(image)
    models = ChannelNoise(fit.model for fit in fit_noise(image, NoiseRequest(model, varying), axes=axes, mask=mask))
    return models if axes and "C" in axes.upper() else models[0]
