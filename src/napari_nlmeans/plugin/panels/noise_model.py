"""The panel that finds out what noise an image has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from ...core import ChannelNoise, NoiseModel
from ...core.workbench import Fit, NoiseRequest, fit_noise
from ..layers.files import viewable
from ..layers.results import overlay
from ..widgets.basic import Group, Note, Select, button, shown, tip
from ..widgets.inputs import NOISE_KINDS, Inputs
from ..widgets.panel import Panel, beside
from ..widgets.plot import GREY, Plot
from ..work.job import Job, Noise, Watched
from ..work.worker import Task

_DISTANCES = 4  # the least that the correlation plot shows
_SAMPLE_COLOURS = {"Red": 1, "Green": 2, "Blue": 0}  # the nearest among the plot's own


def _lines(model: NoiseModel) -> dict[str, NoiseModel]:
    """The models to draw, by their names in the legend."""
    if not model.colours:
        return {"Model": model}
    if len(model.colours) == len(_SAMPLE_COLOURS):
        return dict(zip(_SAMPLE_COLOURS, model.colours, strict=True))
    return {f"Colour {index}": colour for index, colour in enumerate(model.colours)}


class NoiseModelPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Fit the noise model")
        self.inputs = Inputs(self, denoising=False)
        self.kind = Select("Noise", NOISE_KINDS, "Rician noise (MRI) and speckle are fitted only when chosen here.")
        self.varying = CheckBox(text="The level varies across the image")
        self.varying.tooltip = tip("Also estimate a map of the noise level, as for MRI from several coils.")
        self.channel = Select("Channel")
        self._channel_row = Group(self.channel)
        self.variance_plot, self.correlation_plot = Plot(self), Plot(self, 160)
        self.use_button = button("Use in Denoise", self.guarded(self._use), "Hand this model to the Denoise panel.")
        self.fits: list[Fit] = []
        self._job: Job | None = None
        self.append(Note("Measures how the noise grows with brightness, and how far neighbouring pixels share it."))
        self.extend([Group(self.inputs.layer, self.kind), self.varying, self.runner, self.use_button])
        self.extend([self._channel_row, self.variance_plot, self.correlation_plot, *self.inputs.folds])
        shown(self._channel_row, False)
        self.use_button.enabled = False
        self.channel.changed.connect(self._plot)

    def run(self) -> None:
        job = self.inputs.job()
        source = job.source
        request = NoiseRequest(self.kind.value, self.varying.value).on(source.modality)

        def fit(task: Task) -> list[Fit]:
            image = Watched(source.array, task)
            return fit_noise(image, request, axes=source.axes, mask=job.mask, alpha=source.alpha)

        def show(fits: list[Fit]) -> None:
            self.fits, models = fits, ChannelNoise(fit.model for fit in fits)
            self._job = replace(job, noise=Noise(model=models))
            self.status.say(f"{models.describe()}.")
            self.use_button.enabled = True
            self.channel.offer((str(channel), channel) for channel in range(len(fits)))
            shown(self._channel_row, len(fits) > 1)
            self._plot()
            for channel, model in enumerate(models):
                if model.level_map:
                    self._add_map(job, channel, replace(model, trends=()))

        self.start(fit, show)

    def _add_map(self, job: Job, channel: int, model: Any) -> None:
        source = job.source.now()
        box = source.layout.channel(channel)
        level = model.level(source.shape, source.axes).astype(np.float32)
        everywhere = np.broadcast_to(level, [part.stop - part.start for part in box])
        values = viewable(everywhere[..., 0] if source.state["rgb"] else everywhere, source.axes)
        look = {"colormap": "viridis", "contrast_limits": (0, float(level.max()) or 1)}
        self.viewer.add_layer(overlay(source, values, f"{source.name} relative noise level", box, **look))

    def _plot(self) -> None:
        fit = self.fits[self.channel.value]
        self._plot_variance(fit)
        self._plot_correlation(fit.model)

    def _plot_variance(self, fit: Fit) -> None:
        plot = self.variance_plot
        plot.begin("Intensity", "Noise variance")
        known = fit.intensities if len(fit.intensities) else [intensity for intensity, _ in fit.model.curve]
        if not len(known):
            shown(plot, False)
            return
        plot.draw(fit.intensities, fit.variances, GREY if fit.model.colours else 0, "Measured", line=False, dots=6)
        span = np.linspace(min(known), max(known), 100)
        highest = float(np.max(fit.variances, initial=0))
        for colour, (name, model) in enumerate(_lines(fit.model).items(), start=1):
            variances = model.variance(span)
            plot.draw(span, variances, _SAMPLE_COLOURS.get(name, colour), name)
            highest = max(highest, float(variances.max()))
        plot.item.setYRange(0, highest)

    def _plot_correlation(self, model: NoiseModel) -> None:
        plot = self.correlation_plot
        plot.begin("Distance (pixels)", "Correlation")
        by_axis = {"X": (), "Y": (), **model.correlation}
        lowest = 0.0
        for colour, (letter, values) in enumerate(by_axis.items()):
            curve = np.zeros(1 + max(_DISTANCES, len(values) + 1))
            curve[: 1 + len(values)] = (1, *values)
            distances = np.arange(len(curve)) * (model.enlarged if letter in "YX" else 1)
            plot.draw(distances, curve, colour, f"Along {letter}", dots=6)
            lowest = min(lowest, float(curve.min()))
        plot.item.setYRange(lowest, 1)

    def _use(self) -> None:
        assert self._job is not None
        panel = beside(self, "Denoise")
        fields = panel.inputs.noise
        noise = replace(self._job.noise, keep_stripes=fields.keep_stripes.value, hot_pixels=fields.hot_pixels.value)
        panel.adopt(replace(self._job, along=panel.inputs.axes.along.value, noise=noise))
        self.status.say(f"{self._job.noise.model.describe()}. The Denoise panel now uses this model.")
