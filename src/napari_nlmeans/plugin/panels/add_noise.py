"""The panel that makes a noisy copy of a clean image, to test methods on."""

from __future__ import annotations

import math
from typing import Any

from ...core import NoiseModel, add_noise
from ...core.arrays.reading import check_memory, convert
from ...core.workbench import KINDS
from ..layers.results import like
from ..layers.source import Source
from ..widgets.basic import Group, Note, NumberBox, Select, shown
from ..widgets.layers import LayerChoice
from ..widgets.panel import Panel

_FIELDS = {
    "sigma": ("Sigma", 25, "The standard deviation, in the image's units."),
    "relative": ("Relative sigma", 0.2, "The standard deviation as a share of the intensity."),
    "gain": ("Gain", 2, "Counts per photon."),
    "offset": ("Offset", 0, "The value of darkness."),
    "read": ("Read noise", 2, "The standard deviation in darkness, in counts."),
    "impulse": ("Share of pixels", 0.05, "From 0 to 1: how many pixels turn black or white."),
}
# A curve is a table of variances, which only a fit can fill in.
_KINDS = [(kind.title, name) for name, kind in KINDS.items() if not kind.has_curve]
_ARGUMENTS = {"relative": "sigma", "read": "sigma"}  # of the model, where the field has another name
_USED = {"poisson_gaussian": ("gain", "offset", "read"), "speckle": ("relative",), "impulse": ("impulse",)}


class AddNoisePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Add noise")
        self.layer = LayerChoice(self, "Image")
        self.kind = Select("Noise", _KINDS, "The kind of noise to add.")
        self.amounts = {name: NumberBox(*field, empty="0") for name, field in _FIELDS.items()}
        self.seed = NumberBox("Seed", 0, "The same seed gives the same noise again.", empty="random")
        self.append(Note("Makes a noisy copy of a clean image, which can then be the reference for a comparison."))
        self.extend([Group(self.layer, self.kind, *self.amounts.values(), self.seed), self.runner])
        self.kind.changed.connect(self._show_fields)
        self._show_fields()

    def _used(self) -> tuple[str, ...]:
        return _USED.get(self.kind.value, ("sigma",))

    def _show_fields(self) -> None:
        for name, field in self.amounts.items():
            shown(field, name in self._used())

    def run(self) -> None:
        source, seed = Source.of(self.layer.needed()), self.seed.whole()
        amounts = {_ARGUMENTS.get(name, name): self.amounts[name].number(0.0) for name in self._used()}
        model = NoiseModel(self.kind.value, **amounts)
        check_memory(32 * math.prod(source.shape), "A noisy copy", "Crop the layer first.")

        def add(_: Any) -> Any:
            noisy = add_noise(source.array, model, seed=seed, axes=source.axes)
            if source.alpha:
                noisy[..., 3] = source.array[..., 3]
                return convert(noisy, source.array.dtype)
            return noisy

        def show(noisy: Any) -> None:
            self.viewer.add_layer(like(source.now(), noisy, f"{source.name} noisy"))
            self.status.say(f"Added: {model.describe()}.")

        self.start(add, show)
