"""The panel that plots quality over strength, and finds the best."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import methods
from ..layers.view import slice_box
from ..widgets.basic import Fold, Group, Select, button
from ..widgets.forms import MethodFields, title
from ..widgets.inputs import Inputs
from ..widgets.panel import Panel, beside, find_panel
from ..widgets.plot import Plot
from ..widgets.reference import ReferenceFields
from ..work.job import AUTO, Choice, Job
from ..work.quality import Judge, data_range
from ..work.words import method_name
from ..work.worker import Task

STRENGTHS = (0.3, 0.5, 0.65, 0.8, 0.9, 1.0, 1.12, 1.25, 1.5, 1.8, 2.3, 3.0)
_SIZES = {"patch_size": (3, 5, 7, 9), "search_size": (7, 11, 15, 21)}


class TunePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Tune on this slice")
        self.inputs, self.fields, self.plot = Inputs(self), MethodFields(AUTO), Plot(self, 230)
        self.reference = ReferenceFields(self, self.inputs.layer, "None (estimate)")
        self.size_field = Select("Also vary", tooltip="Draw a curve for each of several sizes.")
        self.use_button = button("Use it in Denoise", self.guarded(self._use), "Adopt the circled point.")
        self.points: list[tuple[Choice, float]] = []
        self._job: Job | None = None
        self.extend([self.reference, Group(self.fields.method, self.size_field), self.runner, self.plot])
        self.extend([self.use_button, Fold("Parameters", self.fields), *self.inputs.folds])
        self.use_button.enabled = False
        self.fields.method.changed.connect(self._offer_sizes)
        self._offer_sizes()
        self._start_from_denoise()

    def _start_from_denoise(self) -> None:
        """With its method, image, search and noise, so that adopting the best changes nothing but what was tuned."""
        if (denoise := find_panel(self.viewer, "Denoise")) is None:
            return
        self.fields.method.value = denoise.fields.method.value
        self.listen(denoise.fields.method.changed, self._follow_method)
        with suppress(ValueError):  # it has no image yet, or a field is half typed
            self.fields.put(denoise.fields.choice())
            self.inputs.put(denoise.inputs.job())

    def _follow_method(self, method: str) -> None:
        self.fields.method.value = method

    def _offer_sizes(self) -> None:
        known = methods()[self.fields.method.value].parameters
        self.size_field.offer([("Nothing", None), *((title(name), name) for name in _SIZES if name in known)])

    @property
    def best(self) -> tuple[Choice, float]:
        return max(self.points, key=lambda point: point[1])

    def run(self) -> None:
        job, base, varied = self.inputs.job(), self.fields.choice(), self.size_field.value
        reference, given = self.reference.source(), self.reference.range.number()
        if absolute := methods()[base.method].absolute(base.parameters):
            raise ValueError(f"{title(absolute)} fixes the amount of smoothing. Clear it to tune the strength.")
        box = slice_box(self.viewer, job.source)
        curves = {"": base}
        if varied:
            curves = {f"{n} px": replace(base, parameters={**base.parameters, varied: n}) for n in _SIZES[varied]}

        def sweep(task: Task) -> str:
            judge = Judge(job, box, reference, task)
            span, words = data_range(reference or job.source, given, task, box)
            task.post(self._begin, job, "PSNR (dB)" if reference else "Estimated PSNR (dB)")
            for index, (name, start) in enumerate(curves.items()):
                choices, errors = [replace(start, strength=strength) for strength in STRENGTHS], list[float]()
                for choice in choices:
                    task.progress(index + len(errors) / len(choices), len(curves))
                    errors.append(judge.error(job.plan(choice, task).for_one_frame()))
                if np.isnan(errors).all():
                    raise ValueError("The error cannot be estimated without a model of the noise. Choose a Reference.")
                with np.errstate(divide="ignore"):
                    task.post(self._add, index, name, choices, 20 * np.log10(span) - 10 * np.log10(errors))
            return words

        def show(words: str) -> None:
            choice, quality = self.best
            size = f", {title(varied).lower()} {choice.parameters[varied]}" if varied else ""
            self.status.say(f"The least error is at strength {choice.strength:g}{size} ({quality:.2f} dB). {words}")
            if np.isfinite(quality):
                self.plot.mark(choice.strength, quality)
            self.use_button.enabled = True

        self.start(sweep, show)

    def _begin(self, job: Job, quality: str) -> None:
        self._job, self.points = job, []
        self.use_button.enabled = False
        self.plot.begin("Strength", quality)

    def _add(self, index: int, name: str, choices: list[Choice], qualities: Any) -> None:
        self.points += [(c, float(q)) for c, q in zip(choices, qualities, strict=True) if not np.isnan(q)]
        self.plot.draw(STRENGTHS, qualities, index, name, dots=5)

    def _use(self) -> None:
        assert self._job is not None
        choice, _ = self.best
        beside(self, "Denoise").adopt(self._job, choice)
        name = method_name(choice.method)
        self.status.say(f"The Denoise panel is now set to {name} at strength {choice.strength:g}.")
