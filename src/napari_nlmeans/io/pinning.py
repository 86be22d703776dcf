"""Keeping a lazy array true to the file that it was opened on."""

import os
import weakref
from pathlib import Path
from typing import IO, Any

from .errors import FileError

_Stamp = tuple[int, int]  # the size, and the time of the last change


def _stamp(status: os.stat_result) -> _Stamp:
    return status.st_size, status.st_mtime_ns


class Pin:
    """Notices when a file or folder changes. A held file that is replaced can still be read as it was."""

    def __init__(self, path: Path, stamp: _Stamp | None = None) -> None:
        self.path, self._stamp = path, stamp or _stamp(path.stat())
        self._file: IO[bytes] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Pin, (self.path, self._stamp)

    @classmethod
    def holding(cls, path: Path) -> "Pin":
        """All arrays of one file share a pin. Windows cannot replace a file that is held, so there none is."""
        status = path.stat()
        key = path, status.st_ino, _stamp(status)
        if (pin := _HELD.get(key)) is None:
            pin = _HELD[key] = cls(path)
            if os.name != "nt" and len(_HELD) <= _MOST_HELD:
                pin._file = path.open("rb")
                weakref.finalize(pin, pin._file.close)
        return pin

    def check(self) -> Path | IO[bytes]:
        """Refuse a file that has changed, or else return what to read from."""
        status = self.path.stat() if self._file is None else os.fstat(self._file.fileno())
        if _stamp(status) != self._stamp:
            raise FileError(f"{self.path}: has changed since it was opened. Open it again")
        return self._file or self.path


_HELD: weakref.WeakValueDictionary[Any, Pin] = weakref.WeakValueDictionary()
_MOST_HELD = 64  # macOS allows a process 256 open files
