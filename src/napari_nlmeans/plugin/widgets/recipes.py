"""Saving, loading and copying recipes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qtpy.QtWidgets import QApplication

from ...recipe import Recipe
from ...recipe.stored import reordered
from ..layers.axes import FILE_KEY, RECIPE_KEY, Header, axes_of, header_of
from ..layers.files import view_order
from ..layers.results import origin, recipe_for_all, with_fellows
from ..work.job import Choice, Job, plans_for
from ..work.worker import Task
from .basic import Group, Note, ask_path, button
from .layers import LayerChoice, is_image
from .panel import Panel


def _for_file(recipe: Recipe, layers: Sequence[Any]) -> tuple[Recipe, Header | None]:
    """The recipe in the order of axes of the file that the layers came from, and that file, if it can stand in."""
    first = layers[0]
    file = None if first is None else header_of(first, len(layers))
    if file is None or FILE_KEY not in first.metadata:
        return recipe, file
    shown_as = view_order(file.axes, first.metadata[FILE_KEY]["shape"])
    if shown_as == file.axes:
        return recipe, file
    if recipe.axes != shown_as:  # reordered by the reader, and then named anew
        return recipe, None
    return Recipe.from_dict(reordered(recipe.to_dict(), file.axes)), file


class RecipeFields(Group):
    """Acts on a result's recipe, or on the recipe that the panel's settings would make."""

    def __init__(
        self, panel: Panel, settings: Callable[[], tuple[list[Job], Choice]], follow: Callable[[Recipe], object]
    ) -> None:
        self._panel, self._settings, self._follow = panel, settings, follow
        self.layer = LayerChoice(
            panel, "Recipe of", lambda layer: is_image(layer) and RECIPE_KEY in layer.metadata, "The settings above"
        )
        self.note = Note()
        self.worker = panel.new_worker(self.note.fail)
        self.save_button = self._button("Save…", self._save, "Write the recipe to a JSON file.")
        self.load_button = button("Load…", self._open, "Take the settings from a JSON file or from a saved result.")
        self.use_button = self._button("Use", self._use, "Take the settings from the result chosen above.")
        self.python_button = self._button("Copy as Python", self._python, "A script that gives the same pixels.")
        self.command_button = self._button("Copy as command", self._command, "A command that gives the same pixels.")
        self.sentence_button = self._button("Copy the methods text", self._sentence, "For a paper, with citations.")
        super().__init__(
            Group(self.layer),
            Group(self.save_button, self.load_button, self.use_button, row=True),
            Group(self.python_button, self.command_button, row=True),
            self.sentence_button,
            self.note,
            labels=False,
        )

    def _button(self, text: str, action: Callable[[Recipe, Any], object], tooltip: str) -> Any:
        return button(text, self._panel.guarded(partial(self._with_recipe, action)), tooltip)

    def _with_recipe(self, action: Callable[[Recipe, Any], object]) -> None:
        """Call the action with the recipe for all channels, and with the raw layers, or None for those not known."""
        if (layer := self.layer.value) is not None:
            results, axes = with_fellows(layer, self._panel.viewer.layers), axes_of(layer)
            stored, raws = [each.metadata.get(RECIPE_KEY) for each in results], list(map(origin, results))
            self.worker.start(lambda _: recipe_for_all(stored, axes), lambda recipe: action(recipe, raws))
            return
        jobs, choice = self._settings()

        def make(task: Task) -> Recipe:
            plans = plans_for(jobs, choice, task)
            each = [Recipe.from_plan(plan, job.source.subject).to_dict() for job, plan in zip(jobs, plans, strict=True)]
            return recipe_for_all(each, jobs[0].source.axes)

        self.note.say("Working out the settings…")
        self.worker.start(make, lambda recipe: action(recipe, [job.source.layer() for job in jobs]))

    def _save(self, recipe: Recipe, _: Any) -> None:
        self.note.say("")
        if path := ask_path(self, "Save the recipe", "save", "Recipe (*.json)", "recipe.json"):
            recipe.save(path)
            self.note.say(f"Saved {path.name}.")

    def _open(self) -> None:
        if path := ask_path(self, "Load a recipe", "open", "Recipe (*.json);;Saved result (*)"):
            self.worker.start(lambda _: Recipe.load(path), self._use)

    def _use(self, recipe: Recipe, _: Any = None) -> None:
        self._follow(recipe)
        self.layer.value = None
        self.note.say("The settings are the recipe's. Under Noise, choose between its noise model and a new fit.")

    def _copy(self, text: str, hint: str = "") -> None:
        QApplication.clipboard().setText(text)  # type: ignore[union-attr]
        self.note.say(f"Copied. {hint}".strip())

    def _python(self, recipe: Recipe, raws: Any) -> None:
        recipe, file = _for_file(recipe, raws)
        if file:
            self._copy(recipe.as_python(file.path, series=file.series))
        else:
            self._copy(recipe.as_python(), "Set image to the raw data, with all its channels, before you run it.")

    def _command(self, recipe: Recipe, raws: Any) -> None:
        recipe, file = _for_file(recipe, raws)
        if file:
            self._copy(recipe.as_command(file.path))
        else:
            self._copy(recipe.as_command(), "Save the raw data as a TIFF, and put its name in place of INPUT.")

    def _sentence(self, recipe: Recipe, _: Any) -> None:
        self._copy(text := recipe.methods_sentence(), text)
