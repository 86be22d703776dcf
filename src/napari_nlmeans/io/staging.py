"""Build an output under a hidden name, so that only a complete one ever has the final name."""

import errno
import hashlib
import itertools
import os
import random
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from .errors import FileError
from .suffixes import DICOM, is_zarr, split_name, suffix_of

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_PAUSES = (0.05, 0.2, 0.5)  # seconds; virus scanners and indexers hold a file for a moment
_STAGES = 32  # names that the stage of one output may have
_MAKER = b"napari-nlmeans"
_HEADER_BYTES = 2**20


@contextmanager
def staged(path: Path, *, overwrite: bool, folder: bool) -> Iterator[Path]:
    """Yield a path in a hidden folder beside `path`, and move it to `path` on a clean exit.

    `folder` says that a zarr is built. A DICOM output may turn out a file or a folder.
    """
    with _naming_a_full_disk(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        unused = clear_leftovers(path)
        _check_target(path, overwrite, folder)
        stage = _new_stage(unused, path)
    built = stage / path.name
    try:
        with _naming_a_full_disk(path), (stage / "lock").open("wb") as lock:
            _try_lock(lock)
            yield built
            if not (stage / "lock").exists():
                raise OSError(errno.EBUSY, "another run that writes the same output cleared this one's work", str(path))
            if not built.is_dir():
                with built.open("r+b") as file:
                    os.fsync(file.fileno())  # network disks may report that they are full only now
            _check_target(path, overwrite, folder)
            _publish(built, path)
    finally:
        _clear(stage, path)


@contextmanager
def stage_for(path: Path) -> Iterator[Path]:
    """Yield a path in a hidden folder beside `path`, for a working file. It goes on exit, or else in the next run."""
    stage = _new_stage(clear_leftovers(path), path)
    try:
        with (stage / "lock").open("wb") as lock:
            _try_lock(lock)
            yield stage / path.name
    finally:
        _clear(stage, path)


def clear_leftovers(path: Path) -> list[Path]:
    """Clear the stages of killed runs, and return the names that were free. They are few, so no folder is listed."""
    # The digest keeps apart long names that begin alike, and the whole within the limit on a name's length.
    prefix = f".{path.name[:40]}.{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:8]}.partial-"
    unused = []
    for stage in (path.with_name(f"{prefix}{number}") for number in range(_STAGES)):
        if not os.path.lexists(stage):
            unused.append(stage)
        elif not stage.is_symlink() and not _in_use(stage):
            _clear(stage, path)  # its name is not taken now: on a disk without locks, its owner may be alive
    return unused


def _new_stage(names: list[Path], path: Path) -> Path:
    """Made like any folder: on Windows, what is built in one from `mkdtemp` stays closed to all but its owner."""
    for stage in random.SystemRandom().sample(names, len(names)):
        with suppress(FileExistsError):
            stage.mkdir()
            return stage
    raise OSError(errno.EBUSY, "too many other runs are writing this output", str(path))


@contextmanager
def _naming_a_full_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise OSError(error.errno, error.strerror, str(path)) from error
        if error.errno is None and " requested and " in str(error):  # all that NumPy says of a short write
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path)) from error
        raise


def _check_target(path: Path, overwrite: bool, folder: bool) -> None:
    if not os.path.lexists(path):
        return
    if not overwrite:
        raise FileExistsError(errno.EEXIST, "The output exists; choose another name or ask to overwrite", str(path))
    if not path.is_dir():
        return
    if suffix_of(path) in DICOM.suffixes:
        if not all(_is_our_slice(file) for file in path.iterdir() if file.is_dir() or file.name[0] != "."):
            raise FileError(f"{path}: holds more than a result's slices, so it is not replaced. Choose another name")
    elif not (folder and (is_zarr(path) or not any(path.iterdir()))):
        raise FileError(f"{path}: is a folder that is not a zarr output, so it is not replaced. Choose another name")


def _is_our_slice(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    return head.startswith(b"DICM", 128) and _MAKER in head


def _publish(built: Path, path: Path) -> None:
    """Give the finished output its name or, failing that, another: hours of work may be in it."""
    try:
        for pause in _PAUSES:
            with suppress(PermissionError):
                return _swap(built, path)
            time.sleep(pause)
        return _swap(built, path)
    except OSError as error:
        stem, suffix = split_name(path)
        names = (path.with_name(f"{stem}_new{number if number > 1 else ''}{suffix}") for number in itertools.count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        shutil.move(built, kept)
        cause = f"cannot be replaced ({error.strerror or error}); is it open somewhere? The result is kept as {kept}"
        raise OSError(error.errno or errno.EIO, cause, str(path)) from error


def _swap(built: Path, path: Path) -> None:
    old = built.with_name("old")
    if os.path.lexists(path) and (built.is_dir() or path.is_dir()):
        path.rename(old)  # no system swaps two folders portably in one step
    try:
        built.replace(path)
    except OSError:
        if os.path.lexists(old):
            old.rename(path)
        raise


def _clear(stage: Path, path: Path) -> None:
    """Delete a staging folder, first putting back the old output if its run ended between the two renames."""
    if os.path.lexists(stage / "old") and (stage / path.name).exists() and not os.path.lexists(path):
        (stage / "old").rename(path)
    with suppress(OSError):
        (stage / "lock").unlink()  # first, so that an owner whose lock we could not see notices
    shutil.rmtree(stage, ignore_errors=True)


def _try_lock(file: IO[bytes]) -> bool:
    """Take a lock that ends with the process. False only if someone else holds it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)  # some network disks have no locks
    return True


def _in_use(stage: Path) -> bool:
    try:
        with (stage / "lock").open("r+b") as lock:
            return not _try_lock(lock)
    except OSError:
        return False
