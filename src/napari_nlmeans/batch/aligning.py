"""Keeping a file's axes true: under the user's letters, beside a mask or map from another file, and when saved."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .. import io
from ..core.arrays.axes import label_axes
from ..io.arrays import View

_FILE_AXES = "axes in the file"
_LEAST_COSINE = 0.9  # 26 degrees: more than a tilted acquisition, and far less than a swap or a flip


def read_one(path: Any, what: str) -> io.Record:
    records = io.read(path)
    if len(records) > 1:
        raise ValueError(f"{path}: holds {len(records)} images, but the {what} must be one.")
    return records[0]


def _face_apart(first: Any, second: Any) -> bool:
    """Whether two files' axes run in other directions. The identity is what scripts write that know no better."""
    if any(affine is None or np.array_equal(affine, np.eye(4)) for affine in (first, second)):
        return False
    a, b = (np.asarray(affine)[:3, :3] for affine in (first, second))
    dot_products = (a * b).sum(axis=0)
    if_parallel = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return bool((dot_products < _LEAST_COSINE * if_parallel).any())


def aligned(other: Any, record: io.Record) -> Any:
    """A mask or map from a file, with its axes in the order of the image's if both files name them."""
    if not isinstance(other, io.Record):
        return other
    if _face_apart(other.affine, record.affine):
        raise ValueError(
            "The image and the file that goes with it, such as a mask, are stored in different orientations: their "
            "affines differ. Reorient that file first, as with nibabel's as_reoriented."
        )
    for axes in (record.extra.get(_FILE_AXES, record.axes), record.axes):  # two files agree in their own letters first
        if other.axes == axes:
            break
        if "Q" not in other.axes and set(other.axes) <= set(axes):
            return View(other.array, [other.axes.index(a) if a in other.axes else None for a in axes])
    return other.array


def in_axes_of(saved: io.Record, like: io.Record) -> Any:
    """The pixels of a file that was saved from a record, in the order of that record's axes."""
    own, wanted = ([a for a, n in zip(each.axes, each.shape, strict=True) if n > 1] for each in (saved, like))
    positions = [axis for axis, length in enumerate(saved.shape) if length > 1]
    by_letter = {a: axis for a, axis in zip(own, positions, strict=True) if a != "Q" and a in wanted}
    renamed = iter(axis for axis in positions if axis not in by_letter.values())
    order = [
        None if length == 1 else by_letter[letter] if letter in by_letter else next(renamed, None)
        for letter, length in zip(like.axes, like.shape, strict=True)
    ]
    if (view := View(saved.array, order)).shape != like.shape:
        raise ValueError("The result that stands has other axes than its input. Overwrite it to compare the two.")
    return view


def relabelled(record: io.Record, axes: str | None) -> io.Record:
    """The record with the axes that the user named. The step of an axis that changes its meaning is dropped."""
    if axes is None or (axes := label_axes(record.shape, axes)) == record.axes:
        return record
    same = [old == new or {old, new} <= set("ZYXQ") for old, new in zip(record.axes, axes, strict=True)]
    geometry: dict[str, Any] = {
        key: [value if keep else None for value, keep in zip(getattr(record, key), same, strict=True)]
        for key in ("spacing", "units", "origin")
    }
    alpha = record.alpha and axes.find("S") == record.axes.find("S")
    return replace(record, axes=axes, alpha=alpha, extra={**record.extra, _FILE_AXES: record.axes}, **geometry)


def as_saved(original: io.Record, labelled: io.Record, suffix: str) -> io.Record:
    """The result carries the user's letters, unless they would make its format store the pixels in another order.

    A brain that was called ZYX would otherwise come out turned under its old affine.
    """
    placed = original.affine is not None or bool({"nifti", "mrc"} & set(original.extra))
    turned = suffix in (".tif", ".tiff") and not re.fullmatch("T?Z?C?YXS?", labelled.axes)
    return original if placed or turned else labelled
