"""The live preview: when to compute what."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from magicgui.widgets import CheckBox, Slider

from ...core import methods
from ...core.arrays.boxes import Box, extent
from ...core.arrays.reading import Window, read
from ...core.workbench import region
from ..layers.split_view import Picture, SplitView
from ..layers.view import visible_box
from ..work.compiling import is_compiling
from ..work.job import AUTO, LEARNED, LOW_RANK, NLM, Choice, Job, Noise
from ..work.words import method_name
from ..work.worker import Task, sentence
from .basic import Group, Note, shown, tip
from .panel import Panel

_STRETCH_FRAMES, _STRETCH_PIXELS = 64, 2**24  # at most


class Part(NamedTuple):
    """One layer of the preview. Without a choice it is a channel that shows as it is."""

    job: Job
    choice: Choice | None

    def hurried(self, *, compiling: bool) -> Part:
        """With a quicker method standing in. The network needs no compiler, and no fit of the noise."""
        job, choice = self
        if choice is None or choice.method == LEARNED:
            return self
        if compiling and not choice.fixed:
            return Part(replace(job, along=None, noise=Noise()), replace(choice, method=LEARNED, parameters={}))
        if choice.method == AUTO and job.suits(NLM):
            return Part(job, replace(choice, method=NLM, parameters={}))
        return self


class _Stretch(NamedTuple):
    """A result that was computed for the preview, perhaps for more frames than the one in view."""

    job: Job
    choice: Choice
    box: Box
    pixels: Window

    def covers(self, job: Job, choice: Choice, box: Box) -> bool:
        parts = zip(self.box, box, strict=True)
        is_inside = all(own.start <= part.start and part.stop <= own.stop for own, part in parts)
        return self.job is job and self.choice == choice and is_inside


def _with_nearby_frames(job: Job, choice: Choice, box: Box) -> Box:
    """Low rank works out a long window for a single frame, so that the frames around it cost little more."""
    axis = job.source.layout.find("T")
    if choice.method != LOW_RANK or axis is None or "T" not in (job.along or "") or extent(box)[axis] > 1:
        return box
    count = max(min(_STRETCH_PIXELS // math.prod(extent(box)), _STRETCH_FRAMES), 1)
    first = box[axis].start // count * count
    return (*box[:axis], slice(first, min(first + count, job.source.shape[axis])), *box[axis + 1 :])


class PreviewFields(Group):
    """Denoises what is in view whenever the view or the settings change. Only the newest request is ever shown."""

    def __init__(self, panel: Panel, parts: Callable[[], list[Part]]) -> None:
        self.switch = CheckBox(text="Preview", tooltip=tip("Denoise the part in view as you pan, zoom and adjust."))
        self.removed = CheckBox(text="Show what is removed")
        self.removed.tooltip = tip("The image minus the result. It should look like noise: shapes in it were lost.")
        self.divider = Slider(value=50, min=0, max=100, readout=False, label="Divider")
        self.divider.tooltip = tip(
            "The raw image is on the left, and the result on the right. You can also drag the line."
        )
        self.note, self._divider_row = Note(small=True, lines=2), Group(self.divider)
        super().__init__(Group(self.switch, self.removed, row=True), self._divider_row, self.note, labels=False)

        self._panel, self._parts, viewer = panel, parts, panel.viewer
        self._wanted: tuple[list[Part], Box] | None = None
        self._stretches: dict[Job, _Stretch] = {}
        self.split = SplitView(viewer, self._dragged)
        # Two workers, so that the fast picture never waits for an abandoned slow one to wind down.
        self._quick, self._slow = panel.new_worker(self._failed), panel.new_worker(self._failed)
        self._timer = panel.timer(0, self._update)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay, viewer.canvas.events.size):
            panel.listen(event, self.request)
        panel.listen(viewer.layers.events.removed, self.request)
        panel.listen(viewer.layers.events, self._layer_changed)
        panel.listen(viewer.canvas.grid.events.enabled, self.request)
        self.switch.changed.connect(self._switched)
        self.removed.changed.connect(self._redraw)
        self.divider.changed.connect(self._redraw)
        self._redraw()
        shown(self.note, False)

    @property
    def busy(self) -> bool:
        return self._timer.isActive() or self._quick.busy or self._slow.busy

    def request(self, _: Any = None) -> None:
        """Acts once the event at hand is over, since napari may be in the middle of changing its layers."""
        if self.switch.value:
            self._timer.start()

    def _layer_changed(self, event: Any) -> None:
        if event.type in ("visible", "blending"):
            self.request()

    def _stop(self, message: str = "", *, error: bool = False) -> None:
        self._quick.cancel()
        self._slow.cancel()
        self._wanted, self._stretches = None, {}
        self.split.clear()
        self.note.say(message, error=error)
        shown(self.note, self.switch.value)

    def _failed(self, message: str) -> None:
        self._stop(message, error=True)

    def _switched(self) -> None:
        self._timer.stop()
        self._stop()
        self._redraw()
        self.request()

    def _dragged(self, share: float) -> None:
        self.divider.value = round(100 * share)

    def _redraw(self) -> None:
        in_grid = self._panel.viewer.canvas.grid.enabled
        shown(self.removed, self.switch.value)
        shown(self._divider_row, self.switch.value and not self.removed.value and not in_grid)
        self.split.arrange(self.divider.value / 100, self.removed.value, in_grid)

    def _update(self) -> None:
        if self.split.deleted:
            self.switch.value = False
        elif self._panel.viewer.dims.ndisplay == 3:
            self._stop("The preview shows in the 2-D view.")
        else:
            try:
                if self.split.in_grid != self._panel.viewer.canvas.grid.enabled:
                    self._redraw()
                self._compute(self._parts())
            except Exception as error:
                self._failed(sentence(error))

    def _compute(self, parts: list[Part]) -> None:
        job, choice = next((part.job, part.choice) for part in parts if part.choice)
        box = visible_box(self._panel.viewer, job.source)
        if box is None:
            self._stop("The image is out of view.")
            return
        if self._wanted == (parts, box):
            return
        self._wanted = (parts, box)
        self._slow.cancel()
        self._stretches = {part.job: self._stretches[part.job] for part in parts if part.job in self._stretches}
        stretch = self._stretches.get(job)
        if not any(picture.source.array is job.source.array for picture in self.split.pictures):
            self.split.clear()
            self.note.say("Preparing the preview…")
        elif job.along and not (stretch and stretch.covers(job, choice, box)):
            self.note.say("Updating the preview…")
        compiling = is_compiling()
        hurried = [part.hurried(compiling=compiling) for part in parts]
        stand_in = next(part.choice.method for part in hurried if part.choice)
        note = f"{method_name(stand_in)} stands in until {method_name(choice.method)} is ready…"
        show = self._show if hurried == parts else partial(self._show_first, note)
        self._quick.start(partial(self._pictures, hurried, box), show)

    def _pictures(self, parts: list[Part], box: Box, task: Task) -> list[Picture]:
        """Off the GUI thread."""
        pictures = []
        for job, choice in parts:
            after = self._denoised(job, choice, box, task) if choice else None
            pictures.append(Picture(job.source, box, read(job.source.array, box), after))
        return pictures

    def _denoised(self, job: Job, choice: Choice, box: Box, task: Task) -> Any:
        stretch = self._stretches.get(job)
        if stretch is None or not stretch.covers(job, choice, box):
            computed = _with_nearby_frames(job, choice, box)
            pixels = region(job.plan(choice, task).for_one_frame(), job.source.array, computed, task.control)
            stretch = _Stretch(job, choice, computed, Window(pixels, computed))
            if computed != box:
                task.check()
                self._stretches[job] = stretch
        return stretch.pixels[box]

    def _show_first(self, note: str, pictures: list[Picture]) -> None:
        assert self._wanted is not None
        self.split.show(*pictures)
        self.note.say(note)
        self._slow.start(partial(self._pictures, *self._wanted), self._show)

    def _show(self, pictures: list[Picture]) -> None:
        self.split.show(*pictures)
        assert self._wanted is not None
        denoised = [(job, choice) for job, choice in self._wanted[0] if choice]
        job, choice = denoised[0]
        planes = len(denoised) * math.prod(job.source.shape[: job.source.ndim - 2])
        if planes > 1 and methods()[choice.method].gives_back({}):
            self.note.say("A full run may keep more faint detail: it also compares the planes.")
        else:
            self.note.say("These are the pixels that a full run gives.")
