"""Telling a result from raw data, and whether it is the whole result of this very job.

Most formats hold the job's digest in their note. A .npy has no room for one, so a hidden file beside it does. A zarr
reads a lost chunk as zeros, so its attributes also get a digest of its chunks' names and sizes.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from .. import io
from ..core.messages import InputError
from ..io.staging import staged
from ..io.suffixes import is_zarr, suffix_of
from ..recipe import Recipe
from . import fingerprints

RECEIPT_END = ".nlmeans"
_CHUNKS = "napari-nlmeans-chunks"
Check = Callable[[], object]


def seal(path: Path, job: str, recipe: Recipe) -> None:
    """Add to a finished result what its own note cannot say."""
    if suffix_of(path) == ".npy":
        pixels = fingerprints.of_pixels(io.read(path, lazy=True)[0], lambda: None)
        _write_json(_receipt_of(path), {"job": job, "pixels": pixels, "recipe": recipe.to_dict()})
    elif is_zarr(path):
        group = json.loads((path / "zarr.json").read_bytes())
        group["attributes"][_CHUNKS] = _inventory(path)
        _write_json(path / "zarr.json", group)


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
    try:
        old = _with_receipt(path, io.read(path, lazy=True)[0], check)
        if not old.recipe or old.extra.get("job") != job:
            fault = "was not made from this image with these settings, or does not say so"
        elif not _is_whole(path, old, source, check):
            fault = "has lost some of its parts"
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
        return json.loads((path / "zarr.json").read_bytes())["attributes"].get(_CHUNKS) == _inventory(path)
    fingerprints.of_pixels(old, check)  # damage inside compressed data shows only on reading
    return True


def _levels(store: Path) -> list[Path]:
    """A zarr's own arrays, without labels that were added later."""
    return sorted(path for path in store.iterdir() if path.name.isdigit())


def _chunks(level: Path) -> Iterator[Path]:
    for folder, subfolders, names in os.walk(level / "c"):
        subfolders.sort()
        yield from (Path(folder, name) for name in sorted(names) if name.isdigit())


def _inventory(store: Path) -> str:
    digest = hashlib.sha256()
    for level in _levels(store):
        for chunk in _chunks(level):
            digest.update(f"{chunk.relative_to(store).as_posix()} {chunk.stat().st_size}\n".encode())
    return digest.hexdigest()[:32]


def _receipt_of(path: Path) -> Path:
    return path.with_name(f".{path.name}{RECEIPT_END}")


def _with_receipt(path: Path, record: io.Record, check: Check) -> io.Record:
    """A .npy's record with the job and recipe from its receipt, if that is for these pixels."""
    if suffix_of(path) != ".npy":
        return record
    try:
        receipt = json.loads(_receipt_of(path).read_bytes())
        if receipt["pixels"] == fingerprints.of_pixels(io.read(path, lazy=True)[0], check):
            return replace(record, recipe=dict(receipt["recipe"]), extra={"job": receipt["job"]})
    except (OSError, ValueError, TypeError, LookupError, RecursionError):
        pass  # without a sound receipt it is any other file
    return record


def _write_json(path: Path, content: object) -> None:
    with staged(path, overwrite=True, folder=False) as target:
        target.write_text(json.dumps(content, indent=2), "utf-8")
