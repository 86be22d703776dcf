"""The panel that denoises files and folders without opening them."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QAbstractItemView, QFileDialog, QListWidget, QPlainTextEdit

from ...batch import Outcome, Summary, run_batch
from ...recipe import Recipe
from ..widgets.basic import Fold, Group, Note, PathBox, Select, ask_path, button, holder, shown, tip
from ..widgets.forms import MethodFields
from ..widgets.inputs import SEARCHES, NoiseFields, search_field
from ..widgets.panel import Panel
from ..widgets.purpose import PurposeFields
from ..work.job import AUTO, Noise
from ..work.words import PANELS
from ..work.worker import Task

_FORMATS = [
    ("As the input", None),
    ("TIFF", ".tif"),
    ("OME-TIFF", ".ome.tif"),
    ("OME-Zarr", ".ome.zarr"),
    ("NIfTI", ".nii.gz"),
    ("MRC", ".mrc"),
]
_REPORT = "denoising_report.html"
_MOST_NAMED = 3  # files whose warnings are spelt out; the log has them all


class BatchPanel(Panel):
    title = "Denoise files (batch)"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Denoise the files")
        self.files, self.log = QListWidget(), QPlainTextEdit()
        self.files.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.log.setReadOnly(True)
        self._log_holder = holder(self.log, 150)
        self.files_button = button("Add files…", self._add_files)
        self.folder_button = button("Add folder…", self._add_folder, "Its subfolders are searched too.")
        self.remove_button = button("Remove", self._remove, "Take the selected entries off the list.")
        self.output = PathBox("Results in", "a folder", "folder")
        self.format = Select("Format", _FORMATS, "Inputs that cannot be written, such as DICOM, become TIFF.")
        self.overwrite = CheckBox(text="Replace existing results")
        self.overwrite.tooltip = tip("Otherwise only what is missing is done. An input is never replaced.")
        self.with_report = CheckBox(value=True, text="Write a report with pictures")
        self.with_report.tooltip = tip(f"{_REPORT}, among the results: one page, with the doubtful files first.")
        self.report_button = button("Open the report", self._open_report, "In your web browser.")
        self._report_path: Path | None = None
        self.as_float = CheckBox(text="Save as floating point")
        self.as_float.tooltip = tip("Otherwise a result has its input's number type, unless rounding would lose light.")
        self.fields, self.along, self.noise = MethodFields(AUTO), search_field(), NoiseFields(self)
        self.along.offer([SEARCHES[0], ("Neighbours where they help", "auto"), *SEARCHES[1:]])
        self.axes = Select("Stacks are", [("As each file says", None), ("Z-stacks", "ZYX"), ("Time-lapses", "TYX")])
        self.axes.tooltip = tip("For files of three axes that do not name them.")
        self.purpose = PurposeFields()
        self._settings = Group(Group(self.fields.method, self.fields.strength, self.along), self.purpose, labels=False)
        self._more = Fold("More settings", self.fields, self.noise, Group(self.axes), self.as_float)
        self.recipe = PathBox("Recipe", "none", "open", "Recipe (*.json);;Saved result (*)")
        self.recipe.tooltip = tip(
            "Follow a saved recipe, instead of the method below. Settings under Noise still apply."
        )
        self.refit = CheckBox(value=True, text="Fit the noise of each file anew")
        self.refit.tooltip = tip("Otherwise the recipe's own noise model is used for every file.")
        self.as_result = CheckBox(
            text="Denoise them like this result:", tooltip=tip("Untick it to choose other settings here.")
        )
        self.source_note = Note(small=True)
        self._handed: Recipe | None = None
        self.summary: Summary | None = None

        self.extend([Note("Denoises files on disk into another folder."), holder(self.files, 70)])
        self.append(Group(self.files_button, self.folder_button, self.remove_button, row=True))
        self.extend([Group(self.output, self.format), self.as_result, self.source_note, Group(self.recipe), self.refit])
        self.extend([self._settings, self.with_report, self.overwrite])
        self.extend([self.runner, self.report_button, self._log_holder, self._more])
        shown(self._log_holder, False)
        shown(self.report_button, False)
        self.recipe.changed.connect(self._recipe_changed)
        self.as_result.changed.connect(self._recipe_changed)
        shown(self.as_result, False)
        self._recipe_changed()

    def take_over(self, folder: Path, recipe: Recipe, name: str, noise: Noise) -> None:
        """Get ready to denoise a folder as the result of this name was. What was measured is measured for each file."""
        if self.worker.busy:
            raise ValueError("A batch is running. Wait for it, or cancel it.")
        self._handed = recipe
        self.source_note.say(f"{name}, without its region" if recipe.used_mask else name)
        self.files.clear()
        self.files.addItem(str(folder))
        self.output.box.value = str(folder.parent / f"{folder.name}_denoised")
        self.noise.put(Noise(sigma=noise.sigma, camera=noise.camera))
        self.as_result.value = self.refit.value = True
        shown(self.as_result, True)
        self._recipe_changed()
        self.warning.say("")
        self.status.say("Check where the results go, and press the button.")

    def _recipe_changed(self) -> None:
        is_handed = self.as_result.value
        following = is_handed or self.recipe.path() is not None
        shown(self.recipe, not is_handed)
        shown(self._settings, not following)
        shown(self.source_note, is_handed)
        shown(self.refit, following)
        self.fields.enabled = not following
        overrides_recipe = self.noise.kind.value != "auto" or self.noise.keep_stripes.value
        overrides_recipe |= self.noise.hot_pixels.value is not None
        if following and overrides_recipe:
            self._more.unfold()

    def _add_files(self) -> None:
        self.files.addItems(QFileDialog.getOpenFileNames(self.native, "Add files")[0])

    def _add_folder(self) -> None:
        if folder := ask_path(self, "Add a folder", "folder"):
            self.files.addItem(str(folder))

    def _remove(self) -> None:
        for item in self.files.selectedItems():
            self.files.takeItem(self.files.row(item))

    def _own_settings(self) -> dict[str, Any]:
        choice = self.fields.choice()
        settings = {"method": choice.method, "strength": None if choice.fixed else choice.strength}
        along = None if self.along.value == "YX" else self.along.value
        return {**settings, "along": along, "preserve": self.purpose.read(), **choice.parameters}

    def run(self) -> None:
        inputs = [item.text() for row in range(self.files.count()) if (item := self.files.item(row))]
        output, recipe_path = self.output.path(), self.recipe.path()
        handed = self._handed if self.as_result.value else None
        if not inputs:
            raise ValueError("Add some files or a folder first.")
        if output is None:
            raise ValueError("Choose a folder for the results.")
        settings: dict[str, Any] = {"refit": self.refit.value} if handed or recipe_path else self._own_settings()
        if handed and handed.used_mask:
            settings["mask"] = False
        settings.update(suffix=self.format.value, overwrite=self.overwrite.value, axes=self.axes.value)
        settings["dtype"] = "float32" if self.as_float.value else None
        noise = self.noise.read()
        settings["sigma"] = noise.sigma
        settings["keep_stripes"] = noise.keep_stripes or None  # without the tick, a recipe decides
        settings["hot_pixels"] = noise.hot_pixels
        settings["protect"] = self.noise.camera.files() if noise.camera else ()
        self._report_path = output / _REPORT if self.with_report.value else None
        settings.update(report_path=self._report_path, controls=PANELS)
        shown(self.report_button, False)

        def batch(task: Task) -> Summary:
            def report(outcome: Outcome) -> None:
                task.post(self._report, outcome)

            recipe = handed or (Recipe.load(recipe_path) if recipe_path else None)
            recipe = recipe and replace(recipe, dtype=None)  # a layer's type says nothing of what a file should have
            settings["noise"] = noise.argument()
            return run_batch(inputs, f"{output}/", recipe=recipe, progress=task.progress, report=report, **settings)

        self.log.clear()
        self.start(batch, self._finish)

    def _report(self, outcome: Outcome) -> None:
        shown(self._log_holder, True)
        if outcome.status == "done" and self._report_path:  # which has the details
            outcome = replace(outcome, message="")
        self.log.appendPlainText(f"{outcome.input.name}: {outcome.status}. {outcome.remark(PANELS).strip()}")

    def _open_report(self) -> None:
        assert self._report_path is not None
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._report_path.absolute())))

    def _finish(self, summary: Summary) -> None:
        self.summary = summary
        shown(self.report_button, self._report_path is not None and self._report_path.exists())
        remarks = [f"{len(summary.done)} denoised, {len(summary.skipped)} already done."]
        if summary.done and summary.ok and not summary.warned:
            remarks.append("The check of what was removed found nothing wrong.")
        for what, others in (("copied unchanged", summary.copied), ("passed over", summary.passed_over)):
            if others:
                remarks.append(f"{len(others)} {what}: see the log.")
            for outcome in others:
                self._report(outcome)
        if summary.failed:
            names = ", ".join(outcome.input.name for outcome in summary.failed)
            remarks.append(f"Failed: {names}.")
        self.status.say(" ".join(remarks), error=not summary.ok)
        for outcome in summary.warned[:_MOST_NAMED]:
            self.warning.add(f"Warning for {outcome.input.name}: {' '.join(outcome.verdict.warnings(PANELS))}")
        if len(summary.warned) > _MOST_NAMED:
            self.warning.add(f"The log below has warnings for {len(summary.warned) - _MOST_NAMED} more.")
