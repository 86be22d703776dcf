"""The one description of an image that all formats share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from . import colours

LETTERS = "TZYXCSQ"
PARTS = ("magnitude", "phase", "real", "imaginary")


@dataclass(frozen=True, eq=False)
class Record:
    """An image and what its file says about it.

    Parameters
    ----------
    array : array_like
        Values in true units: a NumPy array if small, else a thread-safe, picklable array that reads what is sliced.
    axes : str, optional
        One letter of ``TZYXCSQ`` per axis; only ``Q`` may repeat. Guessed from the shape if left out.
    spacing, units, origin : sequence, optional
        One entry per axis, None where unknown. `origin` is the position of the first sample, in `units`.
    channel_names : sequence of str, optional
        One name per index of ``C``, or empty.
    name : str, optional
        The series, position or well.
    alpha : bool, optional
        Whether the last sample of ``S`` is opacity.
    levels : sequence of array_like, optional
        Coarser pyramid levels, finest first, with the axes of `array`. Writers ignore them.
    recipe : dict, optional
        A JSON-ready account of how the image was made.
    affine : ndarray, optional
        4 x 4 matrix from the indices along ``X``, ``Y``, ``Z``, in that order, to RAS world coordinates.
    extra : mapping, optional
        What a format needs to write the image as it found it, such as a NIfTI header. Its "job" is stored with
        the recipe: a digest by which a batch recognises its own results.
    modality : str, optional
        The instrument, as DICOM's code, such as "MR" or "CT". A NIfTI file does not say which, and gives "SCAN".
    channel_colours, display_ranges, wavelengths : sequence, optional
        One entry per index of ``C`` (one in all without that axis), None where unknown; or empty. They hold
        ``"#rrggbb"``, the values shown as black and as full colour, and the emission in nanometres.
    times : sequence of float, optional
        When each index of ``T`` was taken, in seconds from the first; or empty. Like the three above, it is
        dropped if it does not fit the length of its axis.
    inverted : bool, optional
        Whether low values are shown as white.
    files : sequence of Path, optional
        Every file that the image is read from, where that is more than the one that was named.
    part : {"magnitude", "phase", "real", "imaginary"}, optional
        Which part of a complex image this is, if its header, name or sidecar says so. Values are in the file's units.
    pair_key : str, optional
        Equal for the parts of one complex image. It is not written to files.
    diffusion : bool, optional
        Whether its volumes are a diffusion series, by its header or a ``.bval`` file.
    labels : bool, optional
        Whether the file says that its values are labels, and no intensities.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> record = nlm.io.Record(np.zeros((2, 32, 48)), "CYX", channel_names=["DAPI", "GFP"])
    >>> record.length("C"), record.spacing
    (2, (None, None, None))

    A result keeps its input's metadata if only the array is replaced:

    >>> from dataclasses import replace
    >>> replace(record, array=record.array + 1).channel_names
    ('DAPI', 'GFP')
    """

    array: Any
    axes: str = ""
    spacing: Sequence[float | None] = ()
    units: Sequence[str | None] = ()
    origin: Sequence[float | None] = ()
    channel_names: Sequence[str] = ()
    name: str = ""
    alpha: bool = False
    levels: Sequence[Any] = ()
    recipe: dict[str, Any] | None = None
    affine: Any = None
    extra: Mapping[str, Any] = field(default_factory=dict)
    modality: str | None = None
    channel_colours: Sequence[str | None] = ()
    display_ranges: Sequence[tuple[float, float] | None] = ()
    wavelengths: Sequence[float | None] = ()
    times: Sequence[float] = ()
    inverted: bool = False
    files: Sequence[Path] = ()
    part: str | None = None
    pair_key: str | None = None
    diffusion: bool = False
    labels: bool = False

    def __post_init__(self) -> None:
        ndim = len(self.shape)
        axes = self.axes or guess_axes(self.shape)
        if len(axes) != ndim or set(axes) - set(LETTERS) or any(axes.count(a) > 1 for a in axes if a != "Q"):
            raise ValueError(f"axes {axes!r} do not fit shape {self.shape}: give one of {LETTERS} each, only Q twice")
        if self.part not in (None, *PARTS):
            raise ValueError(f"part {self.part!r} is none of {', '.join(PARTS)}")
        settled: dict[str, Any] = {"axes": axes, "levels": tuple(self.levels or ()), "alpha": bool(self.alpha)}
        for key, clean in (("spacing", _step), ("units", _text), ("origin", _number)):
            given = getattr(self, key)
            values = (None,) * ndim if given is None or len(given) == 0 else given
            if len(values) != ndim:
                raise ValueError(f"{key} has {len(values)} entries for the axes {axes!r}: give one each, or None")
            settled[key] = tuple(map(clean, values))
        settled["channel_names"] = tuple(map(str, self.channel_names or ()))
        settled["modality"] = _text(self.modality)
        settled["files"] = tuple(self.files)
        settled |= {key: bool(getattr(self, key)) for key in ("inverted", "diffusion", "labels")}
        lengths = dict(zip(axes, self.shape, strict=True))
        for key, letter, tidy in (
            ("channel_colours", "C", colours.clean),
            ("display_ranges", "C", _range),
            ("wavelengths", "C", _step),
            ("times", "T", _number),
        ):
            entries = tuple(map(tidy, getattr(self, key)))
            unknown = entries.count(None)
            is_known = not unknown if key == "times" else unknown < len(entries)
            settled[key] = entries if is_known and len(entries) == lengths.get(letter, 1) else ()
        for key, value in settled.items():
            object.__setattr__(self, key, value)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(n) for n in self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.array.dtype)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def length(self, letter: str) -> int:
        """The length of an axis; 1 if the image lacks it."""
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1


def guess_axes(shape: Sequence[int]) -> str:
    """Axes for an array that names none."""
    if len(shape) < 2:
        return "X" * len(shape)
    if len(shape) > 2 and shape[-1] in (1, 3, 4):
        return "YXS".rjust(len(shape), "Q")
    return "YX".rjust(len(shape), "Q")


def known_axes(letters: Sequence[str]) -> str:
    """A file's axis letters, with Q for each foreign or repeated one."""
    axes = ""
    for letter in letters:
        axes += letter if letter in tuple(LETTERS) and letter not in axes else "Q"
    return axes


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(float(value)) else None


def _step(value: Any) -> float | None:
    return abs(_number(value) or 0.0) or None


def _range(ends: Any) -> tuple[float, float] | None:
    low, high = (None, None) if ends is None else map(_number, ends)
    return (low, high) if low is not None and high is not None and low < high else None


def _text(value: Any) -> str | None:
    return str(value) if value else None
