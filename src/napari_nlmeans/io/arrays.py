"""Arrays that stay in their files. All are thread-safe and picklable, and none needs dask or zarr."""

import itertools
import math
import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.workbench import ChunkCache, has_large_chunks
from .errors import blaming, check_length
from .pinning import Pin

BLOCK_BYTES = 32 * 2**20  # copied at once between an array and a file
CACHE_BYTES = 128 * 2**20  # of decoded pixels that one lazy array may keep

Box = tuple[slice, ...]
Order = Sequence[int | None]


def extent(box: Box) -> tuple[int, ...]:
    return tuple(len(range(s.start, s.stop, s.step or 1)) for s in box)


def blocks(shape: Sequence[int], itemsize: int, chunks: Sequence[int] | None = None) -> Iterator[Box]:
    """Cover an array with boxes of whole chunks, about `BLOCK_BYTES` each. Without chunks they follow C order."""
    steps = [min(c, n) for c, n in zip(chunks or [1] * len(shape), shape, strict=True)]
    for axis in reversed(range(len(shape))):
        steps[axis] = min(shape[axis], steps[axis] * max(1, BLOCK_BYTES // (math.prod(steps) * itemsize)))
        if steps[axis] < shape[axis]:
            break
    spans = ([slice(i, min(i + step, n)) for i in range(0, n, step)] for n, step in zip(shape, steps, strict=True))
    return itertools.product(*spans)


def stream(array: Any, dtype: DTypeLike, chunks: Sequence[int] | None = None) -> Iterator[tuple[Box, NDArray[Any]]]:
    """Read an array block by block."""
    for box in blocks(array.shape, np.dtype(dtype).itemsize, chunks):
        yield box, np.ascontiguousarray(np.asarray(array[box]), dtype)


class LazyArray:
    """NumPy's basic indexing, on top of reading and writing boxes with positive steps."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.shape = tuple(int(n) for n in shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    def _read(self, box: Box) -> Any:
        raise NotImplementedError

    def _write(self, box: Box, block: NDArray[Any]) -> None:
        raise TypeError("this array is read-only")

    def _parse(self, key: Any) -> tuple[Box, tuple[Any, ...]]:
        """Split an index into a box, and the index that turns the box's content into the result."""
        items = list(key) if isinstance(key, tuple) else [key]
        spare = self.ndim - sum(k is not None and k is not Ellipsis for k in items)
        if spare < 0:
            raise IndexError(f"too many indices for an array of shape {self.shape}")
        at = next((i for i, k in enumerate(items) if k is Ellipsis), len(items))
        items[at : at + 1] = [slice(None)] * spare
        box: list[slice] = []
        rest: list[Any] = []
        for item in items:
            if item is None:
                rest.append(None)
                continue
            indices = range(self.shape[len(box)])
            if isinstance(item, slice):
                span = indices[item]
                rest.append(slice(None, None, 1 if span.step > 0 else -1))
                span = span if span.step > 0 else span[::-1]
                box.append(slice(span[0], span[-1] + 1, span.step) if span else slice(0, 0, 1))
            else:
                index = indices[operator.index(item)]
                box.append(slice(index, index + 1, 1))
                rest.append(0)
        return tuple(box), tuple(rest)

    def __getitem__(self, key: Any) -> Any:
        box, rest = self._parse(key)
        shape = extent(box)
        return np.asarray(self._read(box) if all(shape) else np.empty(shape), self.dtype)[rest]

    def __setitem__(self, key: Any, value: Any) -> None:
        box, rest = self._parse(key)
        block = np.empty(extent(box), self.dtype)
        block[rest] = value
        if block.size:
            self._write(box, block)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.shape} {self.dtype}>"


def mapped_box(file: Path | IO[bytes], dtype: np.dtype[Any], offset: int, shape: tuple[int, ...], box: Box) -> Any:
    """Mapped pages count as resident until they are unmapped, so a thin cut through a huge file is read in parts, each
    through a map of its own."""
    out = np.empty(extent(box), dtype.newbyteorder("="))
    spans = [range(s.start, s.stop, s.step) for s in box]
    reach = shape[-1] * dtype.itemsize * spans[max(len(shape) - 2, 0)].step
    for part in blocks(out.shape[:-1], reach):
        cuts = (span[p] for span, p in zip(spans, part, strict=False))
        mapped = np.memmap(file, dtype, "r", offset, shape)
        out[part] = mapped[(*(slice(c.start, c.stop, c.step) for c in cuts), box[-1])]
    return out


class Raw(LazyArray):
    """Uncompressed values in C order, at an offset in a file."""

    writable = False

    def __init__(self, path: Path, shape: Sequence[int], dtype: DTypeLike, offset: int = 0) -> None:
        super().__init__(shape, dtype)
        self.path, self.stored, self.offset = path.absolute(), np.dtype(dtype), int(offset)
        check_length(path, self.offset + self.nbytes)
        self._pin = None if self.writable else Pin.holding(self.path)

    def _read(self, box: Box) -> Any:
        with blaming(self.path):
            file = self.path if self._pin is None else self._pin.check()
            return mapped_box(file, self.stored, self.offset, self.shape, box)


class WritableRaw(Raw):
    """Written through system calls, since writing through a map ends in SIGBUS on a full disk."""

    writable = True

    def _write(self, box: Box, block: NDArray[Any]) -> None:
        # Each run is contiguous in the file: the whole trailing axes, and the one before them if it has no gaps.
        outer = self.ndim
        while outer and block.shape[outer - 1] == self.shape[outer - 1]:
            outer -= 1
        if outer and box[outer - 1].step == 1:
            outer -= 1
        strides = [math.prod(self.shape[i + 1 :]) * self.stored.itemsize for i in range(self.ndim)]
        first = self.offset + sum(s.start * stride for s, stride in zip(box, strides, strict=True))
        jumps = [range(0, block.shape[i] * box[i].step * strides[i], box[i].step * strides[i]) for i in range(outer)]
        runs = np.ascontiguousarray(block, self.stored).reshape(math.prod(block.shape[:outer]), -1).view(np.uint8)
        with self.path.open("r+b") as file:
            for jump, run in zip(itertools.product(*jumps), runs, strict=True):
                file.seek(first + sum(jump))
                file.write(run.data)


class Opened(LazyArray):
    """A library's own lazy array, opened on first use in each process."""

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        dtype: DTypeLike,
        opener: Callable[[], Any],
        chunks: Sequence[int] | None = None,
    ) -> None:
        super().__init__(shape, dtype)
        self.chunks = chunks
        self.path, self._opener = path, opener
        self._lock = threading.Lock()
        self._array: Any = None
        self._pin = Pin(path.absolute()) if path.exists() else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Opened, (self.path, self.shape, self.dtype, self._opener, self.chunks), {"_pin": self._pin}

    def _open(self) -> Any:
        array = self._opener()
        chunks = self.chunks or chunks_of(array)
        return ChunkCache(array, chunks) if chunks and has_large_chunks(chunks, self.shape, self.dtype) else array

    def _read(self, box: Box) -> Any:
        with blaming(self.path):
            if self._pin is not None:
                self._pin.check()
            with self._lock:
                if self._array is None:
                    self._array = self._open()
            return np.require(self._array[box], requirements="W")


