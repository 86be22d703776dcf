"""The fields that say which pixels to work on, and what is known about them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Labels, Shapes

from ...core.workbench import KINDS, neighbours_in
from ..layers.axes import axes_of, finest, remember, spacing_of
from ..layers.channels import channels_of, is_same_grid
from ..layers.region import Region, region_of
from ..layers.source import Source, to_world
from ..layers.view import is_temporary
from ..work.job import Job, Noise
from .basic import Fold, Group, Note, NumberBox, Select, shown, tip
from .camera import CameraFields
from .layers import LayerChoice
from .panel import Panel

_MEANINGS = [("Z (depth)", "Z"), ("Time", "T"), ("Channels", "C"), ("Y", "Y"), ("X", "X"), ("Other", "Q")]
SEARCHES = [
    ("Slice by slice", "YX"),
    ("Neighbouring slices (3-D)", "ZYX"),
    ("Neighbouring frames", "TYX"),
    ("Neighbouring frames and slices", "TZYX"),
    ("Row by row, as signals", "X"),
]
NOISE_KINDS = [("Automatic", "auto"), *((kind.title, name) for name, kind in KINDS.items())]


def search_field() -> Select:
    explained = "Where similar patches are looked for. Neighbouring slices or frames help, and take longer."
    return Select("Search", SEARCHES, explained)


class AxesFields(Group):
    """What each axis means, and which ones are searched."""

    def __init__(self, layers: Any, *, search: bool) -> None:
        self._layers = layers
        self.along, self._rows, self.voxel = search_field(), Group(), Note(small=True)
        super().__init__(self._rows, self.voxel, labels=False)
        if search:
            self.insert(0, Group(self.along))
        self.meanings: list[Select] = []
        self._layer: Any = None
        self.along.changed.connect(self._name_the_stack, priority=1)

    def show_layer(self, layer: Any) -> None:
        self._layer = layer
        letters = "" if layer is None else axes_of(layer)[: layer.ndim]
        while len(self.meanings) < len(letters):
            self.meanings.append(Select("Axis", _MEANINGS, "What this axis of the layer runs through."))
            self.meanings[-1].changed.connect(self._told, priority=1)
            self._rows.append(self.meanings[-1])
        for i, field in enumerate(self.meanings):
            shown(field, i < len(letters))
            if i < len(letters):
                field.label = f"Axis {i} ({finest(layer).shape[i]})"
                with field.changed.blocked():
                    field.value = letters[i]
        self.voxel.say("" if layer is None else self._voxel_size(layer))

    @staticmethod
    def _voxel_size(layer: Any) -> str:
        axes = axes_of(layer)
        sizes = {a: size for a, size in zip(axes, spacing_of(layer, axes), strict=True) if a in "ZYX" and size}
        if "Z" not in sizes or len(sizes) < 2:
            return ""
        finest_size = min(sizes.values())
        ratio = " : ".join(f"{size / finest_size:.3g}" for size in sizes.values())
        return f"Voxel shape {' : '.join(sizes)} = {ratio}. A 3-D search follows it."

    def put(self, letters: str) -> None:
        colour = "S" if self._layer.rgb else ""
        channels = channels_of(self._layer, self._layers)
        for channel in sorted(channels, key=lambda layer: layer is self._layer):  # panels hear of the chosen one
            remember(channel, letters[: self._layer.ndim] + colour)
        self.show_layer(self._layer)

    def _told(self) -> None:
        """A letter that another axis had goes over to this one, in exchange for its old letter."""
        old = axes_of(self._layer)[: self._layer.ndim]
        new = [field.value for field in self.meanings[: len(old)]]
        for i, (was, now) in enumerate(zip(old, tuple(new), strict=True)):
            if was != now and now != "Q" and now in old:
                new[old.index(now)] = old[i]
        self.put("".join(new))

    def _name_the_stack(self) -> None:
        """Asking for 3-D or time says what the unnamed axes are, if there are just as many as that needs."""
        axes = "" if self._layer is None else axes_of(self._layer)
        missing = [letter for letter in self.along.value if letter in "TZ" and letter not in axes]
        if missing and axes.count("Q") == len(missing):
            for letter in missing:
                axes = axes.replace("Q", letter, 1)
            self.put(axes)

    def search(self, along: str | None) -> None:
        if along and along not in self.along.choices:
            used = neighbours_in(along)
            self.along.offer([*SEARCHES, (f"Neighbouring {used}" if used else f"Along {along}", along)])
        self.along.value = along or "YX"

    def searched(self, axes: str) -> str | None:
        along = self.along.value
        if along != "YX" and (missing := [letter for letter in along if letter not in axes]):
            meaning = next(words for words, letter in _MEANINGS if letter == missing[0])
            raise ValueError(f"This search needs an axis set to {meaning!r}. Set one under Axes, or go slice by slice.")
        return None if along == "YX" else along


class NoiseFields(Group):
    """A kind of noise to fit, a known sigma or camera, or what the Noise model panel or a recipe handed over."""

    def __init__(self, panel: Panel) -> None:
        self._entries = [*NOISE_KINDS, ("Known sigma", "sigma"), ("Calibrated camera", "camera")]
        self.kind = Select("Noise", self._entries, "Choose Rician for MRI magnitudes, and speckle for ultrasound.")
        self.sigma = NumberBox("Sigma", tooltip="The noise's standard deviation, in the image's units.", empty="")
        self.camera = CameraFields(panel)
        self.keep_stripes = CheckBox(text="Keep stripes")
        self.keep_stripes.tooltip = tip("Leave the offsets of whole rows and columns, which some cameras add.")
        explained = "Lone bright pixels. Automatic removes those that a stack shows in every frame."
        self.hot_pixels = Select("Hot pixels", [("Automatic", None), ("Remove", True), ("Keep", False)], explained)
        rows = Group(self.kind, self.sigma), self.camera, Group(self.hot_pixels), self.keep_stripes
        super().__init__(*rows, labels=False)
        self._held = Noise()
        self.kind.changed.connect(self._show_fields)
        self._show_fields()

    @property
    def _needs_camera(self) -> bool:
        recipe = self._held.recipe
        if self.kind.value == "stored" and recipe is not None:
            return recipe.used_camera_maps
        return self.kind.value == "camera"

    def _show_fields(self) -> None:
        shown(self.sigma, self.kind.value == "sigma")
        shown(self.camera, self._needs_camera)

    def read(self) -> Noise:
        kind = self.kind.value
        camera = self.camera.read() if self._needs_camera else None
        noise = Noise(camera=camera, keep_stripes=self.keep_stripes.value, hot_pixels=self.hot_pixels.value)
        if kind in ("auto", "camera"):
            return noise
        if kind == "sigma":
            if (sigma := self.sigma.number()) is None:
                raise ValueError("Type the noise's standard deviation under Sigma, or set the noise to Automatic.")
            return replace(noise, sigma=sigma)
        if kind in ("stored", "refit"):
            return replace(noise, model=self._held.model, recipe=self._held.recipe, refit=kind == "refit")
        return replace(noise, model=kind)

    def put(self, noise: Noise) -> None:
        if noise.camera:
            self.camera.put(noise.camera)
        self._held = noise
        extra = []
        if noise.recipe:
            extra = [("Stored in the recipe", "stored"), ("As the recipe, fitted anew", "refit")]
            kind = "refit" if noise.refit else "stored"
        elif noise.is_measured:
            extra = [("From the Noise model panel", "stored")]
            kind = "stored"
        elif noise.camera:
            kind = "camera"
        elif noise.sigma is not None:
            kind = "sigma"
        else:
            kind = noise.model or "auto"
        self.kind.offer([*self._entries, *extra])
        self.sigma.put(noise.sigma)
        self.keep_stripes.value, self.hot_pixels.value = noise.keep_stripes, noise.hot_pixels
        self.kind.value = kind
        self._show_fields()
        self.changed.emit(self)

    def forget_model(self) -> None:
        """A measured model belongs to one layer."""
        if self._held.is_measured:
            self._held = Noise()
            self.kind.offer(self._entries)


class RegionFields(Group):
    def __init__(self, panel: Panel) -> None:
        self.layer = LayerChoice(
            panel,
            "Inside",
            lambda layer: isinstance(layer, Labels | Shapes) and not is_temporary(layer),
            "The whole image",
            "A Labels or Shapes layer. Pixels outside it stay as they are, and play no part in the noise estimate.",
        )
        self.every_slice = CheckBox(value=True, text="Shapes count on every slice")
        self.every_slice.tooltip = tip("Otherwise each shape counts only on the slice where it was drawn.")
        self.axis = Select("Slices of", tooltip="The axis along which the range runs.")
        self.first, self.last = NumberBox("The first slice", empty="first"), NumberBox("The last slice", empty="last")
        self._span = Group(self.first, self.last, row=True, label="From, to")
        self._span.tooltip = tip("Counted from 0, as on napari's slider. Both ends are included.")
        super().__init__(self.layer, self.every_slice, self.axis, self._span)
        self.layer.changed.connect(self._show_switch)
        self._show_switch()

    def _show_switch(self) -> None:
        shown(self.every_slice, isinstance(self.layer.value, Shapes))

    def clear_region(self) -> None:
        self.layer.value = None
        self.first.value = self.last.value = ""

    def show_axes(self, axes: str) -> None:
        stacked = [(f"Axis {i}" if a == "Q" else a, i) for i, a in enumerate(axes) if a not in "YXS"]
        with self.axis.changed.blocked():
            self.axis.offer(stacked)
        shown(self.axis, len(stacked) > 1)
        shown(self._span, bool(stacked))

    def read(self, source: Source) -> Region | None:
        axis, span = self.axis.value, None
        if axis is not None and axis < source.ndim and (self.first.value.strip() or self.last.value.strip()):
            span = (axis, self.first.whole(0), self.last.whole(source.shape[axis] - 1))
            if span[1] >= source.shape[axis]:
                raise ValueError(f"There is no slice {span[1]}: they run from 0 to {source.shape[axis] - 1}.")
        return region_of(source, self.layer.value, span, every_slice=self.every_slice.value)


class Inputs:
    """A layer with its axes, noise and region. The job that they make is kept until one of them changes."""

    def __init__(
        self,
        panel: Panel,
        changed: Callable[[], object] | None = None,
        *,
        denoising: bool = True,
        label: str = "Image",
        noisy: bool = True,
    ) -> None:
        self.layer = LayerChoice(panel, label, noisy=noisy)
        self.axes = AxesFields(panel.viewer.layers, search=denoising)
        self.noise, self.region = NoiseFields(panel), RegionFields(panel)
        self.keep_type = CheckBox(text="Keep the image's number type")
        self.keep_type.tooltip = tip("Rounds the result, which takes less memory. Otherwise it is floating point.")
        self.axes_fold = Fold("Axes, 3-D and time" if denoising else "Axes", self.axes)
        self.noise_fold, self.region_fold = Fold("Noise", self.noise), Fold("Region", self.region)
        self.folds = [self.axes_fold, self.region_fold]
        if denoising:
            self.folds.insert(1, self.noise_fold)
        self._layers = panel.viewer.layers
        self._job: Job | None = None
        self._other_jobs: WeakKeyDictionary[Any, Job] = WeakKeyDictionary()
        self._shown: Any = None
        self._changed: Callable[[], object] | None = None
        self._new_layer()
        self._changed = changed
        self.layer.changed.connect(self._new_layer)
        for fields in (self.axes, self.noise, self.region, self.keep_type):
            fields.changed.connect(self._invalidate)

    def _new_layer(self) -> None:
        layer = self.layer.value
        self.axes.show_layer(layer)
        if layer is not self._shown:
            before, self._shown = self._shown, layer
            self.noise.forget_model()
            if before is not None and layer is not None and not is_same_grid(before, layer):
                self.region.clear_region()  # it was drawn on another image
        if layer is not None and not set(self.axes.along.value) <= set(axes_of(layer)):
            self.axes.search(None)
        self._invalidate()

    def _invalidate(self) -> None:
        self._job = None
        self._other_jobs.clear()
        self.region.show_axes("" if self._shown is None else axes_of(self._shown))
        if self._changed:
            self._changed()

    def noise_for(self, layer: Any, noise: Noise) -> Noise:
        """With the layer's own part of a recipe for several channels."""
        if "C" in axes_of(layer):
            return noise
        channels = channels_of(layer, self._layers)
        return noise.for_channel(channels.index(layer), len(channels))

    def _make(self, source: Source, noise: Noise) -> Job:
        noise = self.noise_for(source.layer(), noise)
        return Job(source, self.axes.searched(source.axes), noise, self.region.read(source), self.keep_type.value)

    def job(self) -> Job:
        layer = self.layer.needed()
        if self._job and self._job.source.axes != axes_of(layer):  # named anew in another panel
            self._new_layer()
        if self._job is None:
            self._job = self._make(Source.of(layer), self.noise.read())
        return self._job

    def job_for(self, layer: Any) -> Job:
        """The same settings for any layer, such as the next channel, which has noise of its own.

        It is the same job while the layer keeps its pixels and place, so that its plans are kept.
        """
        if layer is self.layer.value:
            return self.job()
        kept = self._other_jobs.get(layer)
        if kept and kept.source.array is finest(layer) and np.array_equal(kept.source.matrix, to_world(layer)):
            return kept
        job = self.job()
        alike = finest(layer).shape == job.source.shape and layer.rgb == job.source.state["rgb"]
        noise = replace(self.noise.read(), camera=job.noise.camera)
        if noise.is_measured:
            noise = replace(noise, model=noise.model.kind)
        self._other_jobs[layer] = self._make(Source.of(layer, job.source.axes if alike else None), noise)
        return self._other_jobs[layer]

    def put(self, job: Job) -> None:
        """Take over another panel's layer, search and noise."""
        if (layer := job.source.layer()) not in self.layer.choices:
            raise ValueError(f"The layer {job.source.name!r} is no longer in the viewer.")
        self.layer.value = layer
        self.axes.put(job.source.axes)
        self.axes.search(job.along)
        self.noise.put(job.noise)
