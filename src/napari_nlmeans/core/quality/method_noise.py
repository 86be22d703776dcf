"""A measure of what a denoiser removed, which needs no clean reference. Stacks are read slice by slice."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays.boxes import Box
from ..description import Description
from ..messages import PYTHON, Controls
from ..noise.measure.fit import estimate_noise
from ..noise.measure.sample import samplers
from ..noise.model import NoiseModel, per_channel
from ..noise.steps.stage import Stage
from ..threads.cancel import Cancel
from .evidence import Sums
from .examine import examine
from .findings import StructureRemoved
from .image_pair import ImagePair, Values, float_or_array, total

# Limits on the figures. They rest on the noise model, so they count only if the evidence is not against them.
_LEAST_LEVEL, _MOST_LEVEL, _LEAST_WHITENESS = 0.7, 1.1, 0.88


@dataclass(frozen=True)
class MethodNoise:
    """What a denoiser removed. Each value is a float or, with ``per_slice``, an array."""

    rms: Any  # in the image's units
    level: Any  # over the noise's: a little under 1 when noise alone went, above 1 when structure went too
    whiteness: Any  # 1 less the largest excess of its correlation over the noise's, between neighbours: 1 is pure noise
    _evidence: tuple[Sums, ...] = field(repr=False, compare=False)  # per channel

    def describe(self, controls: Controls = PYTHON) -> str:
        """A verdict, from the tests that `denoise` puts its own result to, and from the figures."""
        level, whiteness = float(np.nanmean(self.level)), float(np.nanmean(self.whiteness))
        channels = self._evidence
        structure_went = StructureRemoved().words(controls)
        if not np.any(self.rms):
            return "Nothing was removed."
        if any(sums.took_structure for sums in channels):
            return structure_went
        if any(sums.moved_light for sums in channels):
            return "Light was carried away with the noise: the mean intensity has changed."
        seems_gentle = level < _LEAST_LEVEL and not all(sums.left_flat_areas_clean for sums in channels)
        if seems_gentle or any(sums.noise_is_left for sums in channels):
            return "Much of the noise is left."  # gentle filters take the finest noise only, which is never white
        seems_harsh = level > _MOST_LEVEL or whiteness < _LEAST_WHITENESS
        if seems_harsh and not all(sums.is_shapeless for sums in channels):
            return structure_went
        return "What was removed looks like noise."


def _neighbour_correlation(model: NoiseModel, letter: str) -> float:
    if model.enlarged > 1:  # that of noise which fills the band of the image before it was enlarged
        return float(np.sinc(1 / model.enlarged))
    return model.correlation.get(letter, (0.0,))[0]


def method_noise(
    noisy: Any, denoised: Any, *, noise: Any = None, axes: str | None = None, mask: Any = None, per_slice: bool = False
) -> MethodNoise:
    """Judge a result without a clean reference, by what was removed: ``noisy - denoised``.

    Parameters
    ----------
    noisy, denoised : array
    noise : NoiseModel or str, optional
        A model, one per channel, or a kind to fit; by default it is estimated from ``noisy``. Pixels that it counts as
        hot, or as impulses, are left out.
    axes, mask
        As for `denoise`.
    per_slice : bool
        Give each figure as an array over all axes but Y, X and S.

    Returns
    -------
    MethodNoise
        With ``rms``, ``level``, ``whiteness`` and ``describe()``.

    References
    ----------
    .. [1] Buades, Coll and Morel (2005), "A review of image denoising algorithms, with a new one", Multiscale Modeling
           and Simulation 4(2), 490-530. :DOI:`10.1137/040616024`

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> noisy = np.random.default_rng(0).normal(100, 10, (96, 96))
    >>> nlm.method_noise(noisy, nlm.denoise(noisy, "nlm")).describe()
    'What was removed looks like noise.'
    """
    pair = ImagePair.of(noisy, denoised, axes, mask, "noisy image")
    layout = pair.layout
    if noise is None or isinstance(noise, str):
        noise = estimate_noise(noisy, noise or "auto", axes=axes, mask=mask)
    stages = [Stage(model, layout, samples=layout.size("S")) for model in per_channel(noise, layout.size("C"))]

    def totals(box: Box) -> list[Values]:
        (piece,) = pair.pieces(box, whole=True)
        a, b, counted = piece.first, piece.second, piece.counted
        stage = stages[layout.channel_of(box)]
        model = stage.model
        assert model is not None
        filler = np.median(a[counted]) if counted.any() else 0
        values, site = stage.enter(np.where(counted, a, filler)[None, :, None], box)
        level = np.broadcast_to(site.level, values.shape)[0, :, 0]
        # A camera's patterns, hot pixels and impulses are meant to go, and would drown everything else.
        calibrated, mended = stage.calibrated(values, site), stage.cleaned(values.copy(), site)
        counted = counted & (np.abs(mended - calibrated) <= 1e-4 * np.abs(calibrated))[0, :, 0]
        a = a + (calibrated - values)[0, :, 0] * stage.transform.unit
        a, b = np.where(counted, a, 0), np.where(counted, b, 0)
        variance = model.variance(b) * level**2
        removed = a - model.law.expected(b, level)  # a Rician floor is meant to go too
        rows = [total(removed[counted] ** 2), total(variance[counted])]
        for axis, letter in zip((1, 2), layout.slots[1:], strict=True):
            line, flags = np.moveaxis(removed, axis, 0), np.moveaxis(counted, axis, 0)
            expected = _neighbour_correlation(model, letter)
            excess = line[1:] * line[:-1] - expected * (line[1:] ** 2 + line[:-1] ** 2) / 2
            rows.append(total(excess[flags[1:] & flags[:-1]]))
        return rows

    power, variance, down, along = pair.means(totals, per_slice)
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.where(power == 0, 0, np.sqrt(power / variance))
        excess = np.where(power == 0, 0, np.fmax(np.abs(down), np.abs(along)) / power)
    figures = [float_or_array(value, per_slice) for value in (np.sqrt(power), level, np.clip(1 - excess, 0, 1))]
    sources = samplers(pair.first, layout, pair.mask, False)
    evidence = tuple(examine(pair.second, *each, Cancel()) for each in zip(sources, stages, strict=True))
    return MethodNoise(rms=figures[0], level=figures[1], whiteness=figures[2], _evidence=evidence)


METHOD_NOISE = Description(
    "method_noise",
    "Method noise",
    "What a denoiser removed: input minus result. It should be as strong as the noise, and show no structure.",
    "Buades, Coll and Morel (2005), Multiscale Modeling and Simulation 4(2), 490-530",
)
