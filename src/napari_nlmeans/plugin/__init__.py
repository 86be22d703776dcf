"""The napari plugin. Importing this loads neither Qt nor numba."""

from .script import denoise_layer

__all__ = ["denoise_layer"]
