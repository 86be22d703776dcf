"""Blind denoising of microscopy and medical images. Importing this loads neither napari, Qt nor numba."""

from ._version import __version__
from .core import (
    ChannelNoise,
    NoiseModel,
    add_noise,
    denoise,
    estimate_noise,
    estimate_sigma,
    method_noise,
    methods,
    mse,
    psnr,
    ssim,
    ssim_map,
)
from .recipe import Recipe

__all__ = [
    "ChannelNoise",
    "NoiseModel",
    "Recipe",
    "__version__",
    "add_noise",
    "denoise",
    "estimate_noise",
    "estimate_sigma",
    "method_noise",
    "methods",
    "mse",
    "psnr",
    "ssim",
    "ssim_map",
]
