"""Denoising a layer from a script."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import DTypeLike

from ..core.threads.control import Control, Progress
from ..core.workbench import Settings, do_job

if TYPE_CHECKING:
    from napari.layers import Image


def denoise_layer(
    layer: Image,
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
) -> Image:
    """Denoise an Image layer into a new one, with the same geometry, units and display settings.

    Parameters
    ----------
    layer : napari.layers.Image
        A multiscale layer is denoised at its finest level, and a dask layer gives a lazy result.
    method, along, sigma, noise, strength, dtype, preserve, keep_stripes, hot_pixels
        As for `napari_nlmeans.denoise`.
    out, threads, progress, **parameters
        Likewise.
    axes, spacing : optional
        The layer's own by default.
    mask : array, Labels or Shapes, optional

    Returns
    -------
    napari.layers.Image
        It is in no viewer yet. Its recipe is in ``metadata["napari_nlmeans"]``.

    Warns
    -----
    DenoisingWarning
        If the result fails its own check, with what to try.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> import napari_nlmeans as nlm
    >>> layer = Image(np.random.default_rng(0).normal(100, 10, (48, 48)), scale=(0.5, 0.5))
    >>> nlm.plugin.denoise_layer(layer, "nlm").scale.tolist()
    [0.5, 0.5]
    """
    from napari.layers import Image, Layer

    from .layers.region import region_of
    from .layers.results import result_layer
    from .layers.source import Source

    if not isinstance(layer, Image):
        raise TypeError(f"denoise_layer takes an Image layer, not {type(layer).__name__}. For arrays, use denoise.")
    control, source = Control(threads, progress), Source.of(layer, axes)
    settings = Settings(
        method=method,
        axes=source.axes,
        along=along,
        sigma=sigma,
        noise=noise,
        strength=strength,
        mask=region_of(source, mask) if isinstance(mask, Layer) else mask,
        spacing=source.spacing if spacing is None else spacing,
        dtype=dtype,
        preserve=preserve,
        keep_stripes=keep_stripes,
        hot_pixels=hot_pixels,
        alpha=source.alpha,
        modality=source.modality,
        parameters=parameters,
    )
    result = do_job(source.array, settings, out=out, control=control)
    return result_layer(source, result.plan, result.pixels)
