"""The tick for using neighbouring slices or frames, with what that gains."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakSet

from magicgui.widgets import CheckBox, RadioButton
from qtpy.QtWidgets import QButtonGroup

from ...core import methods
from ...core.arrays.axes import is_unnamed_stack, named_stack
from ...core.threads.control import Control
from ...core.workbench import Gain, Method, along_neighbours, estimated_gain, neighbours_in
from ..layers.axes import axes_of, finest
from ..layers.source import Source
from ..work.job import Choice, Job
from ..work.worker import Task
from .basic import Group, Note, Select, shown, tip
from .inputs import Inputs
from .panel import Panel

_INDENT = 22  # pixels: under the tick's text
_came_unnamed: WeakSet[Any] = WeakSet()  # layers that keep the choice of frames or slices in view, to take it back


class NeighbourFields(Group):
    """Another face of the search under Axes, which alone holds the choice."""

    def __init__(self, panel: Panel, inputs: Inputs, method: Select, choice: Callable[[], Choice]) -> None:
        self.tick, self.note = CheckBox(), Note(small=True)
        self.tick.tooltip = tip(
            "Neighbours show much the same scene with other noise, so they help. The gain over going slice by slice "
            "is estimated on a sample: 3 dB halves the squared error."
        )
        self.frames = RadioButton(value=True, text="Time-lapse")
        self.frames.tooltip = tip("The file does not say what this stack is. Choose this for frames in time.")
        self.slices = RadioButton(text="Z-stack")
        self.slices.tooltip = tip("The file does not say what this stack is. Choose this for slices in depth.")
        self.meaning = Group(self.frames, self.slices, row=True)
        details = Group(self.meaning, self.note, labels=False)
        details.margins = (_INDENT, 0, 0, 0)
        super().__init__(self.tick, details, labels=False)
        self.margins = (0, 6, 0, 0)
        self._exclusive = QButtonGroup(self.native)
        for radio in (self.frames, self.slices):
            self._exclusive.addButton(radio.native)

        self._panel, self._inputs, self._method, self._choice = panel, inputs, method, choice
        self.worker = panel.new_worker(self._failed)
        self._gains: dict[str, Gain] = {}
        self._awaited: str | None = None
        self._is_showing = False  # the widgets are being set, and not by the user
        self.follows_method = False  # the search came from the tick, and so may widen with the method

        self.tick.changed.connect(self._ticked)
        self.frames.changed.connect(self._named)
        inputs.axes.along.changed.connect(self._search_changed)
        method.changed.connect(self._method_changed, priority=1)
        for fields in (inputs.layer, inputs.noise, inputs.region):
            fields.changed.connect(self._forget)

    @property
    def _layer(self) -> Any:
        return self._inputs.layer.value

    @property
    def _along(self) -> str:
        return self._inputs.axes.along.value

    @property
    def _chosen_method(self) -> Method:
        return methods()[self._method.value]

    def _axes(self) -> str:
        """The layer's, with an unnamed stack as the buttons have it."""
        axes = axes_of(self._layer)
        if is_unnamed_stack(finest(self._layer).shape, axes):
            return named_stack(axes, "T" if self.frames.value else "Z")
        return axes

    def _offered(self, method: Method | None) -> str | None:
        return None if self._layer is None else along_neighbours(finest(self._layer).shape, self._axes(), method)

    def _search(self) -> str | None:
        """The one that the tick stands for."""
        return self._along if neighbours_in(self._along) else self._offered(self._chosen_method)

    def use(self) -> None:
        """Search along the neighbours."""
        if along := self._offered(self._chosen_method):
            self._inputs.axes.put(self._axes())
            self._inputs.axes.search(along)
            self.follows_method = True
        self.refresh()

    def _ticked(self, on: bool) -> None:
        if self._is_showing:
            return
        if on:
            self.use()
        else:
            self._inputs.axes.search(None)

    def _named(self) -> None:
        if self._is_showing:
            return
        letter, other = "TZ" if self.frames.value else "ZT"
        axes = self._axes()
        if letter not in axes:
            axes = axes.replace(other, letter)
        self._inputs.axes.put(axes)
        if self.tick.value:
            self.use()
        else:
            self._inputs.axes.changed.emit(self._inputs.axes)

    def _search_changed(self) -> None:
        self.follows_method = False

    def _method_changed(self) -> None:
        is_too_wide = len(self._along) > self._chosen_method.max_axes
        if self.tick.value and (self.follows_method or is_too_wide):
            self.use()

    def _forget(self) -> None:
        self.pause()
        self._gains.clear()
        self.refresh()

    def _key(self) -> str | None:
        """What a gain holds for, beside the layer, its noise and the region. None if there is none to estimate."""
        along = self._search()
        if self._layer is None or along is None or len(along) > self._chosen_method.max_axes:
            return None
        try:
            return repr((self._axes(), along, self._choice()))
        except (ValueError, TypeError):  # half typed; it is refused when it is used
            return None

    def refresh(self) -> None:
        """Show the state of the layer, the search and the method."""
        widest = self._offered(None)
        shown(self, widest is not None)
        if widest is None:
            self.pause()
            return
        if is_unnamed_stack(finest(self._layer).shape, axes_of(self._layer)):
            _came_unnamed.add(self._layer)
        along, key = self._search(), self._key()
        self._is_showing = True
        try:
            self.tick.value = neighbours_in(self._along) is not None
            (self.frames if "T" in widest else self.slices).value = True
        finally:
            self._is_showing = False
        self.tick.text = f"Use neighbouring {neighbours_in(along or widest)}"
        self.tick.enabled = along is not None
        shown(self.meaning, self._layer in _came_unnamed)

        if key != self._awaited:
            self.pause()
        if self._offered(self._chosen_method) is None:
            self.note.say("This method works slice by slice only.")
        elif key in self._gains:
            self.note.say(self._gains[key].describe())
        else:
            self.note.say("Estimating the gain…" if key else "")

    def pause(self) -> None:
        self.worker.cancel()
        self._awaited = None

    def estimate(self) -> None:
        """In the background, unless the gain is known or a run needs the cores."""
        self.refresh()
        key = self._key()
        if key is None or key in self._gains or key == self._awaited or self._panel.worker.busy:
            return
        job, choice = self._inputs.job(), self._choice()
        alone = job if job.along is None else replace(job, along=None)
        together = job
        if not neighbours_in(job.along or ""):
            together = replace(job, source=Source.of(self._layer, self._axes()), along=self._search())

        def found(gain: Gain) -> None:
            self._gains[key] = gain
            self.refresh()

        self._awaited = key
        self.worker.start(lambda task: _gain(alone, together, choice, task), found)

    def _failed(self, message: str) -> None:
        self._awaited = None
        self.note.say(f"The gain is not known. {message}")


def _gain(alone: Job, together: Job, choice: Choice, task: Task) -> Gain:
    # Widths that were given for three axes have no meaning in a plane.
    in_plane = {name: value for name, value in choice.parameters.items() if _fits_a_plane(value)}
    plans = alone.plan(replace(choice, parameters=in_plane), task), together.plan(choice, task)
    return estimated_gain(*plans, alone.source.array, noise=alone.fitted(task), control=Control(cancel=task))


def _fits_a_plane(value: Any) -> bool:
    return not isinstance(value, tuple | list) or len(value) <= 2
