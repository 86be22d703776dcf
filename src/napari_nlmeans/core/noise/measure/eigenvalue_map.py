"""The noise level from place to place, from the eigenvalues of small windows over a series."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.axes import label_axes
from ...arrays.reading import Array, check_image, check_memory, read, working_type
from ...filters.components import LEAST_FRAMES, Components
from ...messages import InputError
from ...threads.blas import one_blas_thread

Values = NDArray[np.float64]

_MOST_FRAMES = 128
_WIDTH, _STEP = 12, 8  # of the windows, in pixels
_LEAST_PIXELS = 16  # in a window
_BAND_VALUES = 2**23  # that are read at once
_MOST_MISSING = 0.25  # of a pixel's frames
_USUAL_AXES = {3: "TYX", 4: "TZYX"}


def noise_map(series: Any, *, axes: str | None = None) -> NDArray[np.floating[Any]]:
    """Map the noise's standard deviation over a time-lapse or a diffusion series, without a noise model.

    In each window of 12 x 12 pixels, the scene takes a few principal components over the frames, and the eigenvalues of
    the rest give the noise. At most the middle 128 frames are read. The noise must be independent from frame to frame
    and from pixel to pixel; correlated noise reads too low.

    Parameters
    ----------
    series
        A NumPy, dask or zarr array with at least 8 frames. Missing values (NaN) and constant padding are left out.
    axes
        One letter per axis, with T, Y and X among them; a single Q may stand for T. By default "TYX" or "TZYX".

    Returns
    -------
    numpy.ndarray
        In the image's units, with its shape less T, and interpolated between the windows. It is 0 where nothing
        changes, and NaN where no window nearby has enough values.

    Raises
    ------
    ValueError
        If there is no time axis, or there are too few frames or pixels.

    References
    ----------
    Veraart, Fieremans and Novikov (2016), Magnetic Resonance in Medicine 76(5), 1582-1593.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> movie = np.random.default_rng(0).normal(100, 5, (60, 32, 48))
    >>> sigma = nlm.noise_map(movie, axes="TYX")
    >>> sigma.shape, round(float(sigma.mean()))
    ((32, 48), 5)
    """
    series = check_image(series, "series")
    axes = _checked_axes(series.shape, axes)
    shape = [length for letter, length in zip(axes, series.shape, strict=True) if letter != "T"]
    dtype = working_type(series.dtype)
    check_memory(math.prod(shape) * dtype.itemsize, "The map", "Pass a part of the series.")

    result = np.empty(shape, dtype)
    map_axes = axes.replace("T", "")
    planes = np.moveaxis(result, (map_axes.index("Y"), map_axes.index("X")), (-2, -1))
    with one_blas_thread():
        for position in np.ndindex(planes.shape[:-2]):
            planes[position] = _plane_map(series, axes, position)
    return result


def _checked_axes(shape: tuple[int, ...], axes: str | None) -> str:
    if axes is None and len(shape) not in _USUAL_AXES:
        raise InputError(
            "A noise map needs a series such as TYX or TZYX, but the shape is {shape}. "
            "Pass a series, or name its axes with {controls.axes}.",
            shape=tuple(shape),
        )
    letters = label_axes(shape, _USUAL_AXES[len(shape)] if axes is None else axes)
    if "T" not in letters and letters.count("Q") == 1:
        letters = letters.replace("Q", "T")
    if not set("TYX") <= set(letters):
        raise ValueError(f"A noise map needs the axes T, Y and X, but they are {letters!r}. Name the frames' axis T.")
    frames, height, width = (shape[letters.index(letter)] for letter in "TYX")
    if frames < LEAST_FRAMES:
        raise ValueError(f"A noise map needs at least {LEAST_FRAMES} frames, but the series has {frames}.")
    if min(height, _WIDTH) * min(width, _WIDTH) < _LEAST_PIXELS:
        raise ValueError(f"Frames of {height} x {width} pixels are too small for a noise map. It needs 4 x 4 or more.")
    return letters


def _windows_along(length: int) -> list[slice]:
    width = min(_WIDTH, length)
    count = math.ceil((length - width) / _STEP) + 1
    return [slice(start, start + width) for start in np.linspace(0, length - width, count).round().astype(int).tolist()]


def _read_band(series: Array, axes: str, position: tuple[int, ...], rows: slice) -> NDArray[Any]:
    """Some rows of one plane over the middle frames, as (Y, X, T)."""
    frames = series.shape[axes.index("T")]
    first = max(frames - _MOST_FRAMES, 0) // 2
    parts = {
        "T": slice(first, min(first + _MOST_FRAMES, frames)),
        "Y": rows,
        "X": slice(0, series.shape[axes.index("X")]),
    }
    others = (slice(index, index + 1) for index in position)
    block = read(series, tuple(parts[letter] if letter in parts else next(others) for letter in axes))
    block = np.moveaxis(block, [axes.index(letter) for letter in "YXT"], (-3, -2, -1))
    return block.reshape(block.shape[-3:])


def _plane_map(series: Array, axes: str, position: tuple[int, ...]) -> Values:
    frames, height, width = (series.shape[axes.index(letter)] for letter in "TYX")
    down, across = _windows_along(height), _windows_along(width)
    per_band = max(_BAND_VALUES // (min(frames, _MOST_FRAMES) * width * _STEP), 1)
    levels = []
    for first in range(0, len(down), per_band):
        in_band = down[first : first + per_band]
        top = in_band[0].start
        band = _read_band(series, axes, position, slice(top, in_band[-1].stop))
        for rows in in_band:
            strip = band[rows.start - top : rows.stop - top].astype(np.float64)
            windows = np.stack([strip[:, columns].reshape(-1, strip.shape[-1]) for columns in across])
            levels.append(_levels(windows))
    return _interpolated(np.array(levels), _shares(down, height), _shares(across, width))


def _varies(courses: Values) -> NDArray[np.bool_]:
    return (courses != courses[..., :1]).any(axis=-1)


def _levels(windows: Values) -> Values:
    """The standard deviation in each of (window, pixel, frame)."""
    is_whole = np.isfinite(windows).all(axis=(1, 2)) & _varies(windows).all(axis=1)
    levels = np.empty(len(windows))
    if is_whole.any():
        levels[is_whole] = _levels_of_whole(windows[is_whole])
    levels[~is_whole] = [_level_with_gaps(window) for window in windows[~is_whole]]
    return levels


def _levels_of_whole(windows: Values) -> Values:
    centred = windows - windows.mean(axis=2, keepdims=True)
    units = np.abs(centred).max(axis=(1, 2))
    scaled = (centred / units[:, None, None]).astype(np.float32)
    components = Components.of(scaled)
    variances = components.noise_variance()
    if (needs_all := components.are_too_few(variances)).any():
        variances[needs_all] = Components.of(scaled[needs_all], exact=True).noise_variance()
    return np.sqrt(variances) * units


def _level_with_gaps(window: Values) -> float:
    """From the frames and pixels that are mostly known. Their few gaps are bridged in time."""
    known = np.isfinite(window)
    per_frame = known.sum(axis=0)
    courses = window[:, per_frame > per_frame.max() / 2]
    if courses.shape[1] < LEAST_FRAMES:
        return math.nan
    courses = courses[np.isfinite(courses).mean(axis=1) >= 1 - _MOST_MISSING]
    times = np.arange(courses.shape[1])
    for course in courses:
        is_known = np.isfinite(course)
        if not is_known.all():
            course[:] = np.interp(times, times[is_known], course[is_known])
    varying = courses[_varies(courses)]
    if len(varying) >= _LEAST_PIXELS:
        return float(_levels_of_whole(varying[None])[0])
    return 0.0 if len(courses) and not len(varying) else math.nan


def _shares(windows: list[slice], length: int) -> Values:
    """As (pixel, window): the weights of linear interpolation between the windows' centres."""
    centres = [(window.start + window.stop - 1) / 2 for window in windows]
    return np.stack([np.interp(np.arange(length), centres, one) for one in np.eye(len(windows))], axis=1)


def _interpolated(levels: Values, down: Values, across: Values) -> Values:
    known = np.isfinite(levels)
    sums = down @ np.where(known, levels, 0) @ across.T
    weights = down @ known @ across.T
    return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)
