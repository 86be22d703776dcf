"""Where results go, and where they must not."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .. import io
from ..core.messages import InputError
from ..io.suffixes import DICOM, StrPath, suffix_of
from ..io.writing import check_writable
from .receipts import holds_results, may_be_raw
from .sorting import Sorted
from .walking import Input, real

_WRITTEN = " ".join(io.WRITE_SUFFIXES)
_LIKE_A_FORMAT = re.compile(r"(\.[a-z][a-z0-9]{0,4})+")  # ".czi" is meant as a format; the ".5" of "sigma_0.5" is not
_LONGEST_SERIES_NAME = 40  # characters; a whole file name may have only 255


def names_a_file(output: StrPath) -> bool:
    """Whether an output is one image, and not a folder for many."""
    name = os.fspath(output)
    if not name:
        raise ValueError("The output's name is empty.")
    suffix = suffix_of(name)
    if suffix.endswith(".zarr"):
        return True
    if name.endswith(("/", os.sep)):
        return False
    if Path(name).is_dir():
        return suffix in DICOM.suffixes and suffix in io.WRITE_SUFFIXES  # a series is a folder of slices
    if suffix in io.WRITE_SUFFIXES:
        return True
    if Path(name).exists() or _LIKE_A_FORMAT.fullmatch(suffix):
        raise ValueError(f"{name}: cannot write this format. End the name in one of {_WRITTEN}, or in / for a folder.")
    return False


def _identity(path: Path) -> Any:
    """The same for every name of one file: links, and other spellings on a disk that ignores case."""
    try:
        status = path.stat()
    except OSError:
        return real(path)
    return (status.st_dev, status.st_ino) if status.st_ino else real(path)


def _series_label(series: int, name: str) -> str:
    """What tells one image of a file from the others, in characters that any disk allows."""
    safe_name = re.sub(r"[^0-9A-Za-z-]+", "_", name).strip("_")
    return f"_s{series + 1}_{safe_name[:_LONGEST_SERIES_NAME]}".rstrip("_")


class Targets:
    """Gives each result its path, once, and refuses any path that would change an input."""

    def __init__(self, output: StrPath, found: Sorted, suffix: str | None, also: Iterable[Path]) -> None:
        self.output, self.single = Path(output), names_a_file(output)
        self.suffix = None if suffix is None else "." + suffix.lower().lstrip(".")
        if self.suffix not in (None, *io.WRITE_SUFFIXES):
            raise ValueError(f"Results cannot be written as {suffix!r}. Choose from: {_WRITTEN}")
        if self.single and self.suffix not in (None, suffix_of(output)):
            raise ValueError(
                f"{output}: its name asks for another format than the suffix {self.suffix}. Give only one."
            )
        if self.single and len(found.sources) > 1:
            raise ValueError(f"{output}: this is one file, but there are {len(found.sources)} inputs. Name a folder.")
        self._inputs: set[Any] = set()
        self._above_inputs: set[Any] = set()
        self._input_folders = {_identity(folder) for folder in found.folders}
        self._claimed: set[str] = set()
        self.met_raw_data = False  # if so, the masks and sidecars in the output folder are no copies of ours either
        self.guard([*found.files, *also])

    def can_hold(self, like: io.Record, dtype: Any) -> bool:
        """A folder's results fall back on a format that holds any type, unless theirs was named."""
        suffix = suffix_of(self.output) if self.single else self.suffix
        return suffix is None or io.can_hold(f"result{suffix}", like, dtype)

    def share_names_with(self, other: Targets) -> None:
        self._claimed = other._claimed

    def guard(self, files: Sequence[Path]) -> None:
        """Count these among the inputs."""
        places = {real(file) for file in files} | {real(file.parent) / file.name for file in files if file.is_symlink()}
        self._inputs |= {_identity(place) for place in places}
        self._above_inputs |= {_identity(parent) for parent in {above for place in places for above in place.parents}}

    def claim(self, source: Input, like: io.Record, dtype: Any, series: int | None) -> Path:
        """The path for a source's result or, if it holds several images, for the one with this index."""
        if self.single:
            stem, suffix = io.split_name(self.output)
            base = self.output.parent / stem
        else:
            base = self.output / source.name
            suffix = self.suffix or self._own_suffix(source, like, dtype)
        label = "" if series is None else _series_label(series, like.name)
        path = base.with_name(base.name + label + suffix)
        self.reserve(path)
        if (not self.single or suffix in DICOM.suffixes) and path.exists() and may_be_raw(path):
            self.met_raw_data = True
            raise InputError(
                "The output {path} exists and is no result, so it may be raw data, which even {controls.overwrite} "
                "does not replace. Choose another output, or remove it.",
                path=path,
            )
        check_writable(path, like, dtype)
        return path

    def reserve(self, path: Path) -> None:
        """Take a path for one output."""
        self._protect(path)
        claim = str(real(path)).casefold()  # the output's disk may ignore case
        if claim in self._claimed:
            raise ValueError(f"{path}: another input's result has this name. Rename one of the inputs.")
        self._claimed.add(claim)

    @staticmethod
    def _own_suffix(source: Input, like: io.Record, dtype: Any) -> str:
        suffix = io.default_suffix(source.path)
        return suffix if io.can_hold(f"result{suffix}", like, dtype) else ".tif"  # such as floats from a PNG

    def _protect(self, path: Path) -> None:
        where = real(path)
        if _identity(where) in self._inputs or _identity(where) in self._above_inputs:
            raise ValueError(f"The output {path} is an input, and inputs are never overwritten. Choose another.")
        for parent in where.parents:
            # A result among slices would be read as one of them next time; one in a subfolder would not.
            if _identity(parent) in self._inputs and (parent == where.parent or io.is_image(parent)):
                raise ValueError(f"The output {path} lies inside an input, which is never changed. Choose another.")
        if os.path.lexists(path) and self._among_inputs(path) and not holds_results(path):
            raise ValueError(
                f"The output {path} exists in an input folder and is no result, so it may be raw data, which is never "
                "replaced. Choose another output."
            )

    def _among_inputs(self, path: Path) -> bool:
        folder = real(path.parent)
        above = {folder, *folder.parents, *real(path).parents}
        return any(_identity(parent) in self._input_folders for parent in above)
