"""Spots on a bounded sample of an image: how wide they are, and how much of their light a result kept."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays.axes import Layout
from ...arrays.boxes import extent
from ...arrays.reading import Array, as_mask, check_image, read
from ...noise.measure.sample import Sampler, samplers
from ..findings import LostLight
from .intensities import check_intensities
from .spots import find_spots, offered_width

_SIDE = 192  # pixels of a crop
_SAMPLE = 2**17  # pixels per channel
_FEWEST = 10  # spots, to say anything about them
_LARGEST_PART = 2**20  # pixels
_PROPORTIONS = {"Y": 128, "X": 128, "Z": 8, "T": 64, "S": 4}  # of that part


def _sampled_widths(planes: Sampler) -> Iterator[float]:
    sizes = planes.square_crop(_SIDE)
    crops = math.ceil(_SAMPLE / math.prod(sizes[axis] for axis in planes.plane))
    for _, block, in_mask in itertools.islice(planes.blocks(sizes), min(crops, 16)):
        values = block.astype(np.float64) if in_mask is None else np.where(in_mask, block, np.nan)
        with np.errstate(invalid="ignore", over="ignore"):
            grey = planes.layout.to_tile(values).mean(axis=1)[0, 0]
        yield from find_spots(grey, (1.0, 1.0)).widths


def spot_width(image: Any, *, axes: str | None = None, mask: Any = None) -> float | None:
    """A width for `preserve`, in pixels: that of the image's narrower spots. None if it has few."""
    image = check_image(image)
    layout = Layout.of(image.shape, axes)
    channels = [sampler.by_planes() for sampler in samplers(image, layout, as_mask(mask, layout))]
    widths = [width for planes in channels if planes for width in _sampled_widths(planes)]
    return round(offered_width(widths), 1) if len(widths) >= _FEWEST else None


def _sizes_within(sampler: Sampler, budget: int) -> list[int]:
    """Those of a whole channel if it fits, and else of a smaller part."""
    letters, sizes = sampler.layout.axes, list(extent(sampler.within))
    most = budget if math.prod(sizes) <= budget else min(budget, _LARGEST_PART)
    while math.prod(sizes) > most:
        room = [size / _PROPORTIONS.get(letter, 1) for letter, size in zip(letters, sizes, strict=True)]
        sizes[np.argmax(room)] //= 2
    return sizes


def lost_light(sampler: Sampler, result: Array, spacing: Any, budget: int) -> LostLight | None:
    """What `check_intensities` objects to in one channel, or in its middle if it has more pixels than ``budget``."""
    if min(sampler.layout.size("Y"), sampler.layout.size("X")) < 2:
        return None
    for box, block, in_mask in sampler.blocks(_sizes_within(sampler, budget)):
        found = check_intensities(block, read(result, box), axes=sampler.layout.axes, spacing=spacing, mask=in_mask)
        return found._judgements[0].objection() if found._judgements else None
    return None
