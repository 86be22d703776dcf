"""Panels that denoise layers: what they share, and the panel of a single method."""

from __future__ import annotations

import time
import weakref
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox

from ... import io
from ...core import ChannelNoise, methods
from ...core.description import duration
from ...core.threads.control import Control
from ...core.workbench import Verdict, estimated_seconds
from ...recipe import Recipe
from ...recipe.adapt import PixelSize, axes_for, is_repeat, preserve_for
from ..layers.axes import RECIPE_KEY, axes_of, finest, spacing_of, unit_of
from ..layers.channels import channels_of, is_channel
from ..layers.comparison import Pair
from ..layers.results import made_together, noisy_side, origin, result_layer
from ..layers.source import Source
from ..widgets.basic import Fold, Group, Note, PathBox, button, shown, tip
from ..widgets.finished import FinishedFields
from ..widgets.forms import MethodFields
from ..widgets.inputs import Inputs
from ..widgets.layers import is_image
from ..widgets.neighbours import NeighbourFields
from ..widgets.panel import Panel, about
from ..widgets.preview import Part, PreviewFields
from ..widgets.purpose import LayerPurposeFields
from ..widgets.recipes import RecipeFields
from ..work.job import Choice, Job, Noise, fits_in_memory, plans_for
from ..work.running import Made, run_together
from ..work.words import details, judgement, outcome, result_name
from ..work.worker import Task, sentence


