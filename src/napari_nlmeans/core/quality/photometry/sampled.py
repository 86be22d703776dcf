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
from .spots import Spots, Values, find_spots, light_at

_SIDE = 192  # pixels of a crop
_SAMPLE = 2**17  # pixels per channel
_FEWEST = 10  # spots, to say anything about them
_FEWEST_AT_FIRST = 2  # in the first crop, or else the rest is not worth searching
_MOST = 300
_NARROW = 0.4  # the quantile of the spots' widths that is offered, so that most are that wide or wider
_SURE = 4.0  # standard errors
_LEAST_KEPT = 0.75  # of their light. Spots that are found in noise seem a tenth brighter than they are.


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


def lost_light(sampler: Sampler, result: Array) -> LostLight | None:
    """None unless one channel has spots, and the fainter half of them surely lost much of their light."""
    planes = sampler.by_planes()
    rows: list[tuple[float, float, float]] = []  # width, light before, light after
    for box, before, spots in _sampled_spots(planes) if planes else ():
        assert planes is not None
        after = _plane(planes, read(result, box), None) if len(spots.places) else before
        for place, width in zip(spots.places[: _MOST // 2], spots.widths, strict=False):
            rows.append((width, light_at(before, [place], width)[0], light_at(after, [place], width)[0]))
        if not _FEWEST_AT_FIRST <= len(rows) < _MOST:
            break
    measured = np.array([row for row in rows if np.isfinite(row).all()]).reshape(-1, 3)
    if len(measured) < 2 * _FEWEST:
        return None

    # Ranking by the result would pick the spots that lost most, and ranking by the source those that noise had dimmed.
    brightness = measured[:, 1] + measured[:, 2]
    _, light_before, light_after = measured[brightness <= np.median(brightness)].T
    if light_before.sum() <= 0:
        return None
    kept = light_after.sum() / light_before.sum()
    error = np.std(light_after - kept * light_before) * math.sqrt(len(light_before)) / light_before.sum()
    is_lost = kept < _LEAST_KEPT and kept < 1 - _SURE * error
    return LostLight(max(float(kept), 0.0), _offered(measured[:, 0])) if is_lost else None
