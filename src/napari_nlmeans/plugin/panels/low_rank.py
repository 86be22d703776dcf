"""The panel of the low-rank method, which is made for series and can map their noise."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from ...core import noise_map
from ...core.arrays.axes import is_unnamed_stack, named_stack
from ...core.description import figure
from ..layers.axes import axes_of, remember
from ..layers.results import overlay
from ..layers.source import Source
from ..widgets.basic import button
from ..work.job import Watched
from ..work.worker import Task
from .filtering import MethodPanel


class LowRankPanel(MethodPanel):
    _is_adding_map = False

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        explained = "The noise's standard deviation from place to place, from the series' own eigenvalues."
        self.map_button = button("Add a map of the noise", self.guarded(self._map_noise), explained)
        self.runner.insert(self.runner.index(self.call_button) + 1, self.map_button)
        self.insert(self.index(self.fields), self.offer_neighbours(follows_advice=False))
        self._searched: weakref.ref[Any] | None = None
        self.inputs.layer.changed.connect(self._search_in_time)
        self._search_in_time()

    def _search_in_time(self) -> None:
        """Once for each layer that is chosen, so that the user's own choice stays."""
        layer = self.inputs.layer.value
        if layer is None or (self._searched and self._searched() is layer):
            return
        self._searched = weakref.ref(layer)
        if self.neighbours is not None and "T" in axes_of(layer):
            self.neighbours.use()

    def _follow_selection(self, _: Any = None) -> None:
        if not self._is_adding_map:
            super()._follow_selection()

    def _watch(self, task: Task | None) -> None:
        super()._watch(task)
        self.map_button.enabled = task is None

    def _map_noise(self) -> None:
        source = Source.of(self.inputs.layer.needed())
        axes = named_stack(source.axes, "T") if is_unnamed_stack(source.shape, source.axes) else source.axes
        if "T" not in axes:
            raise ValueError("A map of the noise needs a series of frames. Set an axis to Time under Axes.")

        def measure(task: Task) -> Any:
            task.step = "Mapping the noise…"
            sigma = np.expand_dims(noise_map(Watched(source.colours, task), axes=axes), axes.index("T"))
            if not np.isfinite(sigma).any():
                raise ValueError("Too many values are missing for a map of the noise.")
            return sigma[..., :3].mean(axis=-1) if source.state["rgb"] else sigma

        self.start(measure, lambda sigma: self._add_map(source.now(), sigma))

    def _add_map(self, source: Source, sigma: Any) -> None:
        least, most = float(np.nanmin(sigma)), float(np.nanmax(sigma))
        on_every_frame = np.broadcast_to(sigma, source.shape[: source.ndim])  # a view, which takes no memory
        limits = (least, most) if most > least else (0.0, most or 1.0)
        layer = overlay(source, on_every_frame, f"{source.name} noise", colormap="viridis", contrast_limits=limits)
        remember(layer, source.axes[: source.ndim])
        self._is_adding_map = True
        try:
            self.viewer.add_layer(layer)
        finally:
            self._is_adding_map = False
        self.status.say(f"The noise's sigma is {figure(least)} to {figure(most)}.")
