"""Synthetic fluorescence images, each with its noise-free twin. They are drawn from fixed seeds, not downloaded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from .core.description import look_up

Values = NDArray[np.float64]
GAIN, OFFSET, READ_NOISE = 4.0, 100.0, 5.0  # the camera, in counts
_PIXEL = 0.16  # micrometres


@dataclass(frozen=True)
class Sample:
    """What a 16-bit camera recorded, and the mean of endless such recordings. Lengths are in micrometres."""

    title: str
    noisy: NDArray[np.uint16]
    clean: NDArray[np.float32]
    axes: str
    spacing: tuple[float, ...]
    units: tuple[str, ...]
    channels: tuple[tuple[str, str], ...] = ()  # the name and the colour of each, if the first axis is C


@dataclass(frozen=True)
class _Cell:
    """A flat cell. Points are (z, y, x) in pixels, from the middle of the nucleus's height."""

    center: Values
    radius: float
    angle: float
    lobes: Values  # amplitudes and phases of the outline's harmonics

    def reach(self, direction: Values) -> Any:
        waves = sum(a * np.cos((k + 2) * direction + phase) for k, (a, phase) in enumerate(self.lobes))
        return self.radius * (1 + waves)

    def points(self, direction: Values, share: Values, height: Values) -> Values:
        """Positions at a share of the way from the nucleus's middle to the outline."""
        distance = share * self.reach(direction)
        y, x = self.center[0] + distance * np.sin(direction), self.center[1] + distance * np.cos(direction)
        return np.stack(np.broadcast_arrays(height, y, x), -1)


def _cell(rng: np.random.Generator, y: float, x: float, radius: float) -> _Cell:
    lobes = np.stack([rng.uniform(0.4, 1, 5) * (0.17, 0.1, 0.06, 0.04, 0.025), rng.uniform(0, 7, 5)], 1)
    return _Cell(np.array([y, x]), radius, rng.uniform(0, np.pi), lobes)


def _filaments(cell: _Cell, rng: np.random.Generator) -> Values:
    count = int(cell.radius * 0.4)
    share = np.linspace(0.3, rng.uniform(0.75, 0.99, count), int(cell.radius * 2), axis=1)
    start, bend, phase = rng.uniform(0, 2 * np.pi, (count, 1)), rng.normal(0, 0.55, (count, 1)), rng.random((count, 1))
    direction = start + bend * share + 0.05 * np.sin(9 * share + 7 * phase)
    return cell.points(direction, share, rng.normal(0, 7, (count, 1)) * (1.1 - share)).reshape(-1, 3)


def _vesicles(cell: _Cell, rng: np.random.Generator, time: float) -> Values:
    count = int(cell.radius * 0.35)
    share = 0.66 + 0.24 * np.sin(rng.uniform(0, 7, count) + time * rng.normal(0, 0.05, count))
    direction = rng.uniform(0, 2 * np.pi, count) + time * rng.normal(0, 0.008, count)
    return cell.points(direction, share, rng.normal(0, 4, count))


def _draw(points: Values, heights: Values, shape: tuple[int, int]) -> Values:
    """Point sources on planes at these heights: spread over their four pixels, and dimmed away from the focus."""
    planes = np.zeros((len(heights), shape[0] + 3, shape[1] + 3))
    corner = np.floor(points[:, 1:]).astype(int)
    depth_of_field = 3.0 if len(heights) > 1 else 12.0  # a single plane shows most of the cell's height
    focus = np.exp(-0.5 * ((points[:, 0] - heights[:, None]) / depth_of_field) ** 2)
    for step in np.ndindex(2, 2):
        share = np.prod(1 - np.abs(corner + step - points[:, 1:]), 1)
        y, x = np.clip(corner + step + 1, 0, np.add(shape, 2)).T
        np.add.at(planes, (np.arange(len(heights))[:, None], y, x), focus * share)
    return planes[:, 1:-2, 1:-2]


def _filled(distance: Values) -> Values:
    """1 inside an outline that lies at a distance of 1, and 0 outside, with a soft edge."""
    return np.clip((1 - distance) * 25, 0, 1)


def _stains(seed: int, size: int, places: list[tuple[int, int, int]], heights: Values, time: float = 0.0) -> Values:
    """The light of nuclei and of cytoplasm, as (2, Z, Y, X), of cells at these (y, x, radius). Numbers set the look."""
    rng, shape = np.random.default_rng(seed), (size, size)
    z, y, x = np.ix_(heights, np.arange(size), np.arange(size))
    grain = gaussian_filter(rng.standard_normal((len(heights), *shape)), (0.8, 2.2, 2.2))
    grain /= grain.std()
    nuclei, cytoplasm = np.zeros(grain.shape), np.zeros(grain.shape)
    for place in places:
        cell = _cell(rng, *place)
        dy, dx = y - cell.center[0], x - cell.center[1]
        outwards = np.hypot(dy, dx) / cell.reach(np.arctan2(dy, dx))  # 0 in the middle, 1 on the outline
        thickness = 4 + 8 * np.clip(1 - outwards, 0, 1)
        body = _filled(outwards) * np.exp(-0.5 * (z / thickness) ** 2)

        # Coordinates in which the nucleus is the unit sphere.
        cos, sin = np.cos(cell.angle), np.sin(cell.angle)
        u = (dx * cos + dy * sin) / (0.36 * cell.radius)
        v = (dy * cos - dx * sin) / (0.27 * cell.radius)
        w = z / 17
        nucleus = _filled(np.sqrt(u**2 + v**2 + w**2))
        chromatin = 1 + 0.13 * grain
        for a, b, c in rng.uniform(-0.45, 0.45, (3, 3)):  # three nucleoli, which take up no stain
            squared_distance = (u - a) ** 2 + (0.75 * (v - b)) ** 2 + (w - c / 4) ** 2
            chromatin *= 1 - 0.6 * np.exp(-((squared_distance / 0.025) ** 2))

        nuclei += rng.uniform(16, 24) * nucleus * chromatin
        cytoplasm += body * (6 - 3 * outwards + 0.3 * grain)
        cytoplasm += 9 * _draw(_filaments(cell, rng), heights, shape) * (1 - nucleus)
        cytoplasm += 330 * gaussian_filter(_draw(_vesicles(cell, rng, time), heights, shape), (0, 1, 1))
    return np.stack([nuclei, cytoplasm])


