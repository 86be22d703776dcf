"""Refusals that name the file and the cause."""

import errno
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Deflate cannot shrink anything more than 1032-fold.
DEFLATE_RATIO = 1100


class FileError(ValueError):
    """A file that cannot be read, or an image that a format cannot hold.

    It is a `ValueError` whose message names the file and the cause. Failures of the system, such as a missing file or
    a full disk, raise `OSError` instead.

    Examples
    --------
    >>> from pathlib import Path
    >>> import napari_nlmeans as nlm
    >>> Path("empty.tif").touch()
    >>> try:
    ...     nlm.io.read("empty.tif")
    ... except nlm.io.FileError as error:
    ...     print(str(error).endswith("empty.tif: the file is empty"))
    True
    """


class MissingLibraryError(FileError, ImportError):
    """A format needs an optional library; the message gives the command that installs it."""


class NoImageError(FileError):
    """A sound file or folder that holds no image, such as a scanner's report."""


def _missing(library: str, path: Path) -> MissingLibraryError:
    return MissingLibraryError(f"{path}: this file needs {library}. Install it with: pip install {library}")


def require(library: str, path: Path) -> Any:
    """Import an optional library on behalf of the file at `path`."""
    try:
        return importlib.import_module(library)
    except ImportError as error:
        raise _missing(library, path) from error


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises into a `FileError`. Failures of the system, such as permissions, pass."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        # EINVAL is what a seek to a nonsensical offset gives.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        if "requires the 'imagecodecs' package" in str(error):
            raise _missing("imagecodecs", path) from error
        cause = str(error) or type(error).__name__
        raise FileError(f"{path}: damaged, truncated or not the format that its name says ({cause})") from error


def check_length(path: Path, needed: int, *, ratio: int = 1) -> None:
    """Refuse a file too short for the bytes that its header promises, even if compressed `ratio`-fold."""
    size = path.stat().st_size
    if not 0 <= needed <= size * ratio:
        raise FileError(f"{path}: truncated or damaged: its header claims {needed:,} bytes, but the file has {size:,}")
