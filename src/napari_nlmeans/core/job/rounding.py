"""The type in which to save a result: the input's own, unless whole numbers would spoil it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays.axes import Layout
from ..arrays.reading import check_image, working_type
from ..noise.measure.sample import samplers

_SAMPLE = 2**17  # pixels per channel
_BLOCK = 16  # pixels on a side
# Counts. Denoising leaves about a fifth of the noise. Under 0.5, that no longer evens out the errors of rounding, and
# their own 0.29 is then a third of all the squared error or more.
_QUIET = 2.5
_SOME, _MOST = 0.1, 0.5  # of the blocks that are not constant
_FEW_COUNTS = 10  # above the darkest pixel: half a count is then 5% or more


class SavedType(NamedTuple):
    dtype: np.dtype[Any]
    reason: str = ""  # a sentence, if it is not the input's type
    is_vital: bool = False  # rounding would bias the means, and not only add to the error


def _blocks(planes: NDArray[np.float64]) -> NDArray[np.float64]:
    """As (block, Y, X), without those that are constant or have missing pixels."""
    count, height, width = planes.shape
    down = min(_BLOCK, height)
    across = min(_BLOCK**2 // down, width)
    cut = planes[:, : height // down * down, : width // across * across]
    blocks = cut.reshape(count, height // down, down, width // across, across).swapaxes(2, 3).reshape(-1, down, across)
    return blocks[np.ptp(blocks, axis=(1, 2)) > 0]


def _noise_in(blocks: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the differences of pixels two apart, which most correlated noise still shows in."""
    return np.std(blocks[..., 2:] - blocks[..., :-2], axis=(1, 2)) / np.sqrt(2)


def type_to_save(image: Any, axes: str | None = None, *, alpha: bool = False) -> SavedType:
    """From a bounded sample of the image alone, so it is known before anything is fitted."""
    image = check_image(image, complex_too=True)
    own, found = image.dtype.newbyteorder("="), []
    for sampler in samplers(image, Layout.of(image.shape, axes), None, alpha) if own.kind in "iu" else ():
        planes = sampler.planes(_SAMPLE) if sampler.plane else np.zeros((0, 1, 1))
        if planes.shape[2] > 2 and len(blocks := _blocks(planes)):
            is_quiet = _noise_in(blocks) < _QUIET
            biased = np.mean(is_quiet & (blocks.mean(axis=(1, 2)) - blocks.min() < _FEW_COUNTS))
            if is_quiet.mean() > _MOST or biased > _SOME:
                found.append(bool(biased > _MOST))
    if not found:
        return SavedType(own)
    harm = "bias its means" if any(found) else "undo part of the denoising"
    return SavedType(working_type(own), f"Rounding this image to whole numbers would {harm}.", any(found))
