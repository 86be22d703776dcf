"""The small network that `training/` makes, run in ONNX Runtime. It has seen only simulated scenes and noise."""

from __future__ import annotations

import hashlib
import math
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from ..filters.tile import Floats

GRID = 16  # pixels: the network halves an image four times, so its result depends on where that grid lies
# Pixels. In principle the network sees 40 further, but what lies there changes a result by 1e-4 of the noise at most.
REACH = 80
COST = 450.0  # nanoseconds per pixel
_PIXELS_PER_RUN = 2**17  # small planes go in together


@cache
def _weights() -> bytes:
    return resources.files(__name__).joinpath("weights.onnx").read_bytes()


@cache
def weights_name() -> str:
    """Tells these weights from all others: the start of the file's SHA-256."""
    return hashlib.sha256(_weights()).hexdigest()[:12]


@cache
def _session() -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # its own threads would change the last bits; ours call it side by side
    options.enable_mem_pattern = False  # or it would hold on to memory for every size of image that it has met
    return onnxruntime.InferenceSession(_weights(), options, providers=["CPUExecutionProvider"])


def noise_in(planes: Floats) -> Floats:
    """What the network would remove from planes (N, Y, X) of finite values, in any units."""
    count, height, width = planes.shape
    padded = np.pad(planes, ((0, 0), (0, -height % GRID), (0, -width % GRID)), "reflect")[:, None]
    # A power of two brings each plane into the range of the network's arithmetic, and changes no digit.
    exponent = np.frexp(np.abs(padded).max(axis=(1, 2, 3), keepdims=True))[1]
    runs = np.array_split(np.ldexp(padded, -exponent), min(math.ceil(padded.size / _PIXELS_PER_RUN), count))
    noise = np.concatenate([_session().run(None, {"image": run})[0] for run in runs])
    return np.ldexp(noise, exponent)[:, 0, :height, :width]
