"""The panel that runs several methods on the current slice, side by side."""

from __future__ import annotations

import math
import time
from typing import Any

from magicgui.widgets import CheckBox

from ...core import methods
from ...core.arrays.boxes import Box
from ...core.arrays.reading import read
from ...core.threads.control import Control
from ...core.workbench import METRICS, region
from ...io.tables import write_csv
from ..layers.results import like
from ..layers.source import Source
from ..layers.view import discard, show_temporary, slice_box
from ..widgets.basic import Fold, Group, Strength, ask_path, button, shown, tip
from ..widgets.inputs import Inputs
from ..widgets.panel import Panel, beside
from ..widgets.reference import ReferenceFields
from ..widgets.table import Table
from ..work.job import AUTO, NLM, Choice, Job
from ..work.quality import Judge, data_range
from ..work.words import method_name
from ..work.worker import Task

# heading: (column in the CSV file, format, meaning)
_COLUMNS = {
    "Method": ("method", "", "Click a row to use its settings in the Denoise panel."),
    "Time": ("seconds", ".2f", "Seconds for this slice."),
    "PSNR": ("psnr", ".2f", METRICS["psnr"].description),
    "SSIM": ("ssim", ".3f", METRICS["ssim"].description),
    "MSE": ("mse", ".4g", METRICS["mse"].description),
    "Error": ("estimated_mse", ".4g", "The mean squared error, estimated from the noise model. Lower is better."),
    "Removed": ("level", ".0%", "How much was removed, as a share of the noise. Over 100%, detail went too."),
    "Random": ("whiteness", ".0%", "How random what was removed is. 100% is pure noise, and less means structure."),
}


def _cell(heading: str, value: Any) -> str:
    """Short enough for a narrow column: 1.2e6, not 1.203e+06."""
    if heading == "Method":
        return method_name(value)
    text = "-" if math.isnan(value) else format(value, _COLUMNS[heading][1])
    if len(text) <= 6:
        return text
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _try(judge: Judge, choice: Choice, span: float, task: Task) -> tuple[dict[str, Any], Any]:
    plan, image, box = judge.job.plan(choice, task).for_one_frame(), judge.job.source.array, judge.box
    corner = tuple(slice(part.start, min(part.start + 8, part.stop)) for part in box)
    region(plan, image, corner, Control(cancel=task))  # so that compiling is not timed
    started = time.perf_counter()
    result = region(plan, image, box, Control(cancel=task))
    seconds = time.perf_counter() - started
    return {"Method": choice.method, "Time": seconds, **judge.scores(plan, result, span)}, result


class ComparePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Compare on this slice")
        self.inputs, self.strength = Inputs(self), Strength()
        self.reference = ReferenceFields(self, self.inputs.layer, "None (estimate)")
        self.ticks = {
            name: CheckBox(
                value=name in (AUTO, NLM, "gaussian"),
                text=m.title,
                tooltip=tip(m.description),
            )
            for name, m in methods().items()
        }
        self._methods_fold = Fold("Methods", Group(self.strength), *self.ticks.values())
        self._methods_fold.unfold()
        self.table = Table(self._adopt)
        self.export_button = button("Export CSV…", self.guarded(self._export), "Save the table.")
        self.clear_button = button(
            "Close the grid", self._close_grid, "Take the results away, and show the layers again."
        )
        self._after = Group(self.export_button, self.clear_button, row=True)
        self.extend([self.reference, self.runner, self.table, self._after, self._methods_fold, *self.inputs.folds])
        shown(self._after, False)
        self.rows: list[dict[str, Any]] = []
        self.grid_layers: list[Any] = []
        self._tried: list[tuple[Job, Choice]] = []
        self._context: dict[str, Any] = {}
        self._hidden: list[Any] = []
        self._grid_before: dict[str, Any] | None = None

    def run(self) -> None:
        job, reference, given = self.inputs.job(), self.reference.source(), self.reference.range.number()
        strength = self.strength.box.number(1.0)
        choices = [Choice(name, strength=strength) for name, tick in self.ticks.items() if tick.value]
        if not choices:
            raise ValueError("Tick at least one method.")
        box = slice_box(self.viewer, job.source)
        context = {"layer": job.source.name, "reference": reference.name if reference else "", "strength": strength}
        context["box"] = " ".join(f"{part.start}:{part.stop}" for part in box)

        def compare(task: Task) -> tuple[dict[str, Any], str]:
            judge, problems = Judge(job, box, reference, task), []
            span, words = data_range(reference, given, task, box) if reference else (0.0, "")
            job.fitted(task)  # a fault of the image is then reported once, not per method
            crops = {"Raw": read(job.source.array, box)}
            if reference:
                crops["Reference"] = read(reference.array, box)
            task.post(self._begin, {**context, "data_range": span or ""})
            for index, choice in enumerate(choices):
                task.progress(index, len(choices))
                task.step = f"Running {method_name(choice.method)}…"
                try:
                    row, crops[method_name(choice.method)] = _try(judge, choice, span, task)
                    task.post(self._add, job, choice, row)
                except ValueError as error:
                    problems.append(f"{method_name(choice.method)} was left out: {error}")
            return crops, " ".join(filter(None, ["Click a row to use its settings in Denoise.", words, *problems]))

        def show(found: tuple[dict[str, Any], str]) -> None:
            self._open_grid(job.source.now(), box, found[0])  # only now: drawing would slow what is being timed
            self.status.say(found[1])

        self.start(compare, show)

    def _begin(self, context: dict[str, Any]) -> None:
        self.rows, self._tried, self._context = [], [], context
        shown(self.table, False)
        self._methods_fold.unfold(False)

    def _add(self, job: Job, choice: Choice, row: dict[str, Any]) -> None:
        if not self.rows:
            self.table.begin({heading: _COLUMNS[heading][2] for heading in row})
        self.rows.append(row)
        self._tried.append((job, choice))
        self.table.add(list(row.values()), [_cell(heading, value) for heading, value in row.items()])
        shown(self._after, True)

    def _open_grid(self, source: Source, box: Box, crops: dict[str, Any]) -> None:
        self._close_grid()
        grid = self.viewer.canvas.grid
        self._grid_before = {"enabled": grid.enabled, "stride": grid.stride, "shape": grid.shape}
        self._hidden = [layer for layer in self.viewer.layers if layer.visible]
        for name, values in crops.items():
            layer = show_temporary(self.viewer, like(source, values, name, box, blending="translucent"))
            layer.name_overlay.visible = True
            self.grid_layers.append(layer)
        for layer in self._hidden:
            layer.visible = False
        grid.stride, grid.shape, grid.enabled = 1, (-1, -1), True
        self.viewer.reset_view()

    def _close_grid(self) -> None:
        if self._grid_before is None:
            return
        for name, value in self._grid_before.items():
            setattr(self.viewer.canvas.grid, name, value)
        for layer in self._hidden:
            layer.visible = True
        discard(self.viewer, *self.grid_layers)
        self.grid_layers, self._hidden, self._grid_before = [], [], None
        self.viewer.reset_view()

    def _adopt(self, index: int) -> None:
        with self.reporting():
            job, choice = self._tried[index]
            beside(self, "Denoise").adopt(job, choice)
            name = method_name(choice.method)
            self.status.say(f"The Denoise panel is now set to {name}. Close the grid to go on there.")

    def _export(self) -> None:
        if not self.rows:
            raise ValueError("There is no table to export yet.")
        if path := ask_path(self, "Export the table", "save", "CSV (*.csv)", "comparison.csv"):
            named = [{_COLUMNS[key][0]: value for key, value in self.rows[i].items()} for i in self.table.order()]
            write_csv(path, [*named[0], *self._context], [{**row, **self._context} for row in named])
            self.status.say(f"Saved {path.name}.")

    def shut(self) -> None:
        super().shut()
        self._close_grid()
