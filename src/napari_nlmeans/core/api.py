"""`denoise`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import DTypeLike

from .job.job import do_job
from .plan.settings import Settings
from .threads.control import Control, Progress


def denoise(
    image: Any,
    method: str = "auto",
    *,
    axes: str | None = None,
    along: str | None = None,
    sigma: Any = None,
    noise: Any = None,
    strength: float = 1.0,
    mask: Any = None,
    spacing: Sequence[float | None] | None = None,
    dtype: DTypeLike | None = None,
    preserve: float | None = None,
    keep_stripes: bool = False,
    hot_pixels: bool | None = None,
    out: Any = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Any:
    """Remove the noise from an image or stack. Values stay in the image's units, and the image is never written to.

    Borders reflect. NaN and infinite pixels count as missing: they stay, and spread to no other pixel.

    Parameters
    ----------
    image : array
        NumPy, memmap, zarr, dask or xarray, of any numeric type and number of axes. A dask array gives a lazy dask
        array. A complex image gives a complex result, with one Gaussian noise for both parts.
    method : str
        "auto" for the best result, "nlm" for a good one in much less time, or any other name in `methods`.
    axes : str, optional
        One letter per axis: T, Z, Y, X, C (independent channels), S (colour samples, matched together) or Q (anything
        else). By default the last two are YX, but with three or more axes a last one of length 1, 3 or 4 is S.
        An xarray's dimensions name its axes.
    along : str, optional
        The axes that are searched. "YX", the default, goes slice by slice; "ZYX" is true 3-D, "TYX" and "TZYX"
        also use the other frames of a series, and "X" treats rows as 1-D signals. "auto" uses neighbouring slices or
        frames where they gain 1 dB or more, and logs its choice. The plane of an XZ scan is "ZX".
    sigma : float or array, optional
        Says that the noise is white and Gaussian: its standard deviation, one per channel, or a map.
    noise : NoiseModel or str, optional
        A model, one per channel, or the name of a kind to fit. By default it is chosen from the data.
    strength : float
        Multiplies the automatic amount of smoothing.
    mask : array, optional
        Pixels where it is 0 come back unchanged and play no part in the noise estimate.
    spacing : sequence of float, optional
        The pixel size along each axis. Patches and windows then cover the same length along each spatial one.
    dtype : optional
        float32 by default; float64 for float64 and for integers of 32 bits or more. An integer type rounds and clips.
    preserve : float, optional
        For measuring: objects this wide or wider keep their light, whatever their brightness and in every frame. It
        is a full width at half height, in the finest pixels. The noise at those widths stays too.
    keep_stripes : bool
        Leave the offsets of whole rows and columns, which are otherwise removed where a camera has added them.
    hot_pixels : bool, optional
        True removes all lone bright pixels, and False none. By default those go that a stack shows in every frame.
        Salt and pepper is removed either way.
    out : array, optional
        A NumPy, memmap or zarr array to fill block by block.
    threads : int, optional
        All cores by default. The result does not depend on it.
    progress : callable, optional
        Called with ``(done, total)`` on the caller's thread, once the noise is fitted. An exception that it raises
        stops the work. For a tqdm bar: ``lambda done, total: bar.update(100 * done / total - bar.n)``.
    **parameters
        The method's own; see ``methods()[method].parameters``. Those left out are chosen from the noise.

    Returns
    -------
    array
        The result, in the image's shape: ``out`` if it was given, a dask array for a dask array, and else a NumPy one.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, with the cause and the fix.

    Warns
    -----
    DenoisingWarning
        If the result fails its own check, with what to try. A lazy result is not checked, but its noise model is.

    Notes
    -----
    The time grows with the number of pixels, and the working memory does not. The first call compiles.

    References
    ----------
    .. [1] Buades, Coll and Morel (2005), "A non-local algorithm for image denoising", CVPR, 2, 60-65.
           :DOI:`10.1109/CVPR.2005.38`

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> noisy = 100 + 10 * np.random.default_rng(0).standard_normal((64, 64))
    >>> bool(nlm.denoise(noisy, "nlm").std() < 3)
    True
    """
    settings = Settings(
        method=method,
        axes=axes,
        along=along,
        sigma=sigma,
        noise=noise,
        strength=strength,
        mask=mask,
        spacing=spacing,
        dtype=dtype,
        preserve=preserve,
        keep_stripes=keep_stripes,
        hot_pixels=hot_pixels,
        parameters=parameters,
    )
    return do_job(image, settings, out=out, control=Control(threads, progress)).pixels
