"""Trying a camera's calibration on the image.

A calibration is made on another day, often in another mode, and knows nothing of row noise or of correlation. Filters
turn what they were not told of into worms, so the noise that is left after the maps is measured too.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.axes import Layout
from ...arrays.boxes import Box
from ...arrays.reading import Array, read
from ..kinds import Photons
from ..model import NoiseModel
from ..request import NoiseRequest
from ..steps.stage import Stage
from .fit import fit_channel
from .sample import Sampler

_MOST_EXCESS = 2.5  # a fit whose variance is further above the calibration's has taken structure for noise


class _Calibrated:
    """An image as the camera's maps leave it, worked out for the boxes that are asked for."""

    dtype = np.dtype(np.float64)

    def __init__(self, image: Array, model: NoiseModel, layout: Layout) -> None:
        self.image, self.layout, self.stage = image, layout, Stage(model, layout)
        self.shape, self.ndim = layout.shape, len(layout.shape)

    def __getitem__(self, box: Box) -> NDArray[Any]:
        pixels = self.layout.to_tile(read(self.image, box))
        known = np.isfinite(pixels)
        values, site = self.stage.enter(np.where(known, pixels, self.stage.transform.pivot), box)
        calibrated = self.stage.leave(self.stage.calibrated(values, site), site, self.dtype)
        return self.layout.from_tile(np.where(known, calibrated, np.nan), box)


def with_remaining_noise(model: NoiseModel, sampler: Sampler) -> NoiseModel:
    """The model's maps, with the law that is measured on calibrated pixels if that finds more noise than it has."""
    planes = sampler.by_planes()
    if model.camera is None or planes is None:
        return model
    calibrated = Sampler(_Calibrated(sampler.image, model, planes.layout), planes.layout, sampler.mask, sampler.within)
    fit = fit_channel(calibrated, NoiseRequest(Photons.name))
    if fit.model.doubt or not fit.model.gain or not len(fit.intensities):
        return model
    excess = np.median(fit.model.variance(fit.intensities) / np.maximum(model.variance(fit.intensities), 1e-30))
    if not 1 < excess < _MOST_EXCESS:
        return model
    return replace(fit.model, camera=model.camera, plane_shape=model.plane_shape, level_map=())
