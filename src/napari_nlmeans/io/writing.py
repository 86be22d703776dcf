"""From records to files."""

import errno
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from .arrays import Combined, LazyArray, View, WritableRaw, chunks_of, inverse, stream
from .errors import FileError
from .record import Record
from .staging import staged
from .suffixes import BY_SUFFIX, WRITE_SUFFIXES, StrPath, suffix_of


def write(path: StrPath, record: Record, *, overwrite: bool = False, compress: bool | None = None) -> None:
    """Write a record, block by block, in the format that the suffix names.

    Parameters
    ----------
    path : str or path-like
        The file to make. Its suffix names the format, and missing folders are made.
    record : Record
        The image and its metadata. Its array may be lazy, and larger than memory.
    overwrite : bool, optional
        Replace an existing file. It stays as it was until the new one is complete.
    compress : bool, optional
        Whether a TIFF is compressed. By default it is if the record came from a compressed TIFF.

    Raises
    ------
    FileError
        If the format cannot hold the image.
    FileExistsError
        If `path` exists and `overwrite` is false.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> stack = np.zeros((5, 32, 48), np.uint16)
    >>> record = nlm.io.Record(stack, "ZYX", spacing=(2, 0.5, 0.5), units=["micrometer"] * 3)
    >>> nlm.io.write("stack.ome.tif", record)
    >>> nlm.io.read("stack.ome.tif")[0].spacing
    (2.0, 0.5, 0.5)
    """
    path = Path(path).absolute()
    writer, record = _prepare(path, record, compress)
    direct = hasattr(writer, "filling")
    with staged(path, overwrite=overwrite, folder=direct) as target:
        if not direct:
            writer.save(target, record)
            return
        with writer.filling(target, record, None, lambda: None) as out:
            for box, block in stream(record.array, out.dtype, chunks_of(out)):
                out[box] = block


@contextmanager
def create(
    path: StrPath,
    like: Record,
    dtype: DTypeLike,
    *,
    overwrite: bool = False,
    chunks: Sequence[int] | None = None,
    compress: bool | None = None,
    check: Callable[[], object] = lambda: None,
    threads: int | None = 1,
) -> Iterator[Any]:
    """Yield an array with the shape of `like` to fill, and on a clean exit make it the file at `path`.

    Parameters
    ----------
    path : str or path-like
        The file to make. Its suffix names the format, and missing folders are made.
    like : Record
        Gives the shape and all metadata, the recipe too. Its pixels are not read.
    dtype : data-type
        The type of the new image.
    overwrite : bool, optional
        Replace an existing file. It stays as it was until the new one is complete.
    chunks : sequence of int, optional
        The chunk shape of an OME-Zarr, in the axis order of `like`.
    compress : bool, optional
        Whether a TIFF is compressed. By default it is if the record came from a compressed TIFF.
    check : callable, optional
        Called again and again while the filled array becomes the file. An exception from it stops that.
    threads : int or None, optional
        How many threads make an OME-Zarr's pyramid. None is all cores.

    Yields
    ------
    array_like
        It is picklable, and takes ``out[slices] = block`` from several threads or processes. If it has ``chunks``,
        concurrent blocks must consist of whole chunks.

    Raises
    ------
    FileError
        On entry, if the format cannot hold the image.
    FileExistsError
        On entry, if `path` exists and `overwrite` is false.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> like = nlm.io.Record(np.zeros((5, 32, 48), np.uint16), "ZYX")
    >>> with nlm.io.create("ramp.tif", like, "float32") as out:
    ...     for z in range(5):
    ...         out[z] = np.full((32, 48), z / 2)
    >>> nlm.io.read("ramp.tif")[0].array[:, 0, 0].tolist()
    [0.0, 0.5, 1.0, 1.5, 2.0]
    """
    with creating(
        Path(path), like, dtype, overwrite=overwrite, chunks=chunks, compress=compress, check=check, threads=threads
    ) as out:
        yield out


