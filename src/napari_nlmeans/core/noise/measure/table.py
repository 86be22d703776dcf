"""The one measurement that the fit rests on: the noise's power in small blocks, by frequency.

The network removes r from the pixels y. Were it perfect, r would be the noise's expected value given y, and so the
mean of y times r would be the noise's variance, however much of the noise it had to leave. That holds for each
frequency of a block's cosine transform. Where the network doubts, it removes less, and the measurement is lower.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import network
from ...filters.tile import Floats, Share
from .sample import Crops

Values = NDArray[Any]  # of floats

SIDE = 8
_ROW_BLOCK, _ROW_MEDIAN = 16, 9  # a signal's blocks, and the median that stands in for the network there
_FILLED_IN = 0.03  # of what is removed elsewhere
_OWN_SHARE = 0.2  # of the quarter that a coefficient has in its neighbours' mean, so that its weight is not its luck
_MOSTLY = 0.7
_WARINESS = 3.0  # a coefficient counts by a quarter where the scene has 1 / _WARINESS of the noise's power


def removed_from(crops: Crops, share: Share = map) -> Floats:
    """What is taken for noise in each crop."""
    planes = crops.filled
    if crops.rows:
        from scipy.ndimage import median_filter

        removed = (planes - median_filter(planes, (1, 1, _ROW_MEDIAN), mode="mirror")) / (1 - 1 / _ROW_MEDIAN)
    else:
        removed = np.concatenate(list(share(network.noise_in, np.array_split(planes, min(len(planes), 4)))))
    return removed


def block_shape(crops: Crops) -> tuple[int, int]:
    return (1, _ROW_BLOCK) if crops.rows else (SIDE, SIDE)


def in_blocks(planes: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """Planes as (block, Y, X), crop by crop and row by row."""
    rows, columns = planes.shape[1] // shape[0], planes.shape[2] // shape[1]
    whole = planes[:, : rows * shape[0], : columns * shape[1]]
    return whole.reshape(len(planes), rows, shape[0], columns, shape[1]).swapaxes(2, 3).reshape(-1, *shape)


def cosines(blocks: NDArray[Any]) -> Floats:
    """Without the mean, which says nothing about the noise."""
    from scipy.fft import dctn

    coefficients = dctn(blocks, axes=(1, 2), norm="ortho")
    coefficients[:, 0, 0] = 0
    return coefficients


def among_neighbours(power: Floats) -> Floats:
    """The mean with the next frequencies."""
    down, along = (np.eye(n, dtype=np.float32) * 2 + np.eye(n, k=1) + np.eye(n, k=-1) for n in power.shape[1:])
    down, along = ((taps / taps.sum(1, keepdims=True)).astype(np.float32) for taps in (down, along))
    return down @ power @ along.T


@dataclass(frozen=True)
class Table:
    """One row per block, in the crops' units."""

    noise: Floats  # by frequency: the pixels' coefficient times that of what was removed
    scene: Floats  # by frequency: the power of what was kept
    removed: Floats  # the mean square of what was removed
    cubed: Floats  # and its mean cube
    mean: Floats  # of what was kept
    trust: Floats  # 1 for a block that shows its noise whole
    number: NDArray[np.intp]  # among the blocks of all crops
    crop: NDArray[np.intp]
    place: Values  # of its middle in the plane
    has_empty_areas: bool

    def __len__(self) -> int:
        return len(self.mean)

    @classmethod
    def of(cls, crops: Crops, removed: Floats, corners: NDArray[np.intp], stride: int = 1) -> Table:
        """``corners`` are the crops' places in the plane. Every ``stride``-th pixel is used."""
        shape = block_shape(crops)
        pixels, noise, given, known, unclipped = (
            in_blocks(planes[:, ::stride, ::stride], shape)
            for planes in (crops.filled, removed, crops.whole, crops.values, crops.unsaturated.values)
        )
        counts = [math.ceil(length / stride) // side for length, side in zip(removed.shape[1:], shape, strict=True)]
        crop, *position = np.indices((len(removed), *counts)).reshape(3, -1)
        place = corners[crop] + (np.transpose(position) + 0.5) * shape * stride

        present = np.isfinite(given).mean(axis=(1, 2))
        # Saturation cuts the noise off. The blocks that it touches are left out, unless they are most of all.
        is_clipped = (np.isnan(unclipped) != np.isnan(known)).any(axis=(1, 2))
        is_whole = (present > 0.5) & (~is_clipped | (is_clipped.sum() > _MOSTLY * len(is_clipped)))
        varies = is_whole & (np.ptp(pixels, axis=(1, 2)) > 0)
        # Padding lowers the noise of the few blocks that it touches. If most blocks touch areas of one value, those
        # are a part of the noise: they are where no photon fell, and the network fills them in.
        touches, size = (np.isnan(known) & np.isfinite(given)).any(axis=(1, 2)), np.abs(noise).mean(axis=(1, 2))
        is_usable = varies | (is_whole & (size > _FILLED_IN * size[varies].sum() / max(varies.sum(), 1)) & varies.any())
        touching = (touches & varies).sum() / max(varies.sum(), 1)
        trust = (np.where(touches, touching, 1) * present)[is_usable] ** 6

        pixels, noise = pixels[is_usable], noise[is_usable]
        mean = pixels.mean(axis=(1, 2))
        whole, taken = cosines(pixels - mean[:, None, None]), cosines(noise)
        lost_light = noise.mean() if touching > _MOSTLY else 0.0  # of lone photons, some of which the network drops
        squares, kept = noise * noise, np.square(whole - taken)
        return cls(
            noise=whole * taken,
            scene=among_neighbours(kept) - _OWN_SHARE * kept,
            removed=squares.mean(axis=(1, 2)),
            cubed=(squares * noise).mean(axis=(1, 2)),
            mean=mean - noise.mean(axis=(1, 2)) + lost_light,
            trust=trust.astype(np.float32),
            number=np.flatnonzero(is_usable),
            crop=crop[is_usable],
            place=place[is_usable],
            has_empty_areas=bool(touching > _MOSTLY),
        )

    def weights(self, variance: Values, spectrum: Values) -> Floats:
        """How much each coefficient says about a noise of this variance per block: up to 1, where the scene is flat."""
        expected = (variance[:, None, None] * spectrum).astype(np.float32) + np.float32(1e-30)
        weights = self.trust[:, None, None] * np.square(expected / (expected + _WARINESS * self.scene))
        weights[:, 0, 0] = 0
        return weights
