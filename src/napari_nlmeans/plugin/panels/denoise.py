"""The Denoise panel: the way in."""

from __future__ import annotations

from typing import Any

from magicgui.widgets import RadioButton

from ...core import methods
from ...core.description import duration
from ..widgets.basic import Fold, Group, shown, tip
from ..work.compiling import compile_ahead
from ..work.job import AUTO, NLM, Choice
from ..work.words import method_name
from .filtering import FilterPanel


class DenoisePanel(FilterPanel):
    title = "Denoise"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, AUTO, fixed=False)
        self.automatic = RadioButton(value=True, tooltip=tip(methods()[AUTO].description))
        self.nlm = RadioButton(tooltip=tip(methods()[NLM].description))
        self.other = RadioButton(tooltip=tip("The method that is chosen under Method."))
        self._times: dict[str, float] = {}
        self.extend(self.heading)
        self.append(Group(self.automatic, self.nlm, self.other, labels=False))
        self.append(self.offer_neighbours(follows_advice=True))
        self.extend([self.purpose, Group(self.fields.strength), self.preview_fields, self.runner, *self.inputs.folds])
        self.extend([Fold("Method", Group(self.fields.method), self.fields), *self.last_folds])
        self.automatic.changed.connect(self._picked)
        self.nlm.changed.connect(self._picked)
        self.fields.method.changed.connect(self._show_method)
        self._show_method()
        self._selection_changed()
        compile_ahead()

    def _picked(self, on: bool) -> None:
        if on:
            self.fields.method.value = AUTO if self.automatic.value else NLM

    def _show_method(self) -> None:
        name = self.fields.method.value
        {AUTO: self.automatic, NLM: self.nlm}.get(name, self.other).value = True
        shown(self.other, self.other.value)
        rows = ((self.automatic, AUTO, ": cleanest"), (self.nlm, NLM, ": faster"), (self.other, name, ""))
        for radio, method, merit in rows:
            title = method_name(method) + merit
            radio.text = f"{title}  ({duration(self._times[method])})" if method in self._times else title

    def timed(self) -> list[Choice]:
        (chosen,) = super().timed()
        if not methods()[chosen.method].needs_noise:  # timing the others would fit it after all
            return [chosen]
        able = [name for name in (NLM, AUTO) if self.inputs.job().suits(name)]
        usual = {name: Choice(name, preserve=chosen.preserve) for name in able}
        return list({**usual, chosen.method: chosen}.values())

    def show_time(self, choice: Choice | None, seconds: float = 0.0) -> None:
        self._times = {**self._times, choice.method: seconds} if choice else {}
        self._show_method()
