"""Estimators of the level of white Gaussian noise. Each takes crops with NaN for pixels to leave out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...arrays.axes import Layout
from ...arrays.reading import as_mask, check_image
from ...description import Description, by_name, look_up
from ...filters.tile import Floats
from .sample import Crops, constant_areas, samplers

MAD = 0.6744897501960817  # the median absolute value of a standard normal
BUDGET = 2**18
_PATCHES = 8000
# How far above its mean the gradient energy of a weak-textured patch may lie. Higher lets texture in at low noise;
# under 2, the cut removes noise too, which lowers the next cut, and the estimate sinks.
_DEVIATIONS = 2.0


def gamma_quantile(freedom: float, deviations: float) -> float:
    """A quantile of the mean of squared standard normals, given as a normal deviate (Wilson and Hilferty)."""
    spread = 2 / (9 * freedom)
    return (1 - spread + deviations * math.sqrt(spread)) ** 3


def quantile(values: NDArray[Any], share: float) -> float:
    """The nearest value in rank. A fit takes hundreds of these, and `numpy.quantile` spends most of its time setting
    up."""
    rank = round(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    return values[np.isfinite(values)]


def differences(crops: Crops) -> float:
    """For images too small for anything better: the spread of differences between neighbours."""
    steps = _finite(np.concatenate([np.diff(crops.values, axis=a).ravel() for a in ((2,) if crops.rows else (1, 2))]))
    return float(np.median(np.abs(steps)) / MAD / math.sqrt(2)) if len(steps) else 0.0


def _patch_shape(crops: Crops) -> tuple[int, int]:
    _, height, width = crops.values.shape
    side = 7 if min(height, width) >= 21 else 3
    return (1, min(15, max(width // 4, 3))) if crops.rows else (side, side)


def _texture(values: Floats, shape: tuple[int, int]) -> tuple[Floats, float]:
    """Each patch's gradient energy, scaled so that pure noise gives its variance, and that sum's degrees of freedom."""
    energy: Any = 0
    terms = 0
    for axis in (1, 2):
        if shape[axis - 1] >= 3:
            moved = np.moveaxis(values, axis, 0)
            squares = np.moveaxis(np.square(moved[2:] - moved[:-2]), 0, axis)
            window = [n - 2 * (a == axis) for a, n in zip((1, 2), shape, strict=True)]
            for along, length in zip((1, 2), window, strict=True):
                squares = np.asarray(sum(np.moveaxis(sliding_window_view(squares, length, along), -1, 0)))
            energy, terms = energy + squares, terms + math.prod(window)
    if shape == (3, 3):  # no gradient of so small a patch touches its centre, which may be missing too
        energy = energy + 0 * values[:, 1:-1, 1:-1]
    return np.asarray(energy / np.float32(2 * terms)), terms / 2  # neighbouring gradients share pixels


def _covariance(patches: Floats) -> NDArray[np.float64]:
    from ...kernels.matrix import multiply
    from ...kernels.simd import aligned, round_up

    count, size = patches.shape
    width = round_up(size, 2)
    rows, product = aligned(count * width), aligned(width * width)
    np.subtract(patches, np.einsum("ij->i", patches)[:, None] / size, out=rows.reshape(count, width)[:, :size])
    multiply(rows, 1, width, rows, product, size, count, width)
    return product.reshape(width, width)[:size, :size].astype(np.float64)


def weak_texture(crops: Crops) -> float:
    """Liu, Tanaka and Okutomi's estimate, with the small-sample bias of the smallest eigenvalues taken out.

    The directions of least variance are found on one half of the patches, and the variance along them is measured on
    the other, whose noise had no say in the choice.
    """
    shape, (_, height, width) = _patch_shape(crops), crops.values.shape
    if height < shape[0] or width < shape[1]:
        return differences(crops)
    texture, freedom = _texture(crops.values, shape)
    windows = sliding_window_view(crops.values, shape, (1, 2))
    energies = texture.ravel()
    usable = np.flatnonzero(np.isfinite(energies))
    size, limit = math.prod(shape), gamma_quantile(freedom, _DEVIATIONS)
    if len(usable) < 4 * size:
        return differences(crops)
    some = energies[usable[:: len(usable) // 4096 | 1]]
    floor = quantile(some, min(max(0.02, 20 * size / len(usable)), 0.5))  # always keep enough patches
    cut = quantile(some, 0.1) * limit
    for _ in range(4):
        chosen = np.flatnonzero(energies <= max(cut, floor))
        patches = windows[np.unravel_index(chosen[:: len(chosen) // _PATCHES | 1], texture.shape)].reshape(-1, size)
        halves = [_covariance(half) for half in np.array_split(patches, 2)]
        directions = max(size // (16 if len(usable) > 20000 else 2), 1)
        energy = 0.0
        for own, other in (halves, halves[::-1]):
            weakest = np.linalg.eigh(own + np.trace(own))[1][:, :directions]  # the trace lifts the removed mean
            energy += np.einsum("ik,ij,jk->", weakest, other, weakest)
        variance = max(energy, 0) / directions / len(patches)
        if abs(variance * limit - cut) <= 0.04 * cut:
            break
        cut = variance * limit
    return math.sqrt(variance)


def weak_texture_pixels(plane: NDArray[Any], sigma: float) -> NDArray[np.bool_]:
    """The pixels of a 2-D image that lie in a patch which `weak_texture` accepts at this noise level."""
    values = np.array(plane, np.float64)[None]
    values[constant_areas(values, False) | np.isinf(values)] = np.nan
    covered = np.zeros(plane.shape, bool)
    if sigma > 0 and min(plane.shape) >= 3:
        scaled = (values / sigma).astype(np.float32)
        crops = Crops(scaled, scaled, np.zeros((1, 2), np.intp), 0.0, sigma, False)
        texture, freedom = _texture(crops.values, shape := _patch_shape(crops))
        corners = texture[0] <= gamma_quantile(freedom, _DEVIATIONS)
        for y, x in np.ndindex(shape):
            covered[y : y + corners.shape[0], x : x + corners.shape[1]] |= corners
    return covered


def wavelet(crops: Crops) -> float:
    import pywt

    axes = (2,) if crops.rows else (1, 2)
    band = pywt.dwtn(crops.values, "db2", axes=axes)["d" * len(axes)]
    details = _finite(band[(..., *(slice(1, -2) for _ in axes))])  # the outer coefficients see the wavelet's padding
    return float(np.median(np.abs(details)) / MAD) if len(details) >= 16 else differences(crops)


def laplacian(crops: Crops) -> float:
    values, axes = crops.values, (2,) if crops.rows else (1, 2)

    def filtered(*kernels: tuple[int, int, int]) -> Floats:
        result = values
        for axis, (a, b, c) in zip(axes, kernels, strict=True):
            moved = np.moveaxis(result, axis, 0)
            result = np.moveaxis(a * moved[:-2] + b * moved[1:-1] + c * moved[2:], 0, axis)
        return result

    # Sobel's masks are orthogonal to the Laplacian's, so leaving out edges does not bias the noise that remains.
    response = np.abs(filtered(*[(1, -2, 1)] * len(axes)))
    edges = sum(np.abs(filtered(*((-1, 0, 1) if a == axis else (1, 2, 1) for a in axes))) for axis in axes)
    usable = np.isfinite(response)
    if usable.sum() < 16:
        return differences(crops)
    response, strength = response[usable], np.asarray(edges)[usable]
    return float(response[strength <= np.median(strength)].mean() * math.sqrt(math.pi / 2 / 6 ** len(axes)))


def block(crops: Crops) -> float:
    count, height, width = crops.values.shape
    rows, columns = (1, 32) if crops.rows else (8, 8)
    cut = crops.values[:, : height // rows * rows, : width // columns * columns]
    blocks = cut.reshape(count, height // rows, rows, width // columns, columns)
    variances = _finite(blocks.var((2, 4), ddof=1, dtype=np.float64))
    if len(variances) < 2:
        return differences(crops)
    # The flattest blocks are also those whose noise happened to be low. Keep all that pure noise could explain instead.
    freedom, variance = rows * columns - 1, float(np.quantile(variances, 0.05))
    for _ in range(8):
        flat = variances[variances <= max(variance * gamma_quantile(freedom, 1.0), variances.min())]
        variance = float(flat.mean()) / (1 - 0.288 * math.sqrt(2 / freedom))  # the mean of a normal cut at one sigma
    return math.sqrt(variance)


@dataclass(frozen=True)
class Estimator(Description):
    measure: Callable[[Crops], float] = field(repr=False)


ESTIMATORS: dict[str, Estimator] = by_name(
    Estimator(
        "weak_texture",
        "Weak texture",
        "The least variance among 7x7 patches that hold no more texture than noise would give. The most accurate.",
        "Liu, Tanaka and Okutomi (2013), IEEE Transactions on Image Processing 22(12), 5226-5237",
        weak_texture,
    ),
    Estimator(
        "wavelet",
        "Wavelet",
        "The median size of the finest diagonal wavelet coefficients. Fine texture makes it read high.",
        "Donoho and Johnstone (1994), Biometrika 81(3), 425-455",
        wavelet,
    ),
    Estimator(
        "laplacian",
        "Laplacian",
        "The mean response to a 3x3 Laplacian difference, with edges left out.",
        "Immerkaer (1996), Computer Vision and Image Understanding 64(2), 300-302",
        laplacian,
    ),
    Estimator(
        "block",
        "Flattest blocks",
        "The variance of the flattest 8x8 blocks. It needs some empty background.",
        "Lee and Hoppel (1989), IGARSS '89, 1005-1008",
        block,
    ),
)


def measure(crops: Crops, method: str = "weak_texture") -> float:
    """An estimate in the image's units."""
    return ESTIMATORS[method].measure(crops.unclipped) * crops.unit if crops.usable else 0.0