class Recent:
    """The decoded pieces that were used last, up to `CACHE_BYTES`, since neighbouring tiles want the same ones."""

    def __init__(self, load: Callable[[int], NDArray[Any]]) -> None:
        self._load = load
        self._kept: dict[int, NDArray[Any]] = {}  # the one used longest ago comes first
        self._bytes = 0
        self._lock = threading.Lock()

    def __getitem__(self, index: int) -> NDArray[Any]:
        with self._lock:
            values = self._kept.pop(index, None)
            if values is None:
                values = self._load(index)
                self._bytes += values.nbytes
            self._kept[index] = values
            while self._bytes > CACHE_BYTES and len(self._kept) > 1:
                self._bytes -= self._kept.pop(next(iter(self._kept))).nbytes
            return values


class _Decoder:
    """Planes in a row. One that is wanted again goes to a temporary file, so none is decoded more than twice."""

    def __init__(self, loaders: Sequence[Callable[[], Any]], plane: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._loaders, self.shape, self.dtype = loaders, (len(loaders), *plane), dtype
        self._seen: set[int] = set()
        self._on_disk = ChunkCache(self, (1, *plane))

    def __getitem__(self, box: Box) -> NDArray[Any]:
        return np.reshape(self._loaders[box[0].start](), (1, *self.shape[1:]))

    def plane(self, index: int) -> NDArray[Any]:
        whole = (slice(index, index + 1), *(slice(0, length) for length in self.shape[1:]))
        values = self._on_disk.kept(whole, whole) if index in self._seen else self[whole]
        self._seen.add(index)
        return values[0]


class Planes(LazyArray):
    """Planes that can only be decoded whole."""

    def __init__(
        self, lead: Sequence[int], plane: Sequence[int], dtype: DTypeLike, loaders: Sequence[Callable[[], Any]]
    ) -> None:
        super().__init__((*lead, *plane), dtype)
        self._lead, self._plane, self._loaders = tuple(lead), tuple(plane), loaders
        self._recent = Recent(_Decoder(loaders, self._plane, self.dtype).plane)

    def __reduce__(self) -> tuple[Any, ...]:
        return Planes, (self._lead, self._plane, self.dtype, self._loaders)

    def _read(self, box: Box) -> Any:
        out = np.empty(extent(box), self.dtype)
        lead = len(self._lead)
        numbers = np.arange(len(self._loaders)).reshape(self._lead)[box[:lead]]
        for position, number in np.ndenumerate(numbers):
            out[position] = self._recent[int(number)][box[lead:]]
        return out


class View(LazyArray):
    """An array with its axes rearranged. None in `order` adds an axis; axes left out must have length 1."""

    def __init__(self, source: Any, order: Order) -> None:
        super().__init__([1 if i is None else source.shape[i] for i in order], source.dtype)
        self.source, self._order = source, tuple(order)
        kept = [i for i in order if i is not None]
        self._turn = kept + [i for i in range(len(source.shape)) if i not in kept]
        chunks = chunks_of(source)
        if chunks:
            self.chunks = tuple(1 if i is None else chunks[i] for i in order)

    def _inner(self, box: Box) -> Box:
        cuts = dict(zip(self._order, box, strict=True))
        return tuple(cuts.get(i, slice(0, 1)) for i in range(len(self._turn)))

    def _read(self, box: Box) -> Any:
        return np.asarray(self.source[self._inner(box)]).transpose(self._turn).reshape(extent(box))

    def _write(self, box: Box, block: NDArray[Any]) -> None:
        inner = self._inner(box)
        shape = extent(inner)
        self.source[inner] = block.reshape([shape[i] for i in self._turn]).transpose(np.argsort(self._turn))


class Combined(LazyArray):
    """A function of the values of one or more arrays of one shape. It may add trailing axes (`samples`)."""

    def __init__(
        self, function: Callable[..., Any], sources: Sequence[Any], dtype: DTypeLike, samples: Sequence[int] = ()
    ) -> None:
        super().__init__((*sources[0].shape, *samples), dtype)
        self._function, self._sources = function, sources
        self.chunks = None if samples else chunks_of(sources[0])

    def _read(self, box: Box) -> Any:
        ndim = len(self._sources[0].shape)
        with np.errstate(invalid="ignore"):  # missing values stay so
            values = self._function(*(np.asarray(source[box[:ndim]]) for source in self._sources))
        return values[(..., *box[ndim:])]


def chunks_of(array: Any) -> tuple[int, ...] | None:
    """The chunk shape of a zarr or dask array."""
    chunks = getattr(array, "chunks", None)
    return tuple(max(c) if isinstance(c, tuple) else c for c in chunks) if chunks else None


def inverse(order: Order, ndim: int) -> list[int | None]:
    """The order that undoes `View(source, order)` for a source with `ndim` axes."""
    return [order.index(i) if i in order else None for i in range(ndim)]
