"""Each frame's rigid shift in the plane, for a search across time."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.boxes import Box
from ..arrays.chunk_cache import with_cached_chunks
from ..arrays.reading import Array, read
from ..methods.parts.series.smoothness import changes_smoothly
from ..noise.measure.sample import Sampler
from ..threads.blas import one_blas_thread
from ..threads.control import Control

_SIDE, _LEAST_SIDE = 256, 32  # pixels, in the middle of the field
_SLICES = 4  # in the middle of a volume
_TRIED_FRAMES, _LEAST_FRAMES = 32, 4
_FARTHEST = 32  # pixels, and a quarter of the side at most
_USUAL_JUMP, _PEAK_REACH = 0.15, 6.0  # of the side; in pixels, around the best match
# Standard errors. The volumes of a diffusion scan have so little in common that chance aligns them more often.
_SURE_IN_A_MOVIE, _SURE_IN_A_SERIES = 3.5, 8.0
_OF_LIKENESS = 0.6  # the aligned frames must look alike by those figures over this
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


@lru_cache(maxsize=8)
def _within(reach: float, shape: tuple[int, ...]) -> NDArray[Any]:
    """A weight for each shift, which is level around 0 and falls to a half at ``reach``."""
    distance = np.hypot(*np.ix_(*(np.fft.fftfreq(length, 1 / length) for length in shape)))
    return (1 / (1 + (distance / reach) ** 6)).astype(np.float32)


def _shift(template: NDArray[Any], spectrum: NDArray[Any], near: complex | None) -> complex:
    """A frame in which one cell is lit matches any other cell too, so a shift ``near`` its neighbour's is preferred."""
    from scipy import fft
    from skimage.registration import phase_cross_correlation

    if not (template.any() and spectrum.any()):
        return 0j
    shape, matches = spectrum.shape, fft.ifft2(spectrum * template.conj()).real
    preferred = matches
    if near is not None:
        is_near = np.roll(_within(_USUAL_JUMP * max(shape), shape), (round(near.imag), round(near.real)), (0, 1))
        preferred = matches * (1 + is_near)
    peak = np.unravel_index(np.argmax(preferred), shape)
    alone = fft.fft2(matches * np.roll(_within(_PEAK_REACH, shape), peak, (0, 1)))
    shift, *_ = phase_cross_correlation(
        alone, np.ones_like(alone), upsample_factor=10, space="fourier", normalization=None
    )
    return complex(shift[1], shift[0])


def _moved_back(spectrum: NDArray[Any], shift: Any) -> NDArray[Any]:
    from scipy.ndimage import fourier_shift

    return fourier_shift(spectrum, (-shift.imag, -shift.real))


def _registered(pictures: list[NDArray[Any]], rounds: int) -> tuple[Shifts, NDArray[Any]]:
    """Their shifts, and the spectrum of their mean without those. Each is matched with the others, not with itself."""
    spectra = list(map(_spectrum, pictures))
    shifts, aligned = np.zeros(len(spectra), np.complex64), spectra.copy()
    template = np.sum(aligned, axis=0)
    for round_ in range(rounds):
        for index, spectrum in enumerate(spectra):
            template -= aligned[index]
            shifts[index] = _shift(template, spectrum, shifts[abs(index - 1)] if index or round_ else None)
            aligned[index] = _moved_back(spectrum, shifts[index])
            template += aligned[index]
    return shifts, template


def _likeness(spectra: list[NDArray[Any]]) -> NDArray[Any]:
    """Of each to all the others."""
    total = np.sum(spectra, axis=0)
    return np.array([np.vdot(spectrum, total - spectrum).real for spectrum in spectra])


def _in_standard_errors(values: NDArray[Any]) -> float:
    """Their mean, lowered for the long tails that Student's t has with few values."""
    return float(values.mean() / (values.std() or 1) * math.sqrt(len(values) - 3))


def _foretold(pictures: list[NDArray[Any]], half: Box, other: Box) -> float:
    """By how many standard errors the shifts of one half of the field make the frames of the other half more alike.
    Those that come of noise, of flashes or of cells that move before a still scene make them less so."""
    shifts, _ = _registered([each[half] for each in pictures], 1)
    spectra = [_spectrum(each[other]) for each in pictures]
    aligned = _likeness(list(map(_moved_back, spectra, shifts)))
    if shifts.std() < _LEAST_MOTION or not aligned.any():
        return 0.0
    # Frames too dim to show anything may gain by chance, but they do not then look alike.
    return min(_in_standard_errors(aligned - _likeness(spectra)), _OF_LIKENESS * _in_standard_errors(aligned))


def _evidence_of_motion(pictures: list[NDArray[Any]], control: Control) -> float:
    """A half may be empty, so the field is halved both ways."""
    down, along = (length // 2 for length in pictures[0].shape)
    halves = [np.s_[:down, :], np.s_[down:, :], np.s_[:, :along], np.s_[:, along:]]
    return max(control.map(lambda index, _: _foretold(pictures, halves[index], halves[index ^ 1]), range(4)))


@one_blas_thread()
def shifts_of(image: Array, sampler: Sampler, control: Control) -> Shifts | None:
    """One per frame; None if the search does not cross time, or the specimen is still."""
    layout = sampler.layout
    frames, side = layout.size("T"), min(layout.size("Y"), layout.size("X"))
    if not set("TYX") <= set(layout.along) or frames < _LEAST_FRAMES or side < _LEAST_SIDE:
        return None
    image = with_cached_chunks(image)
    tried = np.linspace(0, frames - 1, min(frames, _TRIED_FRAMES)).round().astype(int)
    pictures = control.map(lambda frame, _: _picture(image, layout, frame), tried.tolist())
    planes = sampler.by_planes()
    is_movie = planes is None or changes_smoothly(planes, layout.axes.index("T"))
    if _evidence_of_motion(pictures, control) < (_SURE_IN_A_MOVIE if is_movie else _SURE_IN_A_SERIES):
        return None

    known, template = _registered(pictures, 2)
    shifts = np.interp(np.arange(frames), tried, known).astype(np.complex64)
    others = np.setdiff1d(np.arange(frames), tried).tolist()
    shifts[others] = control.map(
        lambda frame, _: _shift(template, _spectrum(_picture(image, layout, frame)), shifts[frame]), others
    )
    parts = shifts.view(np.float32).reshape(-1, 2)
    limit = min(_FARTHEST, side // 4)
    parts[:] = np.clip(parts - np.median(parts, axis=0), -limit, limit)
    return shifts