class FilterPanel(Panel):
    neighbours: NeighbourFields | None = None
    _awaits_advice = False

    def __init__(self, napari_viewer: Any, method: str, *, fixed: bool) -> None:
        super().__init__(napari_viewer, "Denoise")
        self.inputs, self.fields = Inputs(self, self._inputs_changed), MethodFields(method, fixed=fixed)
        self.noise_note, self.purpose = Note(small=True), LayerPurposeFields(self)
        self.noise_note.tooltip = tip(
            "Sigma is the noise's standard deviation. Gain is the number of counts for each detected photon."
        )
        self.measure_button = button("", self.guarded(self._measure), "Choose For measuring, and denoise again.")
        self.runner.insert(self.runner.index(self.warning) + 1, self.measure_button)
        self._offer_measuring(None)
        self.details = Note(small=True)
        self.details_fold = Fold("Details of this run", self.details)
        self.finished = FinishedFields(self)
        self.runner.extend([self.finished, self.details_fold, self.noise_note])  # below the button, which stays put
        self._show_details("")
        self.all_layers = CheckBox(value=True)
        self.all_layers.tooltip = tip("All channels of the image or, if you select several layers, those.")
        self.heading = [Group(self.inputs.layer), self.all_layers]
        self.preview_fields = PreviewFields(self, self._previewed)
        self.zarr = PathBox("OME-Zarr", "none: keep in memory", "save", "OME-Zarr (*.ome.zarr)")
        self.zarr.tooltip = tip("Write the result to this new folder, block by block, and open it from there.")
        self.output_fold = Fold("Output", self.inputs.keep_type, Group(self.zarr))
        self.recipes = RecipeFields(self, self._channel_settings, self.follow)
        self.last_folds = [self.output_fold, Fold("Recipe", self.recipes)]

        self.surveyor = self.new_worker(self._survey_failed)
        self._survey_timer = self.timer(150, self._survey)  # long enough for the next keystroke
        self._surveyed: tuple[Job, list[Choice], int] | None = None
        self.fields.changed.connect(self._settings_changed)
        self.purpose.changed.connect(self._settings_changed)
        self.inputs.layer.changed.connect(self._clear_status)
        self.all_layers.changed.connect(self._selection_changed)
        self.listen(self.viewer.layers.selection.events.changed, self._selection_changed)
        self.listen(self.viewer.layers.selection.events.active, self._follow_selection)
        self.listen(self.viewer.layers.events.removed, self._selection_changed)
        self.inputs.layer.changed.connect(self._selection_changed)
        self.preview_fields.switch.changed.connect(self.finished.show_result)
        self._selection_changed()
        self._show_pixel_size()
        self._survey_timer.start()

    def offer_neighbours(self, *, follows_advice: bool) -> NeighbourFields:
        """The tick for neighbouring slices or frames, for the panel to place."""
        parts = self.inputs, self.fields.method, self._channel_settings
        self.neighbours = NeighbourFields(self, *parts, follows_advice=follows_advice)
        return self.neighbours

    def _try_neighbours(self, _: Any = None) -> None:
        """After the survey, whose timings it would disturb."""
        if self.neighbours is not None and not self.surveyor.busy:
            self.neighbours.estimate()

    def _survey_failed(self, message: str) -> None:
        self.noise_note.fail(message)
        if self.neighbours is not None:
            self.neighbours.note.say("")

    def _watch(self, task: Task | None) -> None:
        super()._watch(task)
        if self.neighbours is None:
            return
        if task and not self._awaits_advice:
            self.neighbours.pause()
        elif not task and self.neighbours.visible and not self._survey_timer.isActive():
            self._survey_timer.start()  # which takes the estimate up again

    def settings(self) -> tuple[Job, Choice]:
        return self.inputs.job(), self._choice()

    def _channel_settings(self) -> tuple[list[Job], Choice]:
        """With a job for each channel of the chosen image that a run would denoise."""
        chosen, images = self.inputs.layer.needed(), self._images()
        channels = next((layers for layers in images if chosen in layers), images[0])
        return list(map(self.inputs.job_for, channels)), self._choice()

    def _previewed(self) -> list[Part]:
        """From the bottom up: the channels that a run would denoise, and those that show with them as they are."""
        job, choice = self.settings()
        layers, targets = self.viewer.layers, self._targets()
        lead = job.source.layer() if job.source.layer() in targets else targets[0]
        alike = [layer for layer in layers if is_image(layer) and finest(layer).shape == finest(lead).shape]
        denoised = [layer for layer in alike if layer in targets]

        def shows_with_them(layer: Any) -> bool:
            is_backdrop = is_channel(denoised[0]) and layers.index(layer) < layers.index(denoised[0])
            return layer.visible and origin(layer) not in denoised and (is_channel(layer) or is_backdrop)

        return [
            Part(self.inputs.job_for(layer), choice if layer in denoised else None)
            for layer in alike
            if layer in denoised or shows_with_them(layer)
        ]

    def _targets(self) -> list[Any]:
        """The layers that the button denoises."""
        several = self._several()
        return several if several and self.all_layers.value else [self.inputs.layer.needed()]

    def _images(self) -> list[list[Any]]:
        """The same, with the channels of each image together."""
        targets, images = self._targets(), list[list[Any]]()
        for layer in targets:
            if not any(layer in channels for channels in images):
                images.append(channels_of(layer, targets))
        return images

    def _show_details(self, text: str) -> None:
        self.details.say(text)
        shown(self.details_fold, bool(text))

    def _choice(self) -> Choice:
        return replace(self.fields.choice(), preserve=self.purpose.width_to_keep())

    def _show_pixel_size(self) -> None:
        if (layer := self.inputs.layer.value) is not None:
            axes, along = axes_of(layer), self.inputs.axes.along.value
            self.purpose.set_pixel_size(PixelSize.of(axes, along, spacing_of(layer, axes), unit_of(layer)))

    def _offer_measuring(self, width: float | None) -> None:
        self._offered_width = width
        if width:
            self.measure_button.text = f"Denoise for measuring, at {width:g} pixels"
        shown(self.measure_button, width is not None)

    def _measure(self) -> None:
        self.purpose.put(self._offered_width)
        self.run()

    def _inputs_changed(self) -> None:
        self.surveyor.cancel()
        self._surveyed = None
        self.purpose.forget_offer()
        self._show_pixel_size()
        self._settings_changed()

    def _settings_changed(self) -> None:
        self._survey_timer.start()
        self.preview_fields.request()
        if self.neighbours is not None:
            self.neighbours.refresh()

    def _clear_status(self) -> None:
        if not self.worker.busy and self.inputs.layer.value not in self.finished.raw_layers:
            self.finished.withdraw()
            self.status.say("")
            self.warning.say("")
            self._show_details("")
            self._offer_measuring(None)

    def _several(self) -> list[Any]:
        """The selected layers or else the chosen one's channels, if there are several.

        Results stand for their raw layers, so that a second press does not denoise twice over.
        """
        layers, chosen = self.viewer.layers, self.inputs.layer.value
        raws = [noisy_side(layer, layers) for layer in layers.selection]
        found = [layer for layer in layers if layer in raws and is_image(layer)]
        if len(found) < 2 and chosen is not None:
            found = channels_of(chosen, layers)
        return found if len(found) > 1 else []

    def _selection_changed(self, _: Any = None) -> None:
        several = self._several()
        shown(self.all_layers, bool(several))
        are_channels = bool(several) and set(several) == set(channels_of(several[0], self.viewer.layers))
        what = f"{len(several)} channels" if are_channels else f"{len(several)} selected layers"
        self.all_layers.text = f"All {what}"
        self.call_button.text = f"Denoise {what}" if several and self.all_layers.value else "Denoise"
        self._settings_changed()

    def _follow_selection(self, _: Any = None) -> None:
        """But not to results: pressing the button twice should not denoise twice over."""
        layer = self.viewer.layers.selection.active
        if is_image(layer) and RECIPE_KEY not in layer.metadata and layer in self.inputs.layer.choices:
            self.inputs.layer.value = layer

    def timed(self) -> list[Choice]:
        """The choices whose time is worth knowing before the button is pressed."""
        return [replace(self._choice(), strength=1.0)]

    def show_time(self, choice: Choice | None, seconds: float = 0.0) -> None:
        """Show one estimate or, for None, clear them all."""
        raise NotImplementedError

    def _survey(self) -> None:
        """Measure the noise and the time in the background. The plans made on the way serve the run too."""
        if self.is_shut:
            return
        try:
            wanted = self.inputs.job(), self.timed(), len(self._targets())
        except Exception as error:
            self.surveyor.cancel()
            self._surveyed = None
            self.show_time(None)
            self.noise_note.say(sentence(error), error=self.inputs.layer.value is not None)
            if self.neighbours is not None:
                self.neighbours.note.say("")
            return
        self.purpose.offer_for(wanted[0])
        if wanted == self._surveyed:
            self._try_neighbours()
            return
        if self._surveyed is None:
            self.noise_note.say("Measuring the noise…")
        self.show_time(None)
        job, choices, count = self._surveyed = wanted
        heading = f"{job.source.name}: " if count > 1 else ""

        def survey(task: Task) -> None:
            noise: ChannelNoise | None
            if any(methods()[choice.method].needs_noise for choice in choices):
                noise = job.fitted(task)
            else:
                noise = job.plan(choices[0], task).noise
            task.post(self.noise_note.say, f"{heading}{noise.describe()}." if noise else "This method fits no noise.")
            for choice in choices:
                seconds = estimated_seconds(job.plan(choice, task), job.source.array)
                task.post(self.show_time, choice, seconds * count)

        self.surveyor.start(survey, self._try_neighbours)

    def _destinations(self, jobs: Sequence[Job]) -> list[Path]:
        """One for each job, or none for results that stay in memory."""
        size = sum(job.result_bytes for job in jobs)
        if self.zarr.path() is None:
            if fits_in_memory(size):
                return []
            self.output_fold.unfold()
            message = f"The result takes {size / 1e9:,.1f} GB, too much for memory. Choose an OME-Zarr for it."
            self.status.fail(message)
            self.zarr.browse()
            if self.zarr.path() is None:
                raise ValueError(message)
        chosen = self.zarr.path()
        assert chosen is not None
        stem, suffix = io.split_name(chosen)
        suffix = suffix if suffix.endswith(".zarr") else ".ome.zarr"
        stems = [f"{stem}_{index}" for index in range(len(jobs))] if len(jobs) > 1 else [stem]
        paths = [chosen.with_name(each + suffix) for each in stems]
        if taken := next((path for path in paths if path.exists()), None):
            raise ValueError(f"{taken} already exists. Choose another name under Output.")
        return paths

    def run(self) -> None:
        """A quick press gives what a patient one would: the tick for the neighbours is settled first."""
        if self.neighbours is None or not self.neighbours.is_undecided:
            self._denoise()
            return
        find, found = self.neighbours.consultation()

        def consult(task: Task) -> Any:
            task.step = "Trying the neighbours on a sample… The first run also compiles, which can take a minute."
            return find(task)

        def go_on(advice: Any) -> None:
            found(advice)
            self._denoise()

        self._awaits_advice = True
        self.start(consult, go_on)

    def _denoise(self) -> None:
        self._awaits_advice = False
        _, choice = self.settings()
        images = [list(map(self.inputs.job_for, channels)) for channels in self._images()]
        paths = self._destinations([job for jobs in images for job in jobs])
        names = {job: job.source.name for jobs in images for job in jobs}
        started = time.monotonic()
        pairs: list[Pair] = []
        runs: list[tuple[list[Made], Verdict]] = []

        def show(made: list[Made], verdict: Verdict) -> None:
            layers = list(map(self._add, made))
            made_together(layers)
            pairs.extend(
                Pair(each.job.source, weakref.ref(layer), each.removed_sigma)
                for each, layer in zip(made, layers, strict=True)
            )
            runs.append((made, verdict))
            self.finished.offer(pairs, made[0].job.noise)

        def denoise(task: Task) -> None:
            finished = 0
            for jobs in images:

                def progress(done: int, total: int, before: int = finished, count: int = len(jobs)) -> None:
                    task.progress(before + count * done / total, len(names))

                task.step = "Choosing the settings… The first run also compiles, which can take a minute."
                plans = plans_for(jobs, choice, task)
                task.step = f"Denoising {', '.join(names[job] for job in jobs)}…"
                own_paths = paths[finished : finished + len(jobs)]
                task.post(show, *run_together(jobs, plans, own_paths, Control(progress=progress, cancel=task)))
                finished += len(jobs)

        def done(_: None) -> None:
            self._report(runs, paths, time.monotonic() - started)
            self.zarr.box.value = ""
            if len(pairs) > 1:  # ready to be saved as the channels of one file
                results = [pair.result() for pair in pairs]
                self.viewer.layers.selection.update(layer for layer in self.viewer.layers if layer in results)

        self.preview_fields.switch.value = False
        self.finished.withdraw()
        self._offer_measuring(None)
        self._show_details("")
        self.start(denoise, done)

    def _add(self, made: Made) -> Any:
        source = made.job.source.now()
        layer = result_layer(source, made.plan, made.data)
        layer.name = result_name(source.name, made.plan, {other.name for other in self.viewer.layers})
        layer.contrast_limits = made.display_range(layer.contrast_limits)
        self.recipes.layer.value = self.viewer.add_layer(layer)
        return layer

    def _report(self, runs: Sequence[tuple[list[Made], Verdict]], paths: Sequence[Path], seconds: float) -> None:
        """What was done, and the verdict on each image: in the yellow box if it did not pass."""
        everything = [each for made, _ in runs for each in made]
        said = [outcome([each.plan for each in everything], seconds, are_channels=len(runs) == 1)]
        for made, verdict in runs:
            names = [each.job.source.name for each in made]
            words = judgement(verdict, names)
            words = f"{', '.join(names)}: {words}" if len(runs) > 1 else words
            (said.append if verdict.passed else self.warning.add)(words)
        self.status.say(" ".join(said))
        lines = [f"{each.job.source.name}: {details(each.plan)}" for each in everything]
        self._show_details("\n\n".join([*lines, *(f"Written to {path}." for path in paths)]))
        if self.inputs.layer.value in [each.job.source.layer() for each in everything]:
            self._offer_measuring(min(filter(None, (verdict.offered_width for _, verdict in runs)), default=None))

    def adopt(self, job: Job, choice: Choice | None = None) -> None:
        """Take over what another panel found."""
        self.inputs.put(job)
        if choice and self.neighbours is not None:
            self.neighbours.keep_search()
        if choice:
            self.fields.put(choice)

    def follow(self, recipe: Recipe) -> None:
        layer = self.inputs.layer.needed()
        self.fields.put(Choice(recipe.method, recipe.parameters, recipe.strength))
        whole = Noise(recipe=recipe, keep_stripes=recipe.keep_stripes, hot_pixels=recipe.hot_pixels)
        subject = Source.of(layer).subject
        own = self.inputs.noise_for(layer, whole)
        recipe = own.recipe or recipe
        axes = axes_for(recipe, subject)
        if axes.endswith("S") == layer.rgb and "S" not in axes[:-1]:  # a layer's colour is not up to the recipe
            self.inputs.axes.put(axes)
        self.inputs.axes.search(recipe.along)
        if self.neighbours is not None:
            self.neighbours.keep_search()
        is_other_image = own.refit or (recipe.shape is not None and not is_repeat(recipe, subject))
        self.inputs.noise.put(replace(whole, refit=is_other_image))
        self.inputs.noise_fold.unfold()
        self.purpose.put(preserve_for(recipe, subject, axes, recipe.along, refit=is_other_image))
        missing = []
        if recipe.used_mask:
            self.inputs.region_fold.unfold()
            missing.append("The recipe was made with a region, which it does not store. Choose it again under Region.")
        if recipe.used_camera_maps and not is_other_image:
            missing.append("The recipe does not store the camera's maps. Choose them again under Noise.")
        if missing:
            self.status.say(" ".join(missing))

    def reopen(self) -> None:
        if self.is_shut:
            self._inputs_changed()
        super().reopen()

    def on_hide(self) -> None:
        self.preview_fields.switch.value = False
        self.finished.show_result()

    def shut(self) -> None:
        super().shut()
        self.finished.withdraw()


class MethodPanel(FilterPanel):
    """One denoiser, with all of its parameters in view."""

    subject: str

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, self.subject, fixed=True)
        self.time_note = Note(small=True, lines=1)
        self.extend([about(methods()[self.subject]), *self.heading])
        self.extend([self.fields, self.purpose, Group(self.fields.strength)])
        self.extend([self.preview_fields, self.time_note, self.runner])
        self.extend([*self.inputs.folds, *self.last_folds])
        self._selection_changed()

    def show_time(self, choice: Choice | None, seconds: float = 0.0) -> None:
        self.time_note.say(f"The run will take {duration(seconds)}." if choice else "")