def _imaged(light: Values) -> Values:
    """Photons per pixel behind a microscope: a background, the focus, and the haze around it."""
    return 1.5 + gaussian_filter(light, (0, 1, 1)) + 0.1 * gaussian_filter(light, (2, 7, 7))


def _scene(seed: int, size: int, places: list[tuple[int, int, int]], heights: Values, time: float = 0.0) -> Values:
    """Photons per pixel, as (Z, Y, X), with both stains in one channel."""
    return _imaged(_stains(seed, size, places, heights, time).sum(0))


def _scattered(rng: np.random.Generator, size: int, per_side: int) -> Values:
    """Places (y, x) that look random but never touch: one near the middle of each square of a grid."""
    squares = np.array(list(np.ndindex(per_side, per_side)))
    return (squares + rng.uniform(0.25, 0.75, squares.shape)) * size / per_side


def _record(title: str, photons: Values, axes: str, step: float = 1.0, pixel: float = _PIXEL) -> Sample:
    rng = np.random.default_rng(photons.size)
    counts = OFFSET + GAIN * rng.poisson(photons) + READ_NOISE * rng.standard_normal(photons.shape)
    spacing = tuple({"C": 1.0, "Y": pixel, "X": pixel}.get(letter, step) for letter in axes)
    units = tuple({"C": "", "T": "second"}.get(letter, "micrometer") for letter in axes)
    clean = (OFFSET + GAIN * photons).astype(np.float32)
    return Sample(title, noisy=np.rint(counts).astype(np.uint16), clean=clean, axes=axes, spacing=spacing, units=units)


def _cells() -> Sample:
    places = [(130, 120, 108), (105, 375, 100), (300, 275, 98), (410, 90, 92), (425, 440, 94)]
    return _record("Cells", _scene(3, 512, places, np.zeros(1))[0], "YX")


def _z_stack() -> Sample:
    heights = np.arange(-24, 24, 2, dtype=np.float64)
    return _record("Z-stack", _scene(5, 256, [(128, 128, 102)], heights), "ZYX", 2 * _PIXEL)


def _time_lapse() -> Sample:
    frames = [_scene(8, 256, [(128, 128, 102)], np.zeros(1), t)[0] * 0.99**t for t in range(20)]  # it bleaches
    return _record("Time-lapse", np.array(frames), "TYX", 2.0)


def _spots() -> Sample:
    """100 single molecules, 3 pixels wide at half height, whose peaks are 2 to 8 times the background's noise."""
    rng, size, sigma = np.random.default_rng(11), 320, 1.3
    haze = gaussian_filter(rng.standard_normal((size, size)), 30)
    background = 12 + 1.5 * haze / haze.std()
    y, x = np.ogrid[:size, :size]
    places = _scattered(rng, size, 10)
    peaks = rng.permutation(np.geomspace(7, 28, len(places)))
    photons = background
    for (spot_y, spot_x), peak in zip(places, peaks, strict=True):
        photons = photons + peak * np.exp(-((y - spot_y) ** 2 + (x - spot_x) ** 2) / (2 * sigma**2))
    return _record("Faint spots", photons, "YX", pixel=0.1)


def _calcium() -> Sample:
    """25 neurons that flash at random and fade within a second or two, for 20 seconds."""
    rng, size, frames, interval = np.random.default_rng(13), 128, 200, 0.1
    y, x = np.ogrid[:size, :size]
    fading = np.exp(-np.arange(frames) * interval / 0.7)
    photons = np.full((frames, size, size), 3.0)
    for cell_y, cell_x in _scattered(rng, size, 5):
        outwards = np.hypot(y - cell_y, x - cell_x) / rng.uniform(4.5, 6)
        body = gaussian_filter(_filled(outwards), 1.2)
        spikes = np.zeros(frames)
        spikes[rng.choice(frames, 4, replace=False)] = rng.uniform(0.5, 2.5, 4)
        trace = rng.uniform(3, 6) * (1 + np.convolve(spikes, fading)[:frames])
        photons += trace[:, None, None] * body
    return _record("Calcium movie", photons, "TYX", interval, pixel=1.2)


def _two_channels() -> Sample:
    heights = np.arange(-12, 12, 2, dtype=np.float64)
    stains = _stains(7, 256, [(84, 80, 70), (172, 178, 68)], heights)
    found = _record("Two channels", np.array([_imaged(light) for light in stains]), "CZYX", 2 * _PIXEL)
    return replace(found, channels=(("nuclei", "magenta"), ("cytoplasm", "green")))


SAMPLES: dict[str, Callable[[], Sample]] = {
    "cells": _cells,
    "z_stack": _z_stack,
    "time_lapse": _time_lapse,
    "spots": _spots,
    "calcium": _calcium,
    "two_channels": _two_channels,
}


def sample(name: str = "cells") -> Sample:
    """One of `SAMPLES`, with photon and read noise. Every call gives the same."""
    return look_up(SAMPLES, name, "sample")()
