"""Decoding a large compressed chunk once, however many small reads touch it."""

from __future__ import annotations

import itertools
import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .boxes import Box, extent, inside

LARGE_CHUNK = 2**22  # bytes. Smaller ones cost little beside the filtering, even if each is decoded a few times.
_MOST_BYTES = 2**34
_OF_FREE_SPACE = 0.25


def scratch_file(owner: object) -> IO[bytes]:
    """A file without a name, which goes when its owner or the process does."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


class ChunkCache:
    """Reads boxes of a chunked array. Chunks that are read in part are kept, decoded, in a temporary file."""

    def __init__(self, source: Any, chunks: Sequence[int]) -> None:
        self.source, self.shape, self.dtype = source, tuple(source.shape), np.dtype(source.dtype)
        self.ndim, self.chunks = len(self.shape), tuple(map(min, chunks, self.shape))
        self._slot_bytes = math.prod(self.chunks) * self.dtype.itemsize
        self._slots: dict[tuple[int, ...], int] = {}  # by a chunk's corner; the one used longest ago comes first
        self._capacity = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return ChunkCache, (self.source, self.chunks)

    def __getitem__(self, box: Box) -> NDArray[Any]:
        ranges = [range(*part.indices(length)) for part, length in zip(box, self.shape, strict=True)]
        dense = tuple(slice(span.start, span.stop) for span in ranges)
        out = np.empty(extent(dense), self.dtype)
        starts = [
            range(span.start // size * size, span.stop, size) for span, size in zip(ranges, self.chunks, strict=True)
        ]
        for corner in itertools.product(*starts):
            ends = zip(corner, self.chunks, self.shape, strict=True)
            chunk = tuple(slice(start, min(start + size, length)) for start, size, length in ends)
            shared = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(chunk, dense, strict=True))
            is_read_whole = shared == chunk and corner not in self._slots
            out[inside(shared, dense)] = self.source[chunk] if is_read_whole else self.kept(chunk, shared)
        return out[tuple(slice(None, None, span.step) for span in ranges)]

    def kept(self, chunk: Box, wanted: Box) -> NDArray[Any]:
        """A part of one chunk, which is kept from now on."""
        corner, part = tuple(each.start for each in chunk), inside(wanted, chunk)
        with self._lock:
            if corner in self._slots:
                slot = self._slots[corner] = self._slots.pop(corner)
                assert self._file is not None
                return np.memmap(self._file, self.dtype, "r", slot * self._slot_bytes, extent(chunk))[part].copy()
            values = np.ascontiguousarray(self.source[chunk], self.dtype)
            try:
                self._keep(corner, values)
            except OSError:  # no room: reading is then slow, and still right
                self._capacity, self._slots = 0, {}
            return values[part]

    def _keep(self, corner: tuple[int, ...], values: NDArray[Any]) -> None:
        if self._file is None:
            self._file = scratch_file(self)
            room = int(_OF_FREE_SPACE * shutil.disk_usage(tempfile.gettempdir()).free)
            self._capacity = min(room, max(_MOST_BYTES, self._slot_bytes)) // self._slot_bytes
        if not self._capacity:
            return
        is_full = len(self._slots) >= self._capacity
        slot = self._slots.pop(next(iter(self._slots))) if is_full else len(self._slots)
        self._file.seek(slot * self._slot_bytes)
        self._file.write(values.reshape(-1).view(np.uint8).data)
        self._file.flush()
        self._slots[corner] = slot


def has_large_chunks(chunks: Sequence[int] | None, shape: Sequence[int], dtype: Any) -> bool:
    return chunks is not None and math.prod(map(min, chunks, shape)) * np.dtype(dtype).itemsize > LARGE_CHUNK


def with_cached_chunks(image: Any) -> Any:
    """For the length of one job, during which the image must not change. Arrays from `io` have a cache of their own."""
    is_stored = type(image).__module__.startswith(("zarr", "h5py"))
    if is_stored and has_large_chunks(image.chunks, image.shape, image.dtype):
        return ChunkCache(image, image.chunks)
    return image
