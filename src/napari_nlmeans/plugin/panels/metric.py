"""Panels that measure a result: against a clean reference, or by what was removed."""

from __future__ import annotations

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from ...core import method_noise, ssim_map
from ...core.arrays.reading import check_memory
from ...core.workbench import METHOD_NOISE, METRICS
from ..layers.results import overlay
from ..layers.source import Source
from ..widgets.basic import Group, tip
from ..widgets.inputs import Inputs
from ..widgets.panel import Panel, about
from ..widgets.plot import Plot
from ..widgets.reference import ReferenceFields
from ..widgets.result_panel import ResultPanel
from ..work.job import Watched
from ..work.quality import data_range
from ..work.words import PANELS
from ..work.worker import Task


def _room_for_map(source: Source) -> None:
    check_memory(12 * int(np.prod(source.shape, dtype=float)), "This layer", "Measure without it.")


class MetricPanel(Panel):
    subject: str

    def __init__(self, napari_viewer: Any) -> None:
        metric = METRICS[self.subject]
        super().__init__(napari_viewer, f"Measure {metric.title}")
        self.inputs, self.plot = Inputs(self, denoising=False, noisy=False), Plot(self)
        self.reference = ReferenceFields(self, self.inputs.layer, "Choose a clean image", ranged=metric.needs_range)
        self.with_map = CheckBox(text="Add the map as a layer", tooltip=tip("The similarity at each pixel."))
        self.score: float | None = None
        self.extend([about(metric), self.reference])
        if self.subject == "ssim":
            self.append(self.with_map)
        self.extend([self.runner, self.plot, *self.inputs.folds])

    def run(self) -> None:
        metric, job = METRICS[self.subject], self.inputs.job()
        source, reference = job.source, Source.of(self.reference.layer.needed())
        given, with_map = self.reference.range.number(), self.with_map.value

        def measure(task: Task) -> tuple[Any, ...]:
            pair = Watched(reference.colours, task), Watched(source.colours, task)
            options, words = {"axes": source.axes, "mask": job.mask}, ""
            if metric.needs_range:
                options["data_range"], words = data_range(reference, given, task)
            if with_map:
                _room_for_map(source)
            overall, each = (metric.function(*pair, per_slice=per_slice, **options) for per_slice in (False, True))
            return overall, each, words, ssim_map(*pair, **options) if with_map else None

        def show(found: tuple[Any, ...]) -> None:
            self.score, each, words, similarity = found
            score = f"{self.score:.5g} {metric.unit}".strip()
            self.status.say(f"{metric.title}: {score}. {words}".strip())
            title = f"{metric.title} ({metric.unit})" if metric.unit else metric.title
            self.plot.along_stack(source.axes, source.shape, title, each)
            if similarity is not None:
                look: dict[str, Any] = {"colormap": "viridis", "contrast_limits": (0, 1)}
                self.viewer.add_layer(overlay(source.now(), similarity, f"{source.name} SSIM", **look))

        self.start(measure, show)


class MethodNoisePanel(ResultPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Measure what was removed")
        self.plot = Plot(self)
        self.with_layer = CheckBox(value=True, text="Add it as a layer", tooltip=tip("Shapes in it were lost."))
        self.found: Any = None
        self.extend([about(METHOD_NOISE), Group(self.inputs.layer, self.result), self.with_layer, self.runner])
        self.extend([self.plot, self.inputs.axes_fold, self.inputs.noise_fold, self.inputs.region_fold])

    def run(self) -> None:
        job, result, with_layer = self.inputs.job(), Source.of(self.result.needed()), self.with_layer.value
        source = job.source

        def measure(task: Task) -> tuple[Any, ...]:
            pair = Watched(source.colours, task), Watched(result.colours, task)
            options = {"noise": job.fitted(task), "axes": source.axes, "mask": job.mask}
            overall, each = (method_noise(*pair, per_slice=per_slice, **options) for per_slice in (False, True))
            if not with_layer:
                return overall, each, None
            _room_for_map(source)
            with np.errstate(invalid="ignore"):
                return overall, each, np.subtract(pair[0][...], pair[1][...], dtype=np.float64).astype(np.float32)

        def show(found: tuple[Any, ...]) -> None:
            self.found, each, removed = found
            self.status.say(
                f"{self.found.describe(PANELS)} "
                f"What was removed amounts to {self.found.level:.0%} of the noise (a little under 100% is ideal), and "
                f"is {self.found.whiteness:.0%} random (100% is pure noise). Its typical size is {self.found.rms:.4g}."
            )
            self.plot.along_stack(source.axes, source.shape, "Removed (% of the noise)", 100 * each.level)
            if removed is not None:
                spread = 3 * self.found.rms or 1
                name = f"{source.name} removed"
                self.viewer.add_layer(overlay(source.now(), removed, name, contrast_limits=(-spread, spread)))

        self.start(measure, show)
