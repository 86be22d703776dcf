"""Image files in and out. Every format gives and takes the same `Record`."""

from .errors import FileError, MissingLibraryError
from .reading import is_dataset, read
from .record import Record
from .suffixes import READ_SUFFIXES, WRITE_SUFFIXES, default_suffix, is_image, split_name
from .writing import can_hold, create, write

__all__ = [
    "READ_SUFFIXES",
    "WRITE_SUFFIXES",
    "FileError",
    "MissingLibraryError",
    "Record",
    "can_hold",
    "create",
    "default_suffix",
    "is_dataset",
    "is_image",
    "read",
    "split_name",
    "write",
]
