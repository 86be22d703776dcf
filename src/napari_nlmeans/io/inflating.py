"""Gzipped values, which can only be decoded from their start."""

import gzip
import io
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from ..core.workbench import scratch_file
from .arrays import BLOCK_BYTES, Box, LazyArray, mapped_box
from .errors import DEFLATE_RATIO, FileError, blaming, check_length
from .pinning import Pin


class Gzipped(LazyArray):
    """Values in C order at `offset` in a gzip stream, which begins at the file's byte `start`.

    To be read in parts, it is decoded once, to a temporary file.
    """

    def __init__(self, path: Path, shape: Sequence[int], dtype: DTypeLike, offset: int, start: int = 0) -> None:
        super().__init__(shape, dtype)
        self.path, self._stored, self._offset, self._start = path.absolute(), np.dtype(dtype), int(offset), start
        check_length(path, self._offset + self.nbytes, ratio=DEFLATE_RATIO)
        self._pin = Pin(self.path)
        self._lock = threading.Lock()
        self._decoded: IO[bytes] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Gzipped, (self.path, self.shape, self._stored, self._offset, self._start), {"_pin": self._pin}

    def _copy_to(self, target: IO[bytes]) -> None:
        self._pin.check()
        with blaming(self.path), self.path.open("rb") as file:
            file.seek(self._start)
            with gzip.open(file) as stream:
                stream.read(self._offset)
                while missing := self.nbytes - target.tell():
                    block = stream.read(min(BLOCK_BYTES, missing))
                    if not block:
                        raise FileError(f"{self.path}: truncated: {missing:,} bytes of its pixels are missing")
                    self._keep(block, target)
                stream.read(1)  # reaching the end tests the checksum

    def _keep(self, block: bytes, target: IO[bytes]) -> None:
        try:
            target.write(block)
            target.flush()
        except OSError as error:
            raise FileError(
                f"{self.path}: needs {self.nbytes / 1e9:.1f} GB of temporary space ({error.strerror}). Set "
                "TMPDIR to a folder with room, or unzip the file"
            ) from error

    def _read(self, box: Box) -> Any:
        is_whole = all(part == slice(0, length, 1) for part, length in zip(box, self.shape, strict=True))
        with self._lock:
            if self._decoded is None and is_whole:
                self._copy_to(memory := io.BytesIO())
                return np.frombuffer(memory.getbuffer(), self._stored).reshape(self.shape)
            if self._decoded is None:
                self._copy_to(file := scratch_file(self))
                self._decoded = file
        return mapped_box(self._decoded, self._stored, 0, self.shape, box)
