"""Batches to learn from. Each depends only on the seed and its step, so a resumed run sees the same ones."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import torch

from .chance import Image, Rng, in_unit_range, sometimes
from .instruments import observe
from .scenes import draw_scene

# (side, count). Small patches show many instruments for their cost, and large ones teach the use of surroundings.
BATCHES = ((64, 12), (64, 12), (96, 6), (64, 12), (128, 3))
RIM = 8  # where an instrument's filters wrap around
SCENE_SIDE = 160
# Drawing a scene costs more than learning from it, so each is cut and observed several times.
SCENES_PER_SET, STEPS_PER_SET = 250, 600


@lru_cache(maxsize=1)
def _scenes(seed: int, number: int) -> list[Image]:
    rng = np.random.default_rng([seed, 0, number])
    return [draw_scene(rng, SCENE_SIDE) for _ in range(SCENES_PER_SET)]


def example(rng: Rng, scene: Image, side: int) -> Image:
    """The truth and the noisy image, in units of the latter's spread."""
    wide = side + 2 * RIM
    y, x = rng.integers(len(scene) - wide + 1, size=2)
    piece = np.rot90(scene[y : y + wide, x : x + wide], rng.integers(4)).astype(float)
    if sometimes(rng, 0.3) and np.ptp(piece) > 0.02:
        piece = in_unit_range(piece)
    y, x = rng.integers(RIM // 2, RIM + RIM // 2, size=2)  # so that a mosaic or a JPEG's blocks lie anywhere
    pair = np.array(observe(rng, piece), float)[:, y : y + side, x : x + side]
    pair = np.rot90(pair[:, :: rng.choice([1, -1])], rng.integers(4), (1, 2))
    pair = (pair - pair[1].mean()) / (max(pair[0].std(), pair[1].std()) + 1e-12)
    return -pair if sometimes(rng, 0.03) else pair


class Batches(torch.utils.data.Dataset[torch.Tensor]):
    """Item `step` is the truths and the noisy images, shaped (2, count, 1, side, side)."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def __getitem__(self, step: int) -> torch.Tensor:
        rng, scenes = np.random.default_rng([self.seed, 1, step]), _scenes(self.seed, step // STEPS_PER_SET)
        side, count = BATCHES[step % len(BATCHES)]
        pairs = [example(rng, scenes[index], side) for index in rng.integers(len(scenes), size=count)]
        return torch.from_numpy(np.stack(pairs, 1)[:, :, None].astype(np.float32))
