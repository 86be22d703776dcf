"""From the training network to the file that the package ships."""

from __future__ import annotations

import copy
import warnings
from pathlib import Path

import torch
from torch import Tensor, nn

from .network import Network


class _NoiseAlone(nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, image: Tensor) -> Tensor:
        return self.network(image)[0]


def export(network: Network, path: Path) -> None:
    """As ONNX, for any number of images of any size."""
    model = _NoiseAlone(copy.deepcopy(network).cpu()).eval()
    free = {0: "images", 2: "height", 3: "width"}
    partial = path.with_suffix(".partial")
    with warnings.catch_warnings(action="ignore"):  # the newer exporter stores this machine's paths in the file
        torch.onnx.export(
            model,
            (torch.zeros(1, 1, 64, 64),),
            partial,
            input_names=["image"],
            output_names=["noise"],
            dynamic_axes={"image": free, "noise": free},
            opset_version=17,
            dynamo=False,
        )
    partial.replace(path)
