"""Telling a result from raw data, and whether it is the whole result of this very job.

Most formats hold the job's digest in their note. A .npy has no room for one, so a hidden file beside it does. A crash
can leave zeros in a file, so a checksum of the values follows the digest; a zarr's attributes get one of its chunks.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from .. import io
from ..core.messages import InputError
from ..io.staging import clear_leftovers, staged
from ..io.suffixes import DICOM, is_zarr, suffix_of
from ..io.writing import Seal
from ..recipe import Recipe
from . import fingerprints

RECEIPT_END = ".nlmeans"
_CHUNKS = "napari-nlmeans-chunks"
_RESCALING = DICOM.suffixes  # these store fractions as whole numbers with a slope
_RESCALED = 1e-3  # of the total, which that may change
Check = Callable[[], object]


class Receipt(Seal):
    """Adds to a result what shows that it is whole. It is there before the result has its name, whenever a run dies."""

    def __init__(self, path: Path, job: str, recipe: Recipe, check: Check) -> None:
        self._path, self._job, self._recipe, self._check = path, job, recipe, check

    def record(self, record: io.Record) -> io.Record:
        checksum, total = fingerprints.of_values(record, self._check)
        return replace(record, extra={**record.extra, "job": f"{self._job} {checksum} {total!r}"})

    def file(self, built: Path) -> None:
        if suffix_of(built) == ".npy":
            pixels = fingerprints.of_pixels(io.read(built, lazy=True)[0], self._check)
            receipt = {"job": self._job, "pixels": pixels, "recipe": self._recipe.to_dict()}
            with staged(_receipt_of(self._path), overwrite=True, folder=False) as target:
                target.write_text(json.dumps(receipt, indent=2), "utf-8")
        elif is_zarr(built):
            group = json.loads((built / "zarr.json").read_bytes())
            group["attributes"][_CHUNKS] = _inventory(built, self._check)
            (built / "zarr.json").write_text(json.dumps(group, indent=2), "utf-8")


def is_result(path: Path, record: io.Record, check: Check = lambda: None) -> bool:
    """Whether an image of the file at `path` was made by denoising."""
    return bool(_with_receipt(path, record, check).recipe)


def holds_results(path: Path) -> bool:
    """Whether a file is known to hold nothing but results."""
    try:
        return all(is_result(path, record) for record in io.read(path, lazy=True))
    except (ValueError, OSError):
        return False


def may_be_raw(path: Path) -> bool:
    """Whether a file is a sound image that is no result. A .npy that lost its receipt would be, so none counts."""
    if suffix_of(path) == ".npy":
        return False
    try:
        return not all(record.recipe for record in io.read(path, lazy=True))
    except io.MissingLibraryError:
        return True
    except (ValueError, OSError):
        return False


def recognise(path: Path, source: io.Record, job: str, check: Check) -> Recipe:
    """The recipe of an existing output if this very job wrote it. Anything else must not pass for the result."""
    clear_leftovers(path.absolute())
    try:
        old = _with_receipt(path, io.read(path, lazy=True)[0], check)
        if not old.recipe or str(old.extra.get("job")).partition(" ")[0] != job:
            fault = "was not made from this image with these settings, or does not say so"
        elif not _is_whole(path, old, source, check):
            fault = "is damaged, or was changed"
        else:
            return Recipe.from_dict(old.recipe)
    except (ValueError, OSError, LookupError):
        fault = "cannot be read"
    raise InputError(
        "The output {path} exists, and {fault}. Choose another name, or overwrite it ({controls.overwrite}).",
        path=path,
        fault=fault,
    )


def _is_whole(path: Path, old: io.Record, source: io.Record, check: Check) -> bool:
    if math.prod(old.shape) != math.prod(source.shape):
        return False
    if is_zarr(path):
        return json.loads((path / "zarr.json").read_bytes())["attributes"].get(_CHUNKS) == _inventory(path, check)
    if suffix_of(path) == ".npy":
        return True  # its receipt counts only for these pixels
    _, checksum, total = old.extra["job"].split()
    own_checksum, own_total = fingerprints.of_values(old, check)
    may_be_rescaled = suffix_of(path) in _RESCALING and old.dtype.kind == "f"
    return own_checksum == checksum or (may_be_rescaled and math.isclose(own_total, float(total), rel_tol=_RESCALED))


def _chunks(store: Path) -> Iterator[Path]:
    """Those of a zarr's own arrays, without labels that were added later."""
    for level in sorted(path for path in store.iterdir() if path.name.isdigit()):
        for folder, subfolders, names in os.walk(level / "c"):
            subfolders.sort()
            yield from (Path(folder, name) for name in sorted(names) if name.isdigit())


def _inventory(store: Path, check: Check) -> str:
    digest = hashlib.sha256()
    for chunk in _chunks(store):
        check()
        digest.update(f"{chunk.relative_to(store).as_posix()} {zlib.crc32(chunk.read_bytes())}\n".encode())
    return digest.hexdigest()[:32]


def _receipt_of(path: Path) -> Path:
    return path.with_name(f".{path.name}{RECEIPT_END}")


def _with_receipt(path: Path, record: io.Record, check: Check) -> io.Record:
    """A .npy's record with the job and recipe from its receipt, if that is for these pixels."""
    if suffix_of(path) != ".npy":
        return record
    try:
        receipt = json.loads(_receipt_of(path).read_bytes())
        if receipt["pixels"] == fingerprints.of_pixels(record, check):
            return replace(record, recipe=dict(receipt["recipe"]), extra={"job": receipt["job"]})
    except (OSError, ValueError, TypeError, LookupError, RecursionError):
        pass  # without a sound receipt it is any other file
    return record
