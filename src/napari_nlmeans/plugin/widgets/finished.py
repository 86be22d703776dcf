"""What is offered beside a finished result: comparing it, saving it, and doing the same to a folder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import RadioButton

from ... import io
from ...core.workbench import SavedType
from ..layers.axes import RECIPE_KEY, axes_of
from ..layers.comparison import RESULT, VIEWS, Comparison, Pair
from ..layers.results import recipe_for_all, with_fellows
from ..work.job import Noise
from ..work.saving import save_for_fiji
from .basic import Group, Note, ask_path, button, shown, tip
from .panel import Panel, beside

KEY = "N"  # napari and its layers leave it free


class FinishedFields(Group):
    """Hidden while the panel has no result."""

    def __init__(self, panel: Panel) -> None:
        explained = tip(f"The key {KEY} steps through these. What was removed should look like noise.")
        self.views = {view: RadioButton(text=view, value=view == RESULT, tooltip=explained) for view in VIEWS}
        self.save_button = button("Save for Fiji…", panel.guarded(self._save), "One TIFF with all channels.")
        self.folder_button = button("Apply to a folder…", panel.guarded(self._apply), "Denoise other files this way.")
        self.note = Note(small=True)
        buttons = Group(self.save_button, self.folder_button, row=True)
        super().__init__(Group(*self.views.values(), row=True), buttons, self.note, labels=False)
        for radio in self.views.values():
            radio.changed.connect(self._chosen)
        self._panel, self._noise = panel, Noise()
        self._comparison: Comparison | None = None
        self._pruning = panel.timer(0, self._prune)  # once napari has done with its layers
        panel.listen(panel.viewer.layers.events.removed, self._layer_removed)
        shown(self, False)

    @property
    def raw_layers(self) -> list[Any]:
        return [pair.raw.layer() for pair in self._comparison.pairs] if self._comparison else []

    def offer(self, pairs: Sequence[Pair], noise: Noise) -> None:
        """``noise`` is what the user said about it, of which a recipe does not hold all."""
        self.withdraw()
        viewer = self._panel.viewer
        self._comparison, self._noise = Comparison(viewer, pairs), noise
        self._comparison.show(RESULT)
        bound = self._bound()
        if bound is None or isinstance(getattr(bound, "__self__", None), FinishedFields):  # the user's own stays
            viewer.bind_key(KEY, self._step, overwrite=True)
        self.note.say(f"The key {KEY} steps through the three views." if self._bound() == self._step else "")
        shown(self, True)

    def show_result(self) -> None:
        self.views[RESULT].value = True

    def withdraw(self) -> None:
        self.show_result()
        if self._bound() == self._step:
            self._panel.viewer.bind_key(KEY, None, overwrite=True)
        self._comparison = None
        shown(self, False)

    def _bound(self) -> Any:
        return next((action for key, action in self._panel.viewer.keymap.items() if str(key) == KEY), None)

    def _layer_removed(self, _: Any = None) -> None:
        if self._comparison:
            self._pruning.start()

    def _prune(self) -> None:
        if self._comparison and not self._comparison.results:
            self.withdraw()

    def _chosen(self, on: bool) -> None:
        if on and self._comparison:
            with self._panel.reporting():
                self._comparison.show(next(view for view, radio in self.views.items() if radio.value))

    def _step(self, _: Any = None) -> None:
        radios = list(self.views.values())
        now = next(index for index, radio in enumerate(radios) if radio.value)
        radios[(now + 1) % len(radios)].value = True

    def _results(self) -> list[Any]:
        if not (self._comparison and self._comparison.results):
            raise ValueError("The result is no longer in the viewer.")
        return self._comparison.results

    def _raw_file(self) -> Path | None:
        return next((Path(raw.source.path) for raw in self.raw_layers if raw is not None and raw.source.path), None)

    def _ask_for_tiff(self) -> Path | None:
        raw = self._raw_file()
        offered = raw.with_name(f"{io.split_name(raw)[0]}_denoised.tif") if raw else Path("denoised.tif")
        path = ask_path(self, "Save for Fiji", "save", "ImageJ TIFF (*.tif)", str(offered))
        if path is None:
            return None
        if path.suffix.lower() not in (".tif", ".tiff"):
            path = path.with_name(f"{path.name}.tif")
            if path.exists():  # the dialog has asked about another name
                raise ValueError(f"{path.name} already exists. Choose another name.")
        opened = [Path(layer.source.path) for layer in self._panel.viewer.layers if layer.source.path]
        if path.exists() and any(each.exists() and path.samefile(each) for each in opened):
            raise ValueError(f"{path.name} is open in the viewer, and is not replaced. Choose another name.")
        return path

    def _save(self) -> None:
        results = self._results()
        assert self._comparison is not None
        if self._panel.worker.busy or (path := self._ask_for_tiff()) is None:
            return
        layers = [layer.as_layer_data_tuple() for layer in results]
        raws = [pair.raw for pair in self._comparison.pairs if pair.result() in results]

        def saved(found: SavedType) -> None:
            self.note.say(f"Saved {path.name}, as {found.dtype.name}. {found.reason}".strip())

        self.note.say("")  # the progress bar speaks until it is saved, has failed or is cancelled
        self._panel.worker.start(lambda task: save_for_fiji(path, layers, raws, task), saved)

    def _apply(self) -> None:
        first, raw = self._results()[0], self._raw_file()
        results = with_fellows(first, self._panel.viewer.layers)
        recipe = recipe_for_all([layer.metadata[RECIPE_KEY] for layer in results], axes_of(first))
        if folder := ask_path(
            self, "Choose a folder of images to denoise", "folder", name=str(raw.parent if raw else "")
        ):
            batch = beside(self._panel, "Denoise files (batch)")
            batch.take_over(folder, recipe, ", ".join(layer.name for layer in results), self._noise)
            batch.bring_forward()