def estimate_sigma(image: Any, method: str = "weak_texture", *, axes: str | None = None, mask: Any = None) -> Any:
    """Estimate the standard deviation of white Gaussian noise, in the image's units.

    A bounded sample is read, spread over the whole stack. Missing values, padding and saturated areas are left out.
    For noise that depends on the intensity or is correlated between pixels, see `estimate_noise`.

    Parameters
    ----------
    image : array
    method : {"weak_texture", "wavelet", "laplacian", "block"}
    axes, mask
        As for `denoise`.

    Returns
    -------
    float or array
        An array holds one per channel, if there is a C axis.

    References
    ----------
    .. [1] Liu, Tanaka and Okutomi (2013), "Single-image noise level estimation for blind denoising", IEEE Transactions
           on Image Processing 22(12), 5226-5237. :DOI:`10.1109/TIP.2013.2283400`

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> round(nlm.estimate_sigma(np.random.default_rng(0).normal(100, 5, (128, 128))))
    5
    """
    look_up(ESTIMATORS, method, "noise estimator")
    image = check_image(image)
    layout = Layout.of(image.shape, axes)
    sigmas = [
        measure(sampler.crops(BUDGET // 2, 96), method) for sampler in samplers(image, layout, as_mask(mask, layout))
    ]
    return np.array(sigmas) if "C" in layout.axes else sigmas[0]
