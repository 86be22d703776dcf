"""Copies, byte for byte, of what belongs with the results: sidecars, masks and the rest of a BIDS dataset."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from ..core.messages import InputError
from ..io.staging import staged
from .outcome import Outcome
from .targets import Targets
from .walking import Aside

_BLOCK = 2**22  # bytes


def settle(aside: Aside, targets: Targets, overwrite: bool, check: Callable[[], object]) -> Outcome:
    """Copy a file that is not denoised, if it has a place in the output."""
    if aside.name is None or targets.single:
        return Outcome(aside.path, None, "passed over", aside.reason)
    path = targets.output / aside.name
    try:
        if not (path.exists() and _same(aside.path, path, check)):
            targets.reserve(path)
            if os.path.lexists(path) and targets.met_raw_data:
                raise ValueError(f"{path} exists among what may be raw data, so it is kept. Choose another output.")
            if os.path.lexists(path) and not overwrite:
                raise InputError(
                    "Its copy {path} exists, and differs. Remove it, or overwrite it ({controls.overwrite}).", path=path
                )
            try:
                _copy(aside.path, path, overwrite, check)
            except FileExistsError:  # another run may have been quicker
                if not _same(aside.path, path, check):
                    raise
    except (ValueError, OSError) as error:
        return Outcome.failure(aside.path, error, path)
    return Outcome(aside.path, path, "copied", aside.reason)


def _parts(path: Path) -> list[Path]:
    """The files of a zarr, relative to it; for a file, just itself."""
    if not path.is_dir():
        return [Path()]
    return sorted(file.relative_to(path) for file in path.rglob("*") if file.is_file())


def _blocks(path: Path, check: Callable[[], object]) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            check()
            yield block


def _same(first: Path, second: Path, check: Callable[[], object]) -> bool:
    parts = _parts(first)
    if parts != _parts(second):
        return False
    for one, other in ((first / part, second / part) for part in parts):
        if one.stat().st_size != other.stat().st_size:
            return False
        if any(a != b for a, b in zip(_blocks(one, check), _blocks(other, check), strict=True)):
            return False
    return True


def _copy(source: Path, path: Path, overwrite: bool, check: Callable[[], object]) -> None:
    with staged(path, overwrite=overwrite, folder=source.is_dir()) as target:
        for part in _parts(source):
            (target / part).parent.mkdir(parents=True, exist_ok=True)
            with (target / part).open("wb") as file:
                file.writelines(_blocks(source / part, check))
