"""What the network is charged for. Each patch counts in decibels, and harm costs more than help earns."""

from __future__ import annotations

import torch
from torch import Tensor
from torch.nn import functional as F

from .network import CELL

BEST = 0.002  # an error of this share of the noise's power is as good as none
HARM = 2.0  # a decibel under the raw image costs up to 1 + HARM times what a decibel above it earns
RUINED = 30.0  # from this share on, harm costs no extra, or one ruined patch would drown its batch
LOST_LIGHT = 0.5  # light that a small object loses is charged 1 + LOST_LIGHT times
INVENTED, EMPTY = 25.0, 1e-4  # on specks where the scene's detail has under this share of the noise's power
MOVED_LIGHT = 3.0  # on the square of what an area loses on average
AREA = 32  # areas are charged too, or the dark parts of a patch would not count
GAUGE = 0.15


def _box(image: Tensor, width: int) -> Tensor:
    return F.avg_pool2d(image, width, 1, width // 2, count_include_pad=False)


def _lost_light(truth: Tensor, error: Tensor) -> Tensor:
    """Per 2x2 pixels, the part of the error that takes from what stands out of its surroundings."""
    truth, error = F.avg_pool2d(truth, 2), F.avg_pool2d(error, 2)
    return torch.minimum(F.relu(-error), F.relu(truth - _box(truth, 7)))


def _invented(truth: Tensor, error: Tensor, power: Tensor) -> Tensor:
    """Per cell, the fine detail that the result has where the scene has none."""
    real, made = (F.avg_pool2d(each, 2) for each in (truth, error))
    real, made = (F.avg_pool2d((each - _box(each, 3)) ** 2, CELL // 2) for each in (real, made))
    return made / (1 + _box(real, 5) / (EMPTY * _box(power, 5)))


def _decibels(error: Tensor, noise: Tensor) -> Tensor:
    share = error / noise
    return (torch.log(share + BEST) + HARM * (torch.log1p(share) - torch.log1p(share / RUINED))).mean()


def charge(truth: Tensor, noisy: Tensor, removed: Tensor, log_level: Tensor) -> Tensor:
    noise, error = noisy - truth, noisy - removed - truth
    # Where there is no noise, a change of 3% of the fine detail stands in for it.
    slack = 1e-3 * (truth.diff(dim=2, prepend=truth[:, :, :1]) ** 2) + 1e-8
    power = F.avg_pool2d(noise**2 + slack, CELL)
    cost = F.avg_pool2d(error**2, CELL) + LOST_LIGHT * F.avg_pool2d(_lost_light(truth, error) ** 2, CELL // 2)

    cost = cost + INVENTED * _invented(truth, error, power)
    cost = cost + MOVED_LIGHT * F.avg_pool2d(removed, AREA).square().mean((2, 3), keepdim=True)

    whole_power = power.mean((2, 3), keepdim=True)
    whole = _decibels(cost.mean((2, 3), keepdim=True), whole_power)
    areas = _decibels(F.avg_pool2d(cost, AREA // CELL), F.avg_pool2d(power, AREA // CELL) + 0.02 * whole_power)
    reading = (log_level - torch.log(_box(power, 3) + 1e-3 * whole_power) / 2).abs().clamp(max=4).mean()
    return 0.7 * whole + 0.3 * areas + GAUGE * reading
