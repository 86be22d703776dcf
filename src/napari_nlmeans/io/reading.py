"""From a path to records."""

import errno
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from . import slices
from .errors import FileError, NoImageError, blaming
from .marks import marked
from .record import Record
from .rescale import narrow
from .suffixes import DICOM, READ_SUFFIXES, StrPath, identify, images_in

SMALL_BYTES = 128 * 2**20  # a file's images are loaded if together they are no larger
ABSURD_BYTES = 2**50  # a petabyte: only a damaged header claims more


def read(path: StrPath, *, lazy: bool = False) -> list[Record]:
    """Read a file or a dataset folder: one record for each series, position or well.

    Parameters
    ----------
    path : str or path-like
        An image file, a zarr, or a folder of DICOM files or of numbered slices.
    lazy : bool, optional
        Leave the pixels on disk, to be read as they are sliced. More than 128 MiB in all stays there in any case.

    Returns
    -------
    list of Record
        At least one. Values are in true units: a DICOM's or NIfTI's slope and intercept, and ImageJ's straight-line
        calibration, have been applied. Whole numbers keep an integer type.

    Raises
    ------
    FileError
        If the file is empty, truncated, damaged or no image, or its format needs a library that is missing. In a
        large file, damage inside compressed data shows only when that part is read. A deleted zarr chunk is no error,
        and reads as the fill value.
    OSError
        If the file is absent or cannot be opened.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> np.save("stack.npy", np.ones((5, 32, 48), np.uint16))
    >>> (record,) = nlm.io.read("stack.npy")
    >>> record.axes, record.shape
    ('QYX', (5, 32, 48))
    >>> (on_disk,) = nlm.io.read("stack.npy", lazy=True)
    >>> on_disk.array[0, :2, :3].tolist()
    [[1, 1, 1], [1, 1, 1]]
    """
    path = Path(path).absolute()
    with blaming(path):
        records = _open(path)
        if not records and path.is_dir():
            raise NoImageError(f"{path}: holds no image of its own. Name the files in its subfolders")
        if not records:
            raise NoImageError(f"{path}: holds no image")
        for record in records:
            _check_is_image(path, record)
        if not lazy and sum(record.nbytes for record in records) <= SMALL_BYTES:
            return [_load(record) for record in records]
        return records


def is_dataset(folder: StrPath) -> bool:
    """Whether a folder is one dataset (zarr, DICOM, or numbered slices of one shape) and not separate images."""
    folder = Path(folder).absolute()
    if not folder.is_dir():
        return False
    if identify(folder):
        return True
    files = images_in(folder)
    if any(kind and kind.stands_alone for kind in map(identify, files[:1])):
        return False
    is_dicom = bool(files) and all(identify(file) is DICOM for file in files)
    return is_dicom or slices.is_stack(files)


def _check_is_image(path: Path, record: Record) -> None:
    if not record.shape or min(record.shape) < 1:
        raise FileError(f"{path}: holds no pixels: its shape is {record.shape}")
    if record.dtype.kind not in "biufc":
        raise FileError(f"{path}: holds {record.dtype} values, not numbers")
    if record.nbytes > ABSURD_BYTES:
        raise FileError(f"{path}: its header claims an absurd size, {record.shape}")


def _open(path: Path) -> list[Record]:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if not path.is_dir() and path.stat().st_size == 0:
        raise FileError(f"{path}: the file is empty")
    if kind := identify(path):
        records = kind.module().read(path)
        return [marked(path, records[0])] if len(records) == 1 and kind is not DICOM else records
    if not path.is_dir():
        raise FileError(f"{path}: not a known image format. Readable: {' '.join(READ_SUFFIXES)}")
    files = images_in(path)
    # A DICOM export often comes with a preview picture.
    if dicom := [file for file in files if identify(file) is DICOM]:
        return DICOM.module().read_files(dicom)
    return slices.read(path, files) if files else []


def _load(record: Record) -> Record:
    array = np.asarray(record.array)
    if record.extra.get("rescaled"):
        array = narrow(array)
    return replace(record, array=array, levels=[np.asarray(level) for level in record.levels])
