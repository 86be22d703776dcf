"""The Denoise panel: the way in."""

from __future__ import annotations

from typing import Any
from weakref import WeakSet

from magicgui.widgets import RadioButton
from qtpy.QtWidgets import QButtonGroup

from ...core import methods
from ...core.description import duration
from ..widgets.basic import Fold, Group, shown, tip
from ..widgets.panel import Panel
from ..work.compiling import compile_ahead
from ..work.job import BEST, FAST, Choice
from .filtering import FilterPanel

_open: WeakSet[DenoisePanel] = WeakSet()


class DenoisePanel(FilterPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, BEST, fixed=False)
        self.best = RadioButton(value=True, tooltip=tip(methods()[BEST].description))
        self.fast = RadioButton(tooltip=tip(methods()[FAST].description))
        self.other = RadioButton(tooltip=tip("The method that is chosen under Method."))
        self._times: dict[str, float] = {}
        self._exclusive = QButtonGroup(self.native)
        for radio in (self.best, self.fast, self.other):
            self._exclusive.addButton(radio.native)
        self.extend(self.heading)
        self.append(Group(self.best, self.fast, self.other, labels=False))
        self.append(self.offer_neighbours())
        self.extend([self.purpose, Group(self.fields.strength), self.preview_fields, self.runner, *self.inputs.folds])
        self.extend([Fold("Method", Group(self.fields.method), self.fields), *self.last_folds])
        self.best.changed.connect(self._picked)
        self.fast.changed.connect(self._picked)
        self.fields.method.changed.connect(self._show_method)
        self._show_method()
        self._selection_changed()
        _open.add(self)
        compile_ahead()

    def _picked(self, on: bool) -> None:
        if on:
            self.fields.method.value = BEST if self.best.value else FAST

    def _show_method(self) -> None:
        name = self.fields.method.value
        {BEST: self.best, FAST: self.fast}.get(name, self.other).value = True
        shown(self.other, self.other.value)
        rows = ((self.best, "Best", BEST), (self.fast, "Fast", FAST), (self.other, methods()[name].title, name))
        for radio, title, method in rows:
            radio.text = f"{title}  ({duration(self._times[method])})" if method in self._times else title

    def timed(self) -> list[Choice]:
        (chosen,) = super().timed()
        able = [name for name in (FAST, BEST) if self.inputs.job().suits(name)]
        usual = {name: Choice(name, preserve=chosen.preserve) for name in able}
        return list({**usual, chosen.method: chosen}.values())

    def show_time(self, choice: Choice | None, seconds: float = 0.0) -> None:
        self._times = {**self._times, choice.method: seconds} if choice else {}
        self._show_method()


def open_denoise_panel(viewer: Any) -> DenoisePanel | None:
    return next((panel for panel in _open if panel.viewer is viewer and not panel.is_shut), None)


def denoise_panel(asking: Panel) -> DenoisePanel:
    """The viewer's Denoise panel. If there is none, it opens as a tab behind the panel that asks."""
    if (panel := open_denoise_panel(asking.viewer)) is not None:
        if (dock := panel.native.parentWidget()) and dock.isHidden():
            dock.show()
        return panel
    if not hasattr(asking.viewer, "window"):
        raise ValueError("Open the Denoise panel first.")
    opened = asking.viewer.window.add_plugin_dock_widget("napari-nlmeans", "Denoise", tabify=True)[1]
    if dock := asking.native.parentWidget():
        dock.raise_()
    return opened
