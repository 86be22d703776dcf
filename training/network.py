"""The network. It has no units: scaling or shifting an image does the same to what it removes.

A gauge first estimates the noise's level from the local spectrum. A U-Net then sees the image in units of that level.
It says how much of each band of a Laplacian pyramid to remove, and adds a correction of about the noise's size.
"""

from __future__ import annotations

import numpy as np
import torch
from numpy.polynomial import polynomial
from torch import Tensor, nn
from torch.nn import functional as F

WIDTHS = (24, 48, 64)  # channels at 1/2, 1/4 and 1/8 of the size
CELL = 8  # the gauge has one value per cell of this many pixels
TINY = 1e-20


def _around(values: Tensor, cells: int) -> Tensor:
    """The mean over a square, or over the part of it that the image has."""
    down = F.avg_pool2d(values, (cells, 1), 1, (cells // 2, 0), count_include_pad=False)
    return F.avg_pool2d(down, (1, cells), 1, (0, cells // 2), count_include_pad=False)


def _enlarged(values: Tensor, factor: int = 2) -> Tensor:
    return F.interpolate(values, scale_factor=factor, mode="bilinear")


def _doubled(values: Tensor) -> Tensor:
    return F.interpolate(values, scale_factor=2, mode="nearest")


def _halved(image: Tensor) -> Tensor:
    """Under the binomial window 1, 3, 3, 1."""
    padded = F.pad(image, (1, 1, 1, 1), "replicate")
    rows = padded[:, :, :-3:2] + 3 * (padded[:, :, 1:-2:2] + padded[:, :, 2:-1:2]) + padded[:, :, 3::2]
    return (rows[..., :-3:2] + 3 * (rows[..., 1:-2:2] + rows[..., 2:-1:2]) + rows[..., 3::2]) / 64


def _bounded(values: Tensor) -> Tensor:
    """Nearly the values themselves while they are the size of noise, and never beyond 8."""
    return values / (1 + values.abs() / 8)


def _channels_last(values: Tensor) -> Tensor:
    return values.contiguous(memory_format=torch.channels_last)


def _spectrum_filters() -> Tensor:
    """Binomial differences of the orders 0, 1, 3 and 5 along each axis. The high ones are blind to smooth scenes."""
    taps = [
        polynomial.polymul(polynomial.polypow([1, -1], order), polynomial.polypow([1, 1], 5 - order))
        for order in (0, 1, 3, 5)
    ]
    taps = [each / np.linalg.norm(each) for each in taps]
    return torch.tensor(np.array([np.outer(y, x) for y in taps for x in taps][1:]), dtype=torch.float32)[:, None]


class Gauge(nn.Module):
    """Per cell, the logarithm of the noise's standard deviation, and features that describe the noise."""

    def __init__(self, features: int = 32, hidden: int = 96) -> None:
        super().__init__()
        self.register_buffer("filters", _spectrum_filters(), persistent=False)
        self.layers = nn.Sequential(
            nn.Conv2d(5 * len(self.filters), hidden, 1),
            nn.ReLU(),
            nn.Conv2d(hidden, hidden, 1),
            nn.ReLU(),
            nn.Conv2d(hidden, 1 + features, 1),
        )

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        bands = F.conv2d(F.pad(image, (2, 2, 2, 2), "reflect"), self.filters, stride=2)
        here = _channels_last(F.avg_pool2d(bands.abs(), CELL // 2))
        near, far = _around(here, 3), _around(here, 7)
        unit = (near + 0.01 * far).mean(1, keepdim=True) + TINY
        here, near, far = (torch.log(each / unit + 1e-3) for each in (here, near, far))
        # Edges sway a geometric mean and a minimum less than they sway a mean.
        absolute = near + unit.log()
        typical, least = _around(absolute, 5), -F.max_pool2d(-absolute, 5, 1, 2)
        typical, least = ((each - unit.log()).clamp(-8, 8) for each in (typical, least))
        found = self.layers(_channels_last(torch.cat([here, near, far, typical, least], 1)) / 2 + 0.5)
        return found[:, :1].clamp(-10, 4) + unit.log(), found[:, 1:]


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv2d(width, width, 3, padding=1) for _ in range(2))

    def forward(self, values: Tensor) -> Tensor:
        return values + self.second(F.relu(self.first(values), inplace=True))


class UNet(nn.Module):
    def __init__(self, inputs: int, outputs: int, features: int = 32) -> None:
        super().__init__()
        fine, middle, coarse = WIDTHS
        self.enter, self.leave = nn.Conv2d(inputs, fine, 3, padding=1), nn.Conv2d(fine, outputs, 3, padding=1)
        self.hint_middle, self.hint_coarse = nn.Conv2d(features, middle, 1), nn.Conv2d(features, coarse, 1)
        self.fine_in, self.fine_out = Block(fine), Block(fine)
        self.middle_in, self.middle_out = Block(middle), Block(middle)
        self.coarse = nn.Sequential(Block(coarse), Block(coarse))
        self.to_middle, self.to_coarse = nn.Conv2d(fine, middle, 2, 2), nn.Conv2d(middle, coarse, 2, 2)
        self.from_coarse, self.from_middle = nn.Conv2d(coarse, middle, 1), nn.Conv2d(middle, fine, 1)

    def forward(self, inputs: Tensor, features: Tensor) -> Tensor:
        fine = self.fine_in(self.enter(inputs))
        middle = self.middle_in(self.to_middle(fine) + _doubled(self.hint_middle(features)))
        coarse = self.coarse(self.to_coarse(middle) + self.hint_coarse(features))
        middle = self.middle_out(middle + _doubled(self.from_coarse(coarse)))
        return self.leave(self.fine_out(fine + _doubled(self.from_middle(middle))))


class Network(nn.Module):
    """From images shaped (N, 1, Y, X), with sides that 16 divides, to their noise and the gauge's reading."""

    def __init__(self) -> None:
        super().__init__()
        self.gauge, self.unet = Gauge(), UNet(16, 16)
        self.in_bfloat16 = False  # the U-Net alone, whose inputs are bounded and need no more digits
        with torch.no_grad():
            self.unet.leave.weight *= 0.1

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        half = _halved(image)
        quarter = _halved(half)
        eighth = _halved(quarter)
        sixteenth = _halved(eighth)
        finest = F.pixel_unshuffle(image - _enlarged(half), 2)
        smoother = [half, _enlarged(quarter), _enlarged(eighth, 4), _enlarged(sixteenth, 8)]
        bands = torch.cat([smoother[k] - smoother[k + 1] for k in range(3)], 1)
        detail = finest.abs().mean(1, keepdim=True) + bands[:, :1].abs()
        size = _enlarged(_halved(_around(detail, 3))) + TINY

        log_level, features = self.gauge(image)
        level = _enlarged(log_level, CELL // 2).exp()
        excess = torch.log(size / level + 1e-2)  # how far the image's detail stands above the noise
        # Each coarser band of white noise is about half as large.
        seen = torch.cat([finest, bands * torch.tensor([2.0, 3.0, 4.0], device=image.device)[:, None, None]], 1)
        inputs = [_bounded(seen / level), _bounded(seen / (size + 0.1 * level)), excess, _bounded(detail / level) - 1]
        with torch.autocast(image.device.type, torch.bfloat16, enabled=self.in_bfloat16):
            found = self.unet(_channels_last(torch.cat(inputs, 1)), features).float().contiguous()

        correction, gates = found[:, :4], torch.sigmoid(2 * found[:, 4:] - excess)
        fine = gates[:, :4] * finest + gates[:, 4:8] * correction * (4 * level * (size / (size + level)))
        coarse = (gates[:, 8:11] * bands).sum(1, keepdim=True)
        return F.pixel_shuffle(fine, 2) + _enlarged(coarse), log_level
