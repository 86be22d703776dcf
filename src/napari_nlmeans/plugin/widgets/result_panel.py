"""What the panels that judge a result against its raw data share."""

from typing import Any

from ..layers.results import origin
from .inputs import Inputs
from .layers import LayerChoice, is_image
from .panel import Panel


class ResultPanel(Panel):
    """Starts from the newest result, takes up each new one, and chooses each result's raw layer along with it."""

    def __init__(self, napari_viewer: Any, action: str) -> None:
        super().__init__(napari_viewer, action)
        self.inputs = Inputs(self, denoising=False, label="Raw")
        self.result = LayerChoice(self, "Result", nothing="Choose a result")
        self.result.changed.connect(self._find_source)
        self.listen(self.viewer.layers.events.inserted, self._inserted)
        for layer in (*self.viewer.layers, self.viewer.layers.selection.active):
            self._take_up(layer)

    def _inserted(self, event: Any) -> None:
        self.result.refill()  # which may not have heard of it yet
        self._take_up(event.value)

    def _take_up(self, layer: Any) -> None:
        if is_image(layer) and origin(layer) is not None:
            self.result.value = layer

    def _find_source(self, result: Any) -> None:
        if result is not None and (noisy := origin(result)) in self.inputs.layer.choices:
            self.inputs.layer.value = noisy
