"""Adding noise of a known kind."""

from __future__ import annotations

import numbers
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.reading import check_image, working_type
from ..description import look_up
from .kinds import KINDS
from .model import NoiseModel, per_channel
from .spectrum import colouring


def _normal(model: NoiseModel, axes: str, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray[np.float64]:
    values = rng.standard_normal(shape)
    for letter, correlations in model.correlation.items():
        if letter in axes:
            from scipy.ndimage import correlate1d

            values = correlate1d(values, colouring(correlations), axes.index(letter), mode="wrap")
    return values


def _stripes(model: NoiseModel, axes: str, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
    """New offsets in every plane."""
    offsets: Any = 0.0
    for sigma, along in ((model.row_stripes, "X"), (model.column_stripes, "Y")):
        if sigma and along in axes:
            one_per_line = [1 if letter == along else length for letter, length in zip(axes, shape, strict=True)]
            offsets = offsets + rng.normal(0, sigma, one_per_line)
    return offsets


def add_noise(image: Any, noise: Any, *, seed: Any = None, axes: str | None = None) -> NDArray[Any]:
    """A noisy copy of an image, as floats in the image's units, neither rounded nor clipped.

    Parameters
    ----------
    image : array
    noise : NoiseModel, one per channel, or float
        A number is the standard deviation of Gaussian noise. Speckle is gamma distributed. A model's correlation is
        given to its Gaussian part. Its stripes are drawn; its camera maps, enlargement and colours are not.
    seed : int or numpy.random.Generator, optional
    axes : str, optional
        As for `denoise`; needed for one model per channel.

    Returns
    -------
    array

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> round(float(nlm.add_noise(np.zeros((200, 200)), 5, seed=0).std()))
    5
    """
    image = check_image(image)
    layout = Layout.of(image.shape, axes)
    if isinstance(noise, str):
        example = f"NoiseModel({noise!r}, {look_up(KINDS, noise, 'kind of noise').example})"
        raise TypeError(f"add_noise needs the amount of noise too, such as {example}.")
    if isinstance(noise, numbers.Real):
        noise = NoiseModel(sigma=float(noise))
    models = per_channel(noise, layout.size("C"))
    rng = np.random.default_rng(seed)
    result = np.empty(layout.shape, working_type(image.dtype))
    for channel, model in enumerate(models):
        box = layout.channel(channel)
        clean = np.asarray(image[box], np.float64)
        noisy = model.law.draw(clean, partial(_normal, model, layout.axes, clean.shape, rng), rng)
        if model.trends or model.level_map:
            noisy = clean + (noisy - clean) * model.level_in(layout, box)
        result[box] = noisy + _stripes(model, layout.axes, clean.shape, rng)
    return result
