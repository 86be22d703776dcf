"""Holding a moving specimen still while neighbouring frames are used."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.boxes import grow, inside
from ...filters.tile import Filter, Floats, Tile, add_margins, reflected, trailing

_RAMP = 8  # pixels over which a plane fades at its edges, so that its Fourier transform does not ring


def _moved(planes: Floats, by: NDArray[Any]) -> Floats:
    """By parts of a pixel, down as the imaginary part. A Fourier shift blurs nothing, and leaves white noise white."""
    from scipy import fft

    height, width = planes.shape[-2:]
    shape = [fft.next_fast_len(length + 2 * _RAMP, real=True) for length in (height, width)]
    mean = planes.mean(axis=(-2, -1), keepdims=True)
    pads = [(0, 0)] * (planes.ndim - 2) + [(_RAMP, _RAMP)] * 2
    spectrum = fft.rfft2(np.pad(planes - mean, pads, "linear_ramp"), shape)
    for frequency, distance in ((fft.fftfreq(shape[0])[:, None], by.imag), (fft.rfftfreq(shape[1]), by.real)):
        turns = np.where(np.abs(frequency) < 0.5, frequency, 0) * distance  # the highest frequency has no phase
        spectrum *= np.exp(-2j * np.pi * turns).astype(np.complex64)
    return fft.irfft2(spectrum, shape)[..., _RAMP : _RAMP + height, _RAMP : _RAMP + width] + mean


@dataclass(frozen=True)
class Follow:
    """Each frame is moved back by its shift in `Site`, filtered, and moved to where it was."""

    farthest: int  # of the shifts, in whole pixels
    frames_in_batch: bool

    def around(self, inner: Filter) -> Filter:
        room = (0, self.farthest, self.farthest)
        halo = add_margins(inner.halo, room, room)

        def apply(whole: Tile) -> Floats:
            tile = whole.trimmed(halo)
            shifts = np.broadcast_to(tile.cut(tile.site.shifts), (len(tile.data), 1, tile.shape[0], 1, 1))
            steps = shifts.round()
            canvas = self._on_one_canvas(_moved(tile.data, steps - shifts), steps)

            # On the canvas, the core of any frame lies within this box.
            core = (tile.core[0], *(slice(part.start, part.stop + 2 * self.farthest) for part in tile.core[1:]))
            wanted = grow(core, (0, _RAMP, _RAMP), canvas.shape[2:])
            canvas[trailing(wanted)] = inner.apply(replace(tile, data=canvas, core=wanted))

            near = grow(tile.core, (0, _RAMP, _RAMP), tile.shape)
            filtered = np.empty_like(tile.data[trailing(near)])
            for image, plane in np.ndindex(len(filtered), filtered.shape[2]):
                frame = plane + near[0].start
                place = self._place(steps[image, 0, frame].item(), tile.shape[1:])
                filtered[image, :, plane] = canvas[image, :, frame][trailing(place)][trailing(near[1:])]
            return _moved(filtered, (shifts - steps)[:, :, near[0]])[trailing(inside(tile.core, near))]

        return replace(inner, apply=apply, halo=halo)

    def _place(self, step: complex, shape: tuple[int, ...]) -> tuple[slice, ...]:
        starts = (self.farthest - int(step.imag), self.farthest - int(step.real))
        return tuple(slice(start, start + length) for start, length in zip(starts, shape, strict=True))

    def _on_one_canvas(self, frames: Floats, steps: NDArray[Any]) -> Floats:
        """Where a frame does not reach, it gets what the others show on average, and its own noise mirrored."""
        shape = frames.shape[3:]
        canvas = np.zeros((*frames.shape[:3], *(length + 2 * self.farthest for length in shape)), np.float32)
        seen = np.zeros_like(canvas[:, :1])
        places = {at: self._place(steps[at[0], 0, at[1]].item(), shape) for at in np.ndindex(steps.shape[0:3:2])}
        for (image, plane), place in places.items():
            canvas[image, :, plane][trailing(place)] = frames[image, :, plane]
            seen[image, :, plane][trailing(place)] = 1
        axis = 0 if self.frames_in_batch else 2
        unseen = np.float32(1e-3)  # of a frame: where none reaches, the mean of all stands in
        mean = frames.mean(axis=(axis, 3, 4), keepdims=True)
        still = (canvas.sum(axis, keepdims=True) + unseen * mean) / (seen.sum(axis, keepdims=True) + unseen)
        canvas -= still
        for (image, plane), place in places.items():
            rows, columns = (
                part.start + reflected(-part.start, length - part.start, part.stop - part.start)
                for part, length in zip(place, canvas.shape[3:], strict=True)
            )
            canvas[image, :, plane] = canvas[image, :, plane][:, rows][..., columns]
        canvas += still
        return canvas
