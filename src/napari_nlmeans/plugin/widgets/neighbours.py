"""The tick for using neighbouring slices or frames, with the reason for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakSet, ref

from magicgui.widgets import CheckBox, RadioButton
from qtpy.QtWidgets import QButtonGroup

from ...core import methods
from ...core.arrays.axes import is_unnamed_stack, named_stack
from ...core.workbench import Method, along_neighbours, neighbours_in
from ..layers.axes import axes_of, finest
from ..layers.channels import channels_of
from ..work.advice import Advice, advice_for
from ..work.job import Choice, Job
from ..work.worker import Task
from .basic import Group, Note, Select, shown, tip
from .inputs import Inputs
from .panel import Panel

_INDENT = 22  # pixels: under the tick's text
_came_unnamed: WeakSet[Any] = WeakSet()  # layers that keep the choice of frames or slices in view, to take it back


class NeighbourFields(Group):
    """Another face of the search under Axes, which alone holds the choice.

    With ``follows_advice`` it ticks itself where ``along="auto"`` would, until the user chooses for this image.
    """

    def __init__(
        self,
        panel: Panel,
        inputs: Inputs,
        method: Select,
        settings: Callable[[], tuple[list[Job], Choice]],
        *,
        follows_advice: bool,
    ) -> None:
        self.tick, self.note = CheckBox(), Note(small=True, lines=3)
        self.tick.tooltip = tip("Neighbours show much the same scene with other noise. Untick it to go slice by slice.")
        self.frames = RadioButton(text="Time-lapse")
        self.frames.tooltip = tip("The file does not say what this stack is. Choose this for frames in time.")
        self.slices = RadioButton(text="Z-stack")
        self.slices.tooltip = tip("The file does not say what this stack is. Choose this for slices in depth.")
        self.meaning = Group(self.frames, self.slices, row=True)
        details = Group(self.meaning, self.note, labels=False)
        details.margins = (_INDENT, 0, 0, 0)
        super().__init__(self.tick, details, labels=False)
        self.margins = (0, 6, 0, 0)
        self._exclusive = QButtonGroup(self.native)
        for radio, letter in ((self.frames, "T"), (self.slices, "Z")):
            self._exclusive.addButton(radio.native)
            radio.changed.connect(partial(self._named, letter))

        self._panel, self._inputs, self._method, self._settings = panel, inputs, method, settings
        self.worker = panel.new_worker(self._failed)
        self._advice: dict[str, Advice] = {}
        self._awaited: str | None = None
        self._is_setting = False  # the widgets are being set, and not by the user
        self._image: ref[Any] | None = None
        self.follows_advice, self._is_chosen = follows_advice, False
        self._follows_method = False  # the search came from the tick, and so may widen with the method

        self.tick.changed.connect(self._ticked)
        inputs.axes.along.changed.connect(self._search_changed, priority=2)
        method.changed.connect(self._method_changed, priority=1)
        inputs.layer.changed.connect(self._layer_changed)
        for fields in (inputs.noise, inputs.region):
            fields.changed.connect(self._forget)
        self._layer_changed()

    @property
    def _layer(self) -> Any:
        return self._inputs.layer.value

    @property
    def _along(self) -> str:
        return self._inputs.axes.along.value

    @property
    def _chosen_method(self) -> Method:
        return methods()[self._method.value]

    @contextmanager
    def _setting(self) -> Iterator[None]:
        before, self._is_setting = self._is_setting, True
        try:
            yield
        finally:
            self._is_setting = before

    def _offered(self, method: Method | None) -> str | None:
        """The search that the tick stands for. A stack stays without a name until the user gives it one."""
        if self._layer is None:
            return None
        shape, axes = finest(self._layer).shape, axes_of(self._layer)
        if not is_unnamed_stack(shape, axes):
            return along_neighbours(shape, axes, method)
        along = along_neighbours(shape, named_stack(axes, "T"), method)
        return along and along.replace("T", "Q")

    def keep_search(self) -> None:
        """The search is the user's own, for this image."""
        self._is_chosen, self._follows_method = True, False

    def use(self) -> None:
        """Search along the neighbours."""
        advice = self._advice.get(self._key() or "")
        if along := (advice and advice.along) or self._offered(self._chosen_method):
            self._inputs.axes.search(along)
            self._follows_method = True
        self.refresh()

    def _ticked(self, on: bool) -> None:
        if self._is_setting:
            return
        self._is_chosen = True
        if on:
            self.use()
        else:
            self._inputs.axes.search(None)

    def _named(self, letter: str, on: bool) -> None:
        if self._is_setting or not on:
            return
        axes, was_ticked, was_chosen = axes_of(self._layer), self.tick.value, self._is_chosen
        if is_unnamed_stack(finest(self._layer).shape, axes):
            self._inputs.axes.put(named_stack(axes, letter))
        else:
            self._inputs.axes.put(axes.translate(str.maketrans("TZ", "ZT")) if letter not in axes else axes)
        if was_ticked:
            self.use()
        self._is_chosen = was_chosen

    def _search_changed(self) -> None:
        if not self._is_setting:
            self.keep_search()

    def _method_changed(self) -> None:
        if not neighbours_in(self._along):
            return
        is_too_wide = len(self._along) > self._chosen_method.max_axes
        with self._setting():
            if is_too_wide and self._offered(self._chosen_method) is None:
                self._inputs.axes.search(None)
            elif is_too_wide or self._follows_method:
                self.use()

    def _layer_changed(self) -> None:
        layer, before = self._layer, self._image and self._image()
        self._image = None if layer is None else ref(layer)
        if layer is not None and before not in channels_of(layer, self._panel.viewer.layers):
            self._is_chosen = False
            if self.follows_advice:
                with self._setting():
                    self._inputs.axes.search(None)
        self._forget()

    def _forget(self) -> None:
        self.pause()
        self._advice.clear()
        self.refresh()

    def _asked(self) -> tuple[list[Job], Choice]:
        jobs, choice = self._settings()
        return jobs, replace(choice, strength=1.0, preserve=None)

    def _key(self) -> str | None:
        """What an advice holds for, beside the layer, its noise and the region. None if there is none to give."""
        if self._offered(self._chosen_method) is None:
            return None
        try:
            jobs, choice = self._asked()
        except (ValueError, TypeError):  # half typed; it is refused when it is used
            return None
        return repr(([(id(job.source.layer()), job.source.axes) for job in jobs], choice))

    def refresh(self) -> None:
        """Show the state of the layer, the search and the method, after following the advice if that is wanted."""
        widest = self._offered(None)
        shown(self, widest is not None)
        if widest is None:
            self.pause()
            return
        offered, key = self._offered(self._chosen_method), self._key()
        advice = self._advice.get(key or "")
        if advice and self._is_advised and not self._is_setting:
            with self._setting():
                self._inputs.axes.search(advice.along)
        if "Q" in widest:
            _came_unnamed.add(self._layer)
        in_use = neighbours_in(self._along)
        with self._setting():
            self.tick.value = in_use is not None
            self._exclusive.setExclusive(False)  # or one of them would stay on
            self.frames.value, self.slices.value = "T" in widest, widest[0] == "Z"
            self._exclusive.setExclusive(True)
        self.tick.text = f"Use neighbouring {in_use or neighbours_in(offered or widest)}"
        self.tick.enabled = bool(offered or in_use)
        shown(self.meaning, self._layer in _came_unnamed)

        if key != self._awaited:
            self.pause()
        if offered is None:
            self.note.say("This method works slice by slice only.")
        elif advice:
            self.note.say(advice.words(ticked=in_use is not None))
        else:
            self.note.say("Trying them on a sample…" if key else "")

    @property
    def _is_advised(self) -> bool:
        return self.follows_advice and not self._is_chosen

    @property
    def is_undecided(self) -> bool:
        """Whether the tick waits for an advice, as a run then must."""
        key = self._key() if self._is_advised else None
        return key is not None and key not in self._advice

    def consultation(self) -> tuple[Callable[[Task], Advice], Callable[[Advice], None]]:
        """The work that finds the advice, and what to do with it afterwards."""
        key = self._key() or ""

        def found(advice: Advice) -> None:
            self._advice[key] = advice
            self.refresh()

        return partial(advice_for, *self._asked()), found

    def pause(self) -> None:
        self.worker.cancel()
        self._awaited = None

    def estimate(self) -> None:
        """In the background, unless the advice is known or a run needs the cores."""
        self.refresh()
        key = self._key()
        if key is None or key in self._advice or key == self._awaited or self._panel.worker.busy:
            return
        self._awaited = key
        self.worker.start(*self.consultation())

    def _failed(self, message: str) -> None:
        self._awaited = None
        self.note.fail(message)
