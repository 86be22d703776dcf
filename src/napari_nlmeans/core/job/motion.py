"""Each frame's rigid shift in the plane, for a search across time."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.chunk_cache import with_cached_chunks
from ..arrays.reading import Array, read
from ..threads.blas import one_blas_thread
from ..threads.control import Control

_SIDE, _LEAST_SIDE = 256, 32  # pixels, in the middle of the field
_SLICES = 4  # in the middle of a volume
_TRIED_FRAMES, _LEAST_FRAMES = 32, 4
_FARTHEST = 32  # pixels, and a quarter of the side at most
_AGREEMENT = 0.7  # the share of their variance that the shifts of the field's two halves must have in common
_LEAST_MOTION = 0.15  # pixels

Shifts = NDArray[np.complex64]  # along X, and along Y as the imaginary part


def _picture(image: Array, layout: Layout, frame: int) -> NDArray[Any]:
    """The detail of all channels together, each at the same contrast."""
    from scipy.ndimage import gaussian_filter

    box = []
    for letter, length in layout.label(layout.shape):
        size = min(length, {"Y": _SIDE, "X": _SIDE, "C": length, "S": length, "T": 1}.get(letter, _SLICES))
        start = frame if letter == "T" else (length - size) // 2
        box.append(slice(start, start + size))
    planes = np.moveaxis(read(image, tuple(box)), [layout.axes.index(letter) for letter in "YX"], (-2, -1))
    planes = planes.reshape(-1, *planes.shape[-2:]).astype(np.float64)
    known = np.isfinite(planes)
    planes = np.where(known, planes, np.median(planes[known]) if known.any() else 0)
    detail = gaussian_filter(planes, 0.7, axes=(1, 2)) - gaussian_filter(planes, 5, axes=(1, 2))
    return (detail / (detail.std(axis=(1, 2), keepdims=True) + 1e-300)).mean(axis=0).astype(np.float32)


@lru_cache(maxsize=4)
def _window(shape: tuple[int, ...]) -> NDArray[Any]:
    from scipy.signal.windows import tukey

    return np.outer(*(tukey(length, 0.25) for length in shape)).astype(np.float32)


def _spectrum(picture: NDArray[Any]) -> NDArray[Any]:
    from scipy import fft

    return fft.fft2(picture * _window(picture.shape))


def _shift(template: NDArray[Any], spectrum: NDArray[Any]) -> complex:
    from skimage.registration import phase_cross_correlation

    if not (template.any() and spectrum.any()):
        return 0j
    shift, *_ = phase_cross_correlation(spectrum, template, upsample_factor=10, space="fourier", normalization=None)
    return complex(shift[1], shift[0])


def _registered(pictures: list[NDArray[Any]], rounds: int) -> tuple[Shifts, NDArray[Any]]:
    """Their shifts, and the spectrum of their mean without those. Each is matched with the others, not with itself."""
    from scipy.ndimage import fourier_shift

    spectra = list(map(_spectrum, pictures))
    shifts, aligned = np.zeros(len(spectra), np.complex64), spectra.copy()
    template = np.sum(aligned, axis=0)
    for _ in range(rounds):
        for index, spectrum in enumerate(spectra):
            template -= aligned[index]
            shifts[index] = _shift(template, spectrum)
            aligned[index] = fourier_shift(spectrum, (-shifts[index].imag, -shifts[index].real))
            template += aligned[index]
    return shifts, template


def _moves_as_one(pictures: list[NDArray[Any]], control: Control) -> bool:
    """Noise, flashes and single cells that move shift one half of the field, and not the other."""
    middle = pictures[0].shape[1] // 2
    left, right = control.map(
        lambda half, _: _registered([each[:, half] for each in pictures], 1)[0], np.s_[:middle, middle:]
    )
    left, right = left - left.mean(), right - right.mean()
    shared = float(np.mean((left * right.conj()).real))
    return shared > _LEAST_MOTION**2 and shared > _AGREEMENT * float(np.mean(np.abs([left, right]) ** 2))


@one_blas_thread()
def shifts_of(image: Array, layout: Layout, control: Control) -> Shifts | None:
    """One per frame; None if the search does not cross time, or the specimen is still."""
    frames, side = layout.size("T"), min(layout.size("Y"), layout.size("X"))
    if not set("TYX") <= set(layout.along) or frames < _LEAST_FRAMES or side < _LEAST_SIDE:
        return None
    image = with_cached_chunks(image)
    tried = np.linspace(0, frames - 1, min(frames, _TRIED_FRAMES)).round().astype(int)
    pictures = control.map(lambda frame, _: _picture(image, layout, frame), tried.tolist())
    turned = [picture.T for picture in pictures]  # one half may be empty, so the field is halved both ways
    if not (_moves_as_one(pictures, control) or _moves_as_one(turned, control)):
        return None

    known, template = _registered(pictures, 2)
    shifts = np.zeros(frames, np.complex64)
    shifts[tried] = known
    others = np.setdiff1d(np.arange(frames), tried).tolist()
    shifts[others] = control.map(lambda frame, _: _shift(template, _spectrum(_picture(image, layout, frame))), others)
    parts = shifts.view(np.float32).reshape(-1, 2)
    limit = min(_FARTHEST, side // 4)
    parts[:] = np.clip(parts - np.median(parts, axis=0), -limit, limit)
    return shifts
