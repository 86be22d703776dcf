"""What the panels that judge a result against its raw data share."""

from typing import Any

from ..layers.results import origin
from .layers import is_image
from .panel import Panel


class ResultPanel(Panel):
    result: Any  # the choice of a layer
    inputs: Any

    def follow_result(self) -> None:
        """Start from the newest result, take up each new one, and choose each result's raw layer along with it."""
        self.result.changed.connect(self._find_source)
        self.listen(self.viewer.layers.events.inserted, self._inserted)
        for layer in (*self.viewer.layers, self.viewer.layers.selection.active):
            self._take_up(layer)

    def _inserted(self, event: Any) -> None:
        if is_image(event.value) and origin(event.value) is not None:
            self.result.refill()  # which may not have heard of it yet
            self._take_up(event.value)

    def _take_up(self, layer: Any) -> None:
        if is_image(layer) and origin(layer) is not None:
            self.result.value = layer

    def _find_source(self, result: Any) -> None:
        if result is not None and (noisy := origin(result)) in self.inputs.layer.choices:
            self.inputs.layer.value = noisy
