"""The panel that shows why non-local means gave a pixel its value."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays.boxes import Box
from ...core.arrays.reading import read
from ...core.workbench import region, window_weights
from ..layers.results import overlay
from ..layers.source import Source
from ..layers.view import discard, displayed, move, show_temporary, slice_box, to_index
from ..widgets.basic import Fold, Group, Note
from ..widgets.forms import MethodFields
from ..widgets.inputs import Inputs
from ..widgets.panel import Panel
from ..widgets.plot import GREY, Plot
from ..work.job import NLM
from ..work.worker import Task

_REACH = 40  # pixels of the profile on each side
_CLICK = 4  # screen pixels that the mouse may slip during a click


class ExplainPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Explain the middle of the view")
        self.inputs, self.fields = Inputs(self, self._settings_changed), MethodFields(NLM, fixed=True)
        self.plot = Plot(self, 210)
        self.weights: Any = None
        self._weights_of: Source | None = None
        self._picked: tuple[Any, tuple[int, ...]] | None = None
        self._timer = self.timer(100, self.guarded(self._explain))
        self.append(Note("Click a pixel. Non-local means averages the pixels that light up. Brighter ones count more."))
        self.extend([Group(self.inputs.layer, self.fields.strength), self.runner, self.plot])
        self.extend([Fold("Parameters", self.fields), *self.inputs.folds])
        self.fields.changed.connect(self._settings_changed)
        self.reopen()

    def reopen(self) -> None:
        super().reopen()
        if self._click not in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.append(self._click)

    def on_hide(self) -> None:
        if self._click in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._click)
        self.worker.cancel()
        discard(self.viewer, self.weights)
        self.weights = self._weights_of = self._picked = None

    def _settings_changed(self) -> None:
        if self._picked:
            self._timer.start()

    def _click(self, viewer: Any, event: Any) -> Iterator[None]:
        pressed, position = np.array(event.pos), tuple(event.position)
        yield
        while event.type == "mouse_move":
            yield
        dock = self.native.parentWidget()
        behind_a_tab = dock is not None and not dock.isWindow() and dock.geometry().right() < 0  # Qt parks it outside
        if np.abs(event.pos - pressed).max() <= _CLICK and not behind_a_tab:
            with self.reporting():
                self._pick(position)

    def run(self) -> None:
        position = np.array(self.viewer.dims.point, float)
        position[list(self.viewer.dims.displayed[-2:])] = self.viewer.scene.camera.center[-2:]
        self._pick(position)

    def _pick(self, position: Any) -> None:
        source = self.inputs.job().source
        if self.viewer.dims.ndisplay == 3:
            raise ValueError("Pixels can be picked in the 2-D view.")
        index = [part.start for part in slice_box(self.viewer, source)]
        for axis in displayed(self.viewer, source):
            index[axis] = round(float(to_index(self.viewer, source, position)[axis]))
            if not 0 <= index[axis] < source.shape[axis]:
                raise ValueError("Click inside the image.")
        self._picked = source.array, tuple(index)
        self._explain()

    def _explain(self) -> None:
        job, choice = self.inputs.job(), self.fields.choice()
        source = job.source
        if not self._picked or self._picked[0] is not source.array:
            return
        index, across = self._picked[1], displayed(self.viewer, source)[-1]
        line = [slice(i, i + 1) for i in index[: source.ndim]]
        if source.state["rgb"]:
            line.append(slice(0, 3))
        line[across] = slice(max(index[across] - _REACH, 0), min(index[across] + _REACH + 1, source.shape[across]))

        def explain(task: Task) -> tuple[Any, ...]:
            plan = job.plan(choice, task).for_one_frame()
            profiles = read(source.array, tuple(line)), region(plan, source.array, tuple(line), task.control)
            other_axes = tuple(axis for axis in range(len(line)) if axis != across)
            before, after = (profile.mean(axis=other_axes) for profile in profiles)
            box, weights = window_weights(plan, source.array, index)
            return box, weights, before, after

        def show(found: tuple[Any, ...]) -> None:
            box, weights, before, after = found
            self._show_weights(source, box, weights)
            positions, here = range(line[across].start, line[across].stop), index[across] - line[across].start
            self.plot.begin(f"{source.axes[across]} (pixels)", "Intensity")
            self.plot.draw(positions, before, GREY, "Raw")
            self.plot.draw(positions, after, 0, "Result")
            if np.isfinite(after[here]):
                self.plot.mark(index[across], after[here])
            self.status.say(
                f"Pixel {index[: source.ndim]} went from {before[here]:.5g} to {after[here]:.5g}. Its weights amount "
                f"to a plain mean of {1 / np.square(weights).sum():.0f} of the {weights.size} pixels searched."
            )

        self.start(explain, show)

    def _show_weights(self, source: Source, box: Box, weights: Any) -> None:
        top = float(np.sort(weights, None)[-2:][0]) or 1.0  # the pixel's own weight would outshine the rest
        if self._weights_of is source and self.weights in self.viewer.layers:
            move(self.weights, weights[..., 0] if source.state["rgb"] else weights, source, box)
        else:
            discard(self.viewer, self.weights)
            layer = overlay(source, weights, "NLM weights", box, colormap="inferno", opacity=0.7)
            self.weights, self._weights_of = show_temporary(self.viewer, layer), source
        self.weights.contrast_limits = (0, top)
