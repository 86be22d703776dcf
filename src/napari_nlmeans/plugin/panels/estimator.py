"""The panel of one noise level estimator."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Labels

from ...core import estimate_sigma
from ...core.arrays.boxes import Box, extent
from ...core.arrays.reading import read
from ...core.workbench import ESTIMATORS, weak_texture_pixels
from ..layers.view import slice_box
from ..widgets.basic import Group, tip
from ..widgets.inputs import Inputs
from ..widgets.panel import Panel, about
from ..widgets.plot import Plot
from ..work.job import Job, Watched
from ..work.worker import Task

_MOST_SLICES = 200  # that are measured for the plot, spread evenly over the stack


def _sigma(job: Job, method: str, box: Box) -> Any:
    source = job.source
    image, mask = read(source.array, box), None if job.mask is None else job.mask[box[: source.ndim]]
    if mask is not None and not mask.any():
        return math.nan
    return estimate_sigma(image[..., :3] if source.alpha else image, method, axes=source.axes, mask=mask)


def _along_stack(job: Job, method: str, task: Task) -> tuple[Any, Any]:
    layout = job.source.layout
    lengths = [layout.shape[axis] for axis in layout.stacked]
    count = math.prod(lengths)
    measured = min(count, _MOST_SLICES) if count > 1 else 0
    positions = np.linspace(0, count - 1, measured).round().astype(int)
    values = np.empty((len(positions), layout.size("C")))
    for row, position in enumerate(positions):
        task.progress(row, len(positions))
        box = list(layout.everything)
        for axis, index in zip(layout.stacked, np.unravel_index(position, lengths), strict=True):
            box[axis] = slice(int(index), int(index) + 1)
        values[row] = _sigma(job, method, tuple(box))
    return positions, values


def _patches(job: Job, box: Box) -> Any:
    source = job.source
    pixels, sigma = read(source.array, box), float(np.mean(_sigma(job, "weak_texture", box)))
    pixels = pixels[..., 1] if source.state["rgb"] else pixels
    if np.squeeze(pixels).ndim != 2:
        raise ValueError("Patches can be shown for images of at least 3 by 3 pixels.")
    chosen = weak_texture_pixels(np.squeeze(pixels), sigma).reshape(extent(box[: source.ndim]))
    return chosen if job.mask is None else chosen & job.mask[box[: source.ndim]]


class EstimatorPanel(Panel):
    subject: str

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Estimate the noise level")
        self.inputs, self.plot = Inputs(self, denoising=False), Plot(self)
        self.patches = CheckBox(text="Show the chosen patches")
        self.patches.tooltip = tip("Add a layer with the patches of the current slice that hold only noise.")
        self.sigma: Any = None
        self.extend([about(ESTIMATORS[self.subject]), Group(self.inputs.layer)])
        if self.subject == "weak_texture":
            self.append(self.patches)
        self.extend([self.runner, self.plot, *self.inputs.folds])

    def run(self) -> None:
        job, method = self.inputs.job(), self.subject
        source = job.source
        box = slice_box(self.viewer, source) if self.patches.value else None

        def estimate(task: Task) -> tuple[Any, ...]:
            image = Watched(source.colours, task)
            sigma = estimate_sigma(image, method, axes=source.axes, mask=job.mask)
            positions, values = _along_stack(job, method, task)
            patches = None if box is None else _patches(job, box)
            return sigma, positions, values, patches

        def show(found: tuple[Any, ...]) -> None:
            self.sigma, positions, values, patches = found
            each = ", ".join(f"{sigma:.4g}" for sigma in np.ravel(self.sigma))
            heading = "Sigma per channel" if np.size(self.sigma) > 1 else "Sigma"
            self.status.say(f"{heading}: {each}, in the image's units.")
            self.plot.along_stack(source.axes, source.shape, "Sigma", values, positions)
            if patches is not None:
                place = source.now().geometry(box)
                self.viewer.add_layer(Labels(patches.astype(np.uint8), name=f"{source.name} weak texture", **place))

        self.start(estimate, show)
