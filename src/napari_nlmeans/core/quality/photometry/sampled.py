"""Spots on a bounded sample of an image: how wide they are, and how much of their light a result kept."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.axes import Layout
from ...arrays.boxes import Box
from ...arrays.reading import Array, as_mask, check_image, read
from ...noise.measure.sample import Sampler, samplers
from ..findings import LostLight
from .intensities import check_intensities
from .spots import Spots, Values, find_spots

_SIDE = 192  # pixels of a crop
_SAMPLE = 2**17  # pixels per channel
_FEWEST = 10  # spots, to say anything about them
_MOST = {"Y": 256, "X": 256, "Z": 8, "T": 64, "S": 4}  # of the part whose light is compared
_STACK_SIDE = 128
_NARROW = 0.4  # the quantile of the spots' widths that is offered, so that most are that wide or wider


def _plane(sampler: Sampler, block: NDArray[Any], in_mask: NDArray[np.bool_] | None) -> Values:
    """As (Y, X): the mean of the colours, and NaN outside the mask."""
    values = block.astype(np.float64) if in_mask is None else np.where(in_mask, block, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        return sampler.layout.to_tile(values).mean(axis=1)[0, 0]


def _sampled_spots(planes: Sampler) -> Iterator[tuple[Box, Values, Spots]]:
    sizes = planes.square_crop(_SIDE)
    crops = math.ceil(_SAMPLE / math.prod(sizes[axis] for axis in planes.plane))
    for box, block, in_mask in itertools.islice(planes.blocks(sizes), min(crops, 16)):
        plane = _plane(planes, block, in_mask)
        yield box, plane, find_spots(plane)


def _offered(widths: Any) -> float:
    return round(float(np.quantile(widths, _NARROW, method="lower")), 1)


def spot_width(image: Any, *, axes: str | None = None, mask: Any = None) -> float | None:
    """A width for `preserve`, in pixels: that of the image's narrower spots. None if it has few."""
    image = check_image(image)
    layout = Layout.of(image.shape, axes)
    channels = [sampler.by_planes() for sampler in samplers(image, layout, as_mask(mask, layout))]
    widths = [width for planes in channels if planes for *_, spots in _sampled_spots(planes) for width in spots.widths]
    return _offered(widths) if len(widths) >= _FEWEST else None


def lost_light(sampler: Sampler, result: Array, spacing: Any) -> LostLight | None:
    """What `check_intensities` objects to in the middle of one channel, or in all of it if it is small."""
    layout, sizes = sampler.layout, []
    is_stack = math.prod(sampler.length(axis) for axis in layout.positions_without("YXCS")) > 1
    for letter, part in layout.label(sampler.within):
        most = _STACK_SIDE if is_stack and letter in "YX" else _MOST.get(letter, 2)
        sizes.append(min(part.stop - part.start, most))
    for box, block, in_mask in sampler.blocks(sizes):
        found = check_intensities(
            block.astype(float), read(result, box).astype(float), axes=layout.axes, spacing=spacing, mask=in_mask
        )
        return next(iter(found._objections), None)
    return None
