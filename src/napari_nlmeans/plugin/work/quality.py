"""How good a result is, with a clean reference or without. Free of Qt."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import ChannelNoise, NoiseModel, method_noise, mse
from ...core.arrays.boxes import Box
from ...core.arrays.reading import check_image, finite_span, read
from ...core.threads.cancel import Cancel
from ...core.threads.control import Control
from ...core.workbench import METRICS, Plan, estimated_error, region, resolve_range
from ..layers.source import Source
from .job import Job, Watched


def data_range(source: Source, given: float | None, cancel: Cancel, box: Box | None = None) -> tuple[float, str]:
    """The range for PSNR and SSIM, and a sentence that says where it came from."""
    if given is not None or check_image(source.array).dtype.itemsize == 1:
        span = resolve_range(source.array, given)
        return span, f"Data range {span:.6g}, {'for 8 bits' if given is None else 'as given'}."
    if not (span := finite_span(Watched(source.array, cancel), box)):
        raise ValueError(f"{source.name!r} has only one value, which gives no data range. Type one in.")
    where = " of this slice" if box else ""
    return span, f"Data range {span:.6g}: the maximum minus the minimum{where}."


def _placeless(model: NoiseModel) -> NoiseModel:
    """A model without the parts that are laid out on the whole image, which holds for any crop."""
    colours = tuple(map(_placeless, model.colours))
    return replace(model, trends=(), level_map=(), plane_shape=(), camera=None, colours=colours)


def _calibrated(pixels: Any, model: NoiseModel, plan: Plan, box: Box) -> Any:
    """A box's pixels with the camera's typical offset and gain, which is what its result has."""
    if model.camera is None:
        return pixels
    offset, gain, _ = model.camera.within(plan.layout, box)
    return (pixels - offset) / gain * model.gain + model.offset


@dataclass(frozen=True)
class Judge:
    """Scores results within one box of a job's image."""

    job: Job
    box: Box
    reference: Source | None
    cancel: Cancel

    def __post_init__(self) -> None:
        source = self.job.source
        if self.reference and self.reference.shape != source.shape:
            raise ValueError(f"The reference has the shape {self.reference.shape}, but the image has {source.shape}.")

    @property
    def _where(self) -> dict[str, Any]:
        source, mask = self.job.source, self.job.mask
        inside = None if mask is None else mask[self.box[: source.ndim]]
        return {"axes": source.axes, "mask": inside}

    def _colours(self, values: Any) -> Any:
        return values[..., :3] if self.job.source.alpha else values

    def _crop(self, source: Source) -> Any:
        return self._colours(read(source.array, self.box))

    def error(self, plan: Plan, result: Any = None) -> float:
        """The mean squared error: true with a reference, and estimated without."""
        image = self.job.source.array
        if self.reference is None:
            return estimated_error(plan, image, self.box, noise=self.job.fitted(self.cancel))
        if result is None:
            result = region(plan, image, self.box, Control(cancel=self.cancel))
        return float(mse(self._crop(self.reference), self._colours(result), **self._where))

    def scores(self, plan: Plan, result: Any, span: float) -> dict[str, float]:
        if self.reference is not None:
            pair = self._crop(self.reference), self._colours(result)
            found = {
                METRICS[name].title: METRICS[name].function(*pair, data_range=span, **self._where)
                for name in ("psnr", "ssim")
            }
            return {**found, "MSE": self.error(plan, result)}
        source, models = self.job.source, list(self.job.fitted(self.cancel))
        if "C" in source.axes:
            models = models[self.box[source.axes.index("C")]]
        # The crop's model has no trends or level map, so their mean over the crop stands in for them.
        level = float(np.mean([model.level_in(plan.layout, self.box).mean() for model in models]))
        steady = ChannelNoise(map(_placeless, models))
        noisy = _calibrated(self._crop(source), models[0], plan, self.box)
        removed = method_noise(noisy, self._colours(result), noise=steady, **self._where)
        return {"Error": self.error(plan), "Removed": removed.level / (level or 1), "Random": removed.whiteness}
