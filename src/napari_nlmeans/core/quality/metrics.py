"""Measures of an image against a reference. They read piece by piece, so memory does not grow with the image."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.boxes import Box
from ..arrays.reading import check_image
from ..description import Description, by_name, check_number
from ..filters.linear import gaussian_taps
from .image_pair import Flags, ImagePair, Piece, Values, float_or_array, total

# SSIM's constants, from Wang et al. (2004): an 11 x 11 Gaussian window, and C1 and C2 for a data range of 1.
_WINDOW_SIGMA = 1.5
_WINDOW_RADIUS = 5
_C1 = 0.01**2
_C2 = 0.03**2
_LEAST_WEIGHT = 1e-12  # avoids 0 / 0 in a window whose pixels are all missing


def resolve_range(reference: Any, data_range: float | None) -> float:
    """The range for PSNR and SSIM. Only 8 bits imply one: 16 may hold 12-bit data, and floats anything."""
    if data_range is not None:
        if check_number("data_range", data_range) == 0:
            raise ValueError("data_range must be above 0.")
        return float(data_range)
    dtype = check_image(reference, "reference").dtype
    if dtype.itemsize == 1:
        return 255.0
    raise ValueError(
        f"A {dtype} reference does not say what its range is. Give data_range: the camera's full scale (4095 for 12 "
        "bits), 1.0 for images in 0..1, or the reference's maximum minus its minimum."
    )


def mse(reference: Any, image: Any, *, axes: str | None = None, mask: Any = None, per_slice: bool = False) -> Any:
    """Compute the mean squared error of an image against a reference.

    Parameters
    ----------
    reference : array_like
        The clean image: a NumPy, memmap, zarr or dask array.
    image : array_like
        The image to judge, of the same shape.
    axes : str, optional
        A letter per axis, as in `denoise`.
    mask : array_like, optional
        Only pixels where this is not 0 count. Pixels that are NaN or infinite in either image never count.
    per_slice : bool, optional
        Give one value for each slice, and not one for the whole image.

    Returns
    -------
    float or ndarray
        The error, in the image's units squared.
        With `per_slice`, an array over all axes but Y, X and S, with NaN for a slice in which no pixel counts.

    References
    ----------
    .. [1] Z. Wang and A. C. Bovik, "Mean squared error: Love it or leave it? A new look at signal fidelity measures",
           IEEE Signal Processing Magazine 26(1), 98-117, 2009. :DOI:`10.1109/MSP.2008.930649`

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> clean = np.zeros((2, 8, 8))
    >>> image = np.stack([clean[0] + 1, clean[1] + 3])
    >>> nlm.mse(clean, image)
    5.0
    >>> nlm.mse(clean, image, per_slice=True)
    array([1., 9.])
    """
    pair = ImagePair.of(reference, image, axes, mask)

    def totals(slice_box: Box) -> list[Any]:
        differences = (piece.first[piece.counted] - piece.second[piece.counted] for piece in pair.pieces(slice_box))
        return [sum(total(difference**2) for difference in differences)]

    (mean,) = pair.means(totals, per_slice)
    return float_or_array(mean, per_slice)


def psnr(
    reference: Any,
    image: Any,
    *,
    data_range: float | None = None,
    axes: str | None = None,
    mask: Any = None,
    per_slice: bool = False,
) -> Any:
    """Compute the peak signal-to-noise ratio of an image against a reference.

    Parameters
    ----------
    reference : array_like
        The clean image: a NumPy, memmap, zarr or dask array.
    image : array_like
        The image to judge, of the same shape.
    data_range : float, optional
        The span of possible values. It is 255 for an 8-bit reference, and must be given for any other type.
    axes : str, optional
        A letter per axis, as in `denoise`.
    mask : array_like, optional
        Only pixels where this is not 0 count. Pixels that are NaN or infinite in either image never count.
    per_slice : bool, optional
        Give one value for each slice, and not one for the whole image.

    Returns
    -------
    float or ndarray
        ``10 * log10(data_range**2 / mse)``, in decibels; inf for equal images.
        With `per_slice`, an array over all axes but Y, X and S, with NaN for a slice in which no pixel counts.

    References
    ----------
    .. [1] Z. Wang and A. C. Bovik, "Mean squared error: Love it or leave it? A new look at signal fidelity measures",
           IEEE Signal Processing Magazine 26(1), 98-117, 2009. :DOI:`10.1109/MSP.2008.930649`

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> clean = np.zeros((8, 8))
    >>> round(nlm.psnr(clean, clean + 10, data_range=1000), 2)
    40.0
    """
    error = mse(reference, image, axes=axes, mask=mask, per_slice=per_slice)
    peak = resolve_range(reference, data_range)
    with np.errstate(divide="ignore"):
        decibels = 20 * math.log10(peak) - 10 * np.log10(error)
    return float_or_array(decibels, per_slice)


def ssim(
    reference: Any,
    image: Any,
    *,
    data_range: float | None = None,
    axes: str | None = None,
    mask: Any = None,
    per_slice: bool = False,
) -> Any:
    """Compute the mean structural similarity of an image to a reference, slice by slice.

    Parameters
    ----------
    reference : array_like
        The clean image: a NumPy, memmap, zarr or dask array.
    image : array_like
        The image to judge, of the same shape.
    data_range : float, optional
        The span of possible values. It is 255 for an 8-bit reference, and must be given for any other type.
    axes : str, optional
        A letter per axis, as in `denoise`.
    mask : array_like, optional
        Only pixels where this is not 0 count. Pixels that are NaN or infinite in either image never count.
    per_slice : bool, optional
        Give one value for each slice, and not one for the whole image.

    Returns
    -------
    float or ndarray
        The similarity, from -1 to 1; 1 for equal images.
        With `per_slice`, an array over all axes but Y, X and S, with NaN for a slice in which no pixel counts.

    Notes
    -----
    The window is a Gaussian of sigma 1.5 and 11 x 11 pixels. As in [1]_, the five pixels at each border are left out,
    unless nothing of the slice would remain. Colour samples are compared one by one, and averaged.

    References
    ----------
    .. [1] Z. Wang, A. C. Bovik, H. R. Sheikh and E. P. Simoncelli, "Image quality assessment: From error visibility to
           structural similarity", IEEE Transactions on Image Processing 13(4), 600-612, 2004.
           :DOI:`10.1109/TIP.2003.819861`

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> clean = np.tile(np.arange(64.0), (64, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 5, clean.shape)
    >>> round(nlm.ssim(clean, clean, data_range=63), 3)
    1.0
    >>> nlm.ssim(clean, noisy, data_range=63) < 0.5
    True
    """
    pair = ImagePair.of(reference, image, axes, mask)
    data_range = resolve_range(reference, data_range)

    def totals(slice_box: Box) -> list[Any]:
        everywhere, interior = np.zeros((2, 2))
        for piece in pair.pieces(slice_box, margin=_WINDOW_RADIUS):
            similarity = _similarity(piece, data_range)
            everywhere += total(similarity[piece.counted])
            interior += total(similarity[piece.counted & _off_the_border(piece.box, pair.layout)])
        return [interior if interior.any() else everywhere]

    (mean,) = pair.means(totals, per_slice)
    return float_or_array(mean, per_slice)


def ssim_map(
    reference: Any, image: Any, *, data_range: float | None = None, axes: str | None = None, mask: Any = None
) -> NDArray[np.float32]:
    """Compute the structural similarity at each pixel, slice by slice.

    Parameters
    ----------
    reference : array_like
        The clean image: a NumPy, memmap, zarr or dask array.
    image : array_like
        The image to judge, of the same shape.
    data_range : float, optional
        The span of possible values. It is 255 for an 8-bit reference, and must be given for any other type.
    axes : str, optional
        A letter per axis, as in `denoise`.
    mask : array_like, optional
        Only pixels where this is not 0 count. Pixels that are NaN or infinite in either image never count.

    Returns
    -------
    ndarray of float32
        The similarity, from -1 to 1, in the image's shape. It is NaN at the pixels that do not count.

    Notes
    -----
    The window is that of `ssim`. Where it crosses the border, the image is mirrored.

    References
    ----------
    .. [1] Z. Wang, A. C. Bovik, H. R. Sheikh and E. P. Simoncelli, "Image quality assessment: From error visibility to
           structural similarity", IEEE Transactions on Image Processing 13(4), 600-612, 2004.
           :DOI:`10.1109/TIP.2003.819861`

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> clean = np.full((32, 32), 100, np.uint8)
    >>> spotted = clean.copy()
    >>> spotted[8, 8] = 200
    >>> similarity = nlm.ssim_map(clean, spotted)
    >>> print(f"{similarity[8, 8]:.2f} at the spot, {similarity[24, 24]:.2f} far from it")
    0.08 at the spot, 1.00 far from it
    """
    pair = ImagePair.of(reference, image, axes, mask)
    data_range = resolve_range(reference, data_range)
    result = np.empty(pair.layout.shape, np.float32)
    for slice_box in pair.slices():
        for piece in pair.pieces(slice_box, margin=_WINDOW_RADIUS):
            similarity = np.where(piece.counted, _similarity(piece, data_range), np.nan)
            result[piece.box] = pair.layout.from_tile(similarity, piece.box)
    return result


def _off_the_border(box: Box, layout: Layout) -> Flags:
    """Which of a box's (Y, X) pixels have their whole window in the image. An axis shorter than it has no border."""

    def inner(part: slice, length: int) -> Flags:
        border = _WINDOW_RADIUS if length > 2 * _WINDOW_RADIUS else 0
        index = np.arange(part.start, part.stop)
        return (index >= border) & (index < length - border)

    _, rows, columns = layout.pick(box, slice(0, 1))
    _, height, width = layout.pick(layout.shape, 1)
    return inner(rows, height)[:, np.newaxis] & inner(columns, width)


def _similarity(piece: Piece, data_range: float) -> Values:
    """Equation 13 of Wang et al. at each pixel of a piece. Missing pixels have no weight in a window."""
    from scipy.ndimage import correlate1d

    taps = gaussian_taps(_WINDOW_SIGMA, _WINDOW_RADIUS)

    def window_sum(values: Values) -> Values:
        down = correlate1d(values, taps, axis=1)
        return correlate1d(down, taps, axis=2)[piece.core]

    known = np.isfinite(piece.first) & np.isfinite(piece.second)
    weight = 1.0 if known.all() else np.maximum(window_sum(known.astype(np.float64)), _LEAST_WEIGHT)

    # Variances of values far from 0 would lose their digits, so they are taken around the reference's mean.
    center = piece.first[known].mean() if known.any() else 0.0
    x = np.where(known, piece.first - center, 0) / data_range
    y = np.where(known, piece.second - center, 0) / data_range
    mean_x = window_sum(x) / weight
    mean_y = window_sum(y) / weight
    covariance = window_sum(x * y) / weight - mean_x * mean_y
    sum_of_variances = window_sum(x * x + y * y) / weight - mean_x**2 - mean_y**2
    structure = (2 * covariance + _C2) / (sum_of_variances + _C2)

    mean_x += center / data_range
    mean_y += center / data_range
    luminance = (2 * mean_x * mean_y + _C1) / (mean_x**2 + mean_y**2 + _C1)
    return np.clip(structure * luminance, -1, 1)


@dataclass(frozen=True)
class Metric(Description):
    function: Callable[..., Any] = field(repr=False)
    needs_range: bool = False
    unit: str = ""


METRICS: dict[str, Metric] = by_name(
    Metric(
        "mse",
        "MSE",
        "The mean squared difference from a clean reference. Lower is better.",
        "Wang and Bovik (2009), IEEE Signal Processing Magazine 26(1), 98-117",
        function=mse,
    ),
    Metric(
        "psnr",
        "PSNR",
        "The squared data range over the mean squared error, in decibels. Higher is better.",
        "Wang and Bovik (2009), IEEE Signal Processing Magazine 26(1), 98-117",
        function=psnr,
        needs_range=True,
        unit="dB",
    ),
    Metric(
        "ssim",
        "SSIM",
        "How alike local brightness, contrast and structure are to a clean reference's. 1 is identical.",
        "Wang, Bovik, Sheikh and Simoncelli (2004), IEEE Transactions on Image Processing 13(4), 600-612",
        function=ssim,
        needs_range=True,
    ),
)
