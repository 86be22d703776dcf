"""Choosing a layer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from ..layers.results import noisy_side
from ..layers.view import is_temporary
from .basic import Select
from .panel import Panel

_EDITS = ("data", "scale", "translate", "rotate", "shear", "affine", "units", "axis_labels", "paint")


def is_image(layer: Any) -> bool:
    return isinstance(layer, Image) and not is_temporary(layer)


class LayerChoice(Select):
    """The viewer's layers of one kind. ``changed`` also fires when the chosen layer's pixels or place change.

    With ``nothing``, the first entry has that text and stands for no layer. Otherwise it starts on the active layer
    or, with ``noisy``, on the one that this was denoised from.
    """

    def __init__(
        self,
        panel: Panel,
        label: str,
        accepts: Callable[[Any], bool] = is_image,
        nothing: str | None = None,
        tooltip: str = "",
        *,
        noisy: bool = False,
    ) -> None:
        super().__init__(label, tooltip=tooltip)
        self._panel, self._accepts, self._nothing, self._noisy = panel, accepts, nothing, noisy
        self._followed: list[Any] = []
        self.changed.connect(self._follow)
        for event in ("inserted", "removed", "reordered", "renamed", "changed"):
            panel.listen(getattr(panel.viewer.layers.events, event), self.refill)
        self.refill()

    def refill(self, _: Any = None) -> None:
        layers = self._panel.viewer.layers
        entries = [(layer.name, layer) for layer in reversed(layers) if self._accepts(layer)]
        if self._nothing:
            self.offer([(self._nothing, None), *entries])
        else:
            active = layers.selection.active
            self.offer(entries, noisy_side(active, layers) if self._noisy else active)

    def _follow(self) -> None:
        layer = self.value
        emitters = [getattr(layer.events, name) for name in _EDITS if layer is not None and name in layer.events]
        if emitters != self._followed:
            for emitter in self._followed:
                self._panel.unlisten(emitter, self._edited)
            for emitter in emitters:
                self._panel.listen(emitter, self._edited)
            self._followed = emitters

    def _edited(self, _: Any = None) -> None:
        self.changed.emit(self.value)

    def needed(self) -> Any:
        if self.value is None:
            raise ValueError(
                f"Choose a layer under {self.label!r}."
                if self._nothing
                else "Open an image first. File > Open Sample has some to try."
            )
        return self.value
