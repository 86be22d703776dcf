"""Choosing a clean reference."""

from __future__ import annotations

from typing import Any

from ..layers.results import origin, same_pixels
from ..layers.source import Source
from .basic import Group, Note, NumberBox
from .layers import LayerChoice
from .panel import Panel

CHANGE = "The reference is the raw image, so this measures change, not quality. Choose a clean image instead."


class ReferenceFields(Group):
    """A clean twin of the image in ``image``, and the data range. It warns when the twin is the noisy image."""

    def __init__(self, panel: Panel, image: LayerChoice, nothing: str, *, ranged: bool = True) -> None:
        self.layer = LayerChoice(panel, "Reference", nothing=nothing, tooltip="The same scene without noise.")
        self.range = NumberBox(
            "Data range",
            tooltip="The full scale for PSNR and SSIM, such as 4095 for a 12-bit camera. Left empty, it is 255 for 8 "
            "bits, and otherwise the maximum minus the minimum. The range used is shown with the result.",
        )
        self.warning, self._image = Note(), image
        rows = Group(image, self.layer)
        if ranged:
            rows.append(self.range)
        super().__init__(rows, self.warning, labels=False)
        self.changed.connect(self._warn)

    def _warn(self) -> None:
        image, reference = self._image.value, self.layer.value
        noisy = image is not None and any(same_pixels(reference, layer) for layer in (image, origin(image)))
        self.warning.say(CHANGE if noisy else "", error=True)

    def source(self) -> Any:
        return None if self.layer.value is None else Source.of(self.layer.value)