class Seal:
    """What a batch adds to a file once its pixels are known, and before it has its name."""

    def record(self, record: Record) -> Record:
        """The record to save, for a format that is written from a working copy."""
        return record

    def file(self, built: Path) -> None:
        """Called with the complete file."""


@contextmanager
def creating(
    path: Path,
    like: Record,
    dtype: DTypeLike,
    *,
    overwrite: bool,
    check: Callable[[], object],
    threads: int | None,
    chunks: Sequence[int] | None = None,
    compress: bool | None = None,
    seal: Seal | None = None,
) -> Iterator[Any]:
    """`create`, with a seal."""
    path, seal = path.absolute(), seal or Seal()
    if chunks is not None and (len(chunks) != len(like.shape) or min(chunks) < 1):
        raise ValueError(f"chunks {tuple(chunks)} do not fit shape {like.shape}: give one positive length per axis")
    writer, record = _prepare(path, replace(like, array=LazyArray(like.shape, dtype)), compress)
    direct = hasattr(writer, "filling")

    def checked(block: Any) -> Any:
        check()
        return block

    with staged(path, overwrite=overwrite, folder=direct) as target:
        if direct:
            with writer.filling(target, record, chunks, check, threads) as out:
                yield out
        else:
            out = scratch(target.with_name("scratch"), record)
            yield out
            writer.save(target, seal.record(replace(record, array=Combined(checked, [out], out.dtype))))
        seal.file(target)


def check_writable(path: StrPath, like: Record, dtype: DTypeLike) -> None:
    """Raise the `FileError` that `create` would, if the format cannot hold such an image."""
    _prepare(Path(path).absolute(), replace(like, array=LazyArray(like.shape, dtype)), None)


def can_hold(path: StrPath, like: Record, dtype: DTypeLike) -> bool:
    """Whether `create` would take such an image. Nothing is read or written.

    A format that takes a floating-point type keeps its fractions.

    Parameters
    ----------
    path : str or path-like
        The file to make. Its suffix names the format.
    like : Record
        Gives the shape and all metadata.
    dtype : data-type
        The type of the new image.

    Returns
    -------
    bool

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> like = nlm.io.Record(np.zeros((32, 48), np.uint16))
    >>> nlm.io.can_hold("a.png", like, "float32"), nlm.io.can_hold("a.tif", like, "float32")
    (False, True)
    """
    try:
        check_writable(path, like, dtype)
    except FileError:
        return False
    return True


def _prepare(path: Path, record: Record, compress: bool | None) -> tuple[Any, Record]:
    """The format's writer and the record to give it, or a refusal."""
    if suffix_of(path) not in WRITE_SUFFIXES:
        raise FileError(f"{path}: cannot write this format. End the name in one of: {' '.join(WRITE_SUFFIXES)}")
    if not record.shape or not record.nbytes or record.dtype.kind not in "biufc":
        raise FileError(f"{path}: an array of shape {record.shape} and type {record.dtype} is no image")
    try:
        json.dumps(record.recipe)
    except (TypeError, ValueError) as error:
        raise FileError(f"{path}: the recipe must be plain JSON data ({error})") from error
    names = record.channel_names if len(record.channel_names) == record.length("C") else ()
    extra = record.extra if compress is None else {**record.extra, "compressed": compress}
    record = replace(record, levels=(), channel_names=names, extra=extra, alpha=record.alpha and record.length("S") > 1)
    writer = BY_SUFFIX[suffix_of(path)].module(writing=True)
    writer.check(path, record)
    return writer, record


def scratch(path: Path, record: Record) -> View:
    """An array on disk, laid out so that the rows of a tile are contiguous whatever the record's axis order."""
    with path.open("wb") as file:
        file.truncate(record.nbytes)
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, record.nbytes)  # finds a full disk before the work, not after
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                    raise
    order = sorted(range(len(record.axes)), key=lambda i: "QTCZYXS".index(record.axes[i]))
    return View(WritableRaw(path, [record.shape[i] for i in order], record.dtype), inverse(order, len(order)))
