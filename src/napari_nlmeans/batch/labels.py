"""Telling masks and segmentations, whose values are names, from images, whose values are measurements."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import io

_BIDS_LABELS = re.compile(r"(sub|tpl)-.*[_-](dseg|probseg|\w*mask|seg|roi)|(.*_)?(dseg|probseg)")
_WORD = re.compile(r"(brain)?masks?|label(s|map|str|ts)?|seg(s|mentations?|mented)?|aseg|aparc|atlas|rois?")
_SIDE = 1024  # of the part of a plane that is looked at
_PLANES = 7
_LEAST_OBJECTS = 8  # for their numbers alone to tell


def is_label_image(path: Path, record: io.Record) -> bool:
    """BIDS names decide by themselves. Other names only lower the bar, since a stain may be called a mask too."""
    stem = io.split_name(path)[0].lower()
    if record.labels or record.modality == "SEG" or record.dtype.kind == "b" or _BIDS_LABELS.fullmatch(stem):
        return True
    if record.dtype.kind == "c" or not set("YX") <= set(record.axes):
        return False
    words = [*re.split(r"[^a-z]+", stem), path.absolute().parent.name.lower()]
    hinted = any(_WORD.fullmatch(word) for word in words)
    if record.length("S") > 1 and not hinted:
        return False
    has_objects = False
    for plane in _some_planes(record):
        if not np.array_equal(plane, np.rint(plane)):
            return False
        if plane.min() != plane.max():
            if not (_is_patches(plane, hinted) or _is_numbered(plane, hinted)):
                return False
            has_objects = True
    return has_objects or hinted


def _some_planes(record: io.Record) -> Iterator[NDArray[Any]]:
    others = [length for letter, length in zip(record.axes, record.shape, strict=True) if letter not in "YX"]
    places = {tuple(round((length - 1) * share) for length in others) for share in np.linspace(0, 1, _PLANES)}
    for place in sorted(places):
        indices = iter(place)
        box = [
            slice(max(length - _SIDE, 0) // 2, (length + _SIDE) // 2) if letter in "YX" else next(indices)
            for letter, length in zip(record.axes, record.shape, strict=True)
        ]
        yield np.asarray(record.array[tuple(box)])


def _is_patches(plane: NDArray[Any], hinted: bool) -> bool:
    """Whether a plane is flat objects on a background of 0. Noise, however sparse, gives pixels like no neighbour."""
    inner = plane[1:-1, 1:-1]
    neighbours = (plane[:-2, 1:-1], plane[2:, 1:-1], plane[1:-1, :-2], plane[1:-1, 2:])
    alike = np.sum([inner == neighbour for neighbour in neighbours], axis=0)[inner != 0]
    if not alike.size:
        return hinted
    lone_on_edges = np.sum(alike == 0) / max(int(np.sum(alike < 4)), 1)
    if hinted:
        values = np.unique(plane)
        is_binary = len(values) == 2 and values[0] == 0  # as single photons are, if the other value is 1
        is_mask = is_binary and (values[1] > 1 or lone_on_edges < 0.3) and alike.mean() >= 1
        return bool(is_mask or (alike.mean() >= 2 and lone_on_edges < 0.03))
    has_background = np.mean(plane == 0) > 0.05
    return bool(has_background and alike.mean() >= 3 and lone_on_edges < 0.01)


def _is_numbered(plane: NDArray[Any], hinted: bool) -> bool:
    """Whether each value is one object, as in a segmentation that fills the plane or marks single pixels.

    A measured value comes up in many places, or else lies beside the next higher one.
    """
    from skimage.measure import label

    if plane.min() < 0 or plane.max() >= 2**53:
        return False
    numbers = plane.astype(np.int64)
    values = np.unique(numbers[numbers != 0])
    if label(numbers, connectivity=2).max() > 1.25 * len(values) or len(values) < (2 if hinted else _LEAST_OBJECTS):
        return False
    steps = np.abs(np.concatenate([np.diff(numbers, axis=axis).ravel() for axis in (0, 1)]))
    if np.mean(steps == 0) < 0.5 or np.mean(steps[steps > 0] == 1) > 0.9:  # noise; a smooth image without any
        return False
    has_patches = np.count_nonzero(numbers) > 4 * len(values)
    return bool(hinted or has_patches or values[-1] <= 2 * len(values))
