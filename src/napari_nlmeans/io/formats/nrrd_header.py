"""What a NRRD header says about its values: axes, geometry as ITK reads it, and what they mean."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Box, LazyArray
from ..layout import rearranged
from ..record import Record, known_axes
from ..units import canonical
from .vendor.acquisition import number

Header = dict[str, Any]

_SPATIAL_KINDS = ("domain", "space", "none", "???")
_LETTERS = {"time": "T", "vector": "C", "rgb-color": "S", "rgba-color": "S", "3-color": "S", "4-color": "S"}
_FROM_LPS = (-1, -1, 1)
# The signs that turn each anatomical space into RAS. ITK takes any other space for LPS.
_TO_RAS = {
    **dict.fromkeys(("right-anterior-superior", "ras", "rast"), (1, 1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las", "last"), (-1, 1, 1)),
    **dict.fromkeys(("left-posterior-superior", "lps", "lpst"), _FROM_LPS),
}


class _Complex(LazyArray):
    """Real and imaginary parts, which lie along one axis, as complex values. That axis is left with length 1."""

    def __init__(self, parts: Any, axis: int) -> None:
        shape = [1 if i == axis else length for i, length in enumerate(parts.shape)]
        super().__init__(shape, np.promote_types(parts.dtype, np.complex64))
        self._parts, self._axis = parts, axis

    def _read(self, box: Box) -> Any:
        both = self._parts[(*box[: self._axis], slice(None), *box[self._axis + 1 :])]
        real, imaginary = np.split(both, 2, self._axis)
        return real + 1j * imaginary


def described(array: Any, header: Header) -> Record:
    """The record for a header's values, which come with the slowest axis first."""
    kinds = [(kind or "none").lower() for kind in _per_axis(header, "kinds")]
    stated = [_vector(row) for row in _per_axis(header, "space directions")]
    letters = _letters(header, kinds, stated)
    signs = _TO_RAS.get(header.get("space", "").lower().removesuffix("-time"))
    space_units = dict(enumerate(map(canonical, header.get("space units", ()))))
    space_unit = space_units.get(0, "millimeter" if signs else None)  # ITK and 3D Slicer leave it out
    corner = _vector(header.get("space origin"))
    spacing = [number(step) for step in _per_axis(header, "spacings")]
    units = [canonical(unit) for unit in _per_axis(header, "units")]
    origin = _first_samples(header, spacing)
    for axis, direction in enumerate(stated):
        if direction is not None and letters[axis] in "XYZT":
            along = int(np.abs(direction).argmax())
            spacing[axis] = float(np.linalg.norm(direction))
            units[axis] = space_units.get(along) if letters[axis] == "T" else space_unit
            origin[axis] = None if corner is None else corner[along]
    record = Record(
        array,
        letters[::-1],
        spacing[::-1],
        units[::-1],
        origin[::-1],
        alpha="S" in letters and header["sizes"][letters.index("S")] == 4,
        affine=np.diag([*(signs or _FROM_LPS), 1]) @ _matrix(letters, stated, corner, spacing, origin),
        modality="SCAN" if signs and space_unit == "millimeter" else None,
        diffusion=header.get("modality") == "DWMRI" and "T" in letters,
        labels=any(key.startswith(("Segment0_", "Segmentation_")) for key in header),  # as 3D Slicer writes them
    )
    order = sorted(range(len(letters)), key=lambda axis: "QTCZYXS".index(record.axes[axis]))
    if "complex" in kinds:
        axis = kinds[::-1].index("complex")
        record = replace(record, array=_Complex(array, axis))
        order.remove(axis)
    return rearranged(record, order, "".join(record.axes[axis] for axis in order))


def _per_axis(header: Header, field: str) -> list[Any]:
    """Fastest first, as all lists here."""
    values = list(header.get(field, ()))
    return values if len(values) == header["dimension"] else [None] * header["dimension"]


def _vector(row: Any) -> Any:
    """Three components in space and one in time, or None."""
    if row is None or not np.isfinite(row).all():
        return None
    return np.append(row, np.zeros(4))[:4]


def _letters(header: Header, kinds: list[str], directions: list[Any]) -> str:
    spatial = iter("XYZ")
    has_space = any(direction is not None for direction in directions)
    letters = []
    for kind, direction in zip(kinds, directions, strict=True):
        is_spatial = direction is not None and direction[:3].any() if has_space else kind in _SPATIAL_KINDS
        if is_spatial and kind != "time":
            letters.append(next(spatial, "Q"))
        elif header.get("modality") == "DWMRI" or (direction is not None and direction[3]):
            letters.append("T")
        else:
            letters.append(_LETTERS.get(kind, "Q"))
    return known_axes(letters)


def _first_samples(header: Header, spacing: list[float | None]) -> list[float | None]:
    """An axis's minimum is the edge of its first cell, unless samples are said to be nodes."""
    starts = []
    for low, centring, step in zip(
        _per_axis(header, "axis mins"), _per_axis(header, "centerings"), spacing, strict=True
    ):
        start = number(low)
        starts.append(start if start is None or centring == "node" else start + (step or 0.0) / 2)
    return starts


def _matrix(letters: str, directions: list[Any], corner: Any, spacing: list[Any], origin: list[Any]) -> Any:
    """From the indices along X, Y and Z to the file's own space."""
    matrix = np.eye(4)
    for column, axis in enumerate(map(letters.find, "XYZ")):
        if axis >= 0 and directions[axis] is not None:
            matrix[:3, column] = directions[axis][:3]
        elif axis >= 0:
            matrix[column, column], matrix[column, 3] = spacing[axis] or 1.0, origin[axis] or 0.0
    if "Z" not in letters and not np.allclose(matrix[2, :2], 0):  # a slice that lies askew in space
        normal = np.cross(matrix[:3, 0], matrix[:3, 1])
        matrix[:3, 2] = normal / np.linalg.norm(normal)
    if corner is not None:
        matrix[:3, 3] = corner[:3]
    return matrix
