"""The standalone compute package: no napari, Qt or file formats. numba loads with the first kernel that is needed."""

from .api import denoise
from .methods import methods
from .noise.measure.eigenvalue_map import noise_map
from .noise.measure.estimators import estimate_sigma
from .noise.measure.fit import estimate_noise
from .noise.model import ChannelNoise, NoiseModel
from .noise.synthetic import add_noise
from .quality.findings import DenoisingWarning
from .quality.method_noise import method_noise
from .quality.metrics import mse, psnr, ssim, ssim_map
from .quality.photometry.intensities import check_intensities

__all__ = [
    "ChannelNoise",
    "DenoisingWarning",
    "NoiseModel",
    "add_noise",
    "check_intensities",
    "denoise",
    "estimate_noise",
    "estimate_sigma",
    "method_noise",
    "methods",
    "mse",
    "noise_map",
    "psnr",
    "ssim",
    "ssim_map",
]
