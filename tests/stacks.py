"""Small noisy files for the tests of batches and the command line."""

from pathlib import Path

import numpy as np

from napari_nlmeans import io


def noisy(*lead, size=(40, 48), seed=0, dtype=np.uint16):
    """A step from 100 to 180, with Gaussian noise of sigma 10."""
    clean = np.broadcast_to(np.where(np.arange(size[1]) < size[1] // 2, 100.0, 180.0), (*lead, *size))
    return np.rint(clean + np.random.default_rng(seed).normal(0, 10, clean.shape)).astype(dtype)


def save(path, array, axes="", **metadata):
    io.write(path, io.Record(array, axes, **metadata), overwrite=True)
    return Path(path)


def pixels(path):
    (record,) = io.read(path)
    return np.asarray(record.array)


def names(folder):
    """Everything in a folder, hidden things too, but not the inside of a zarr."""
    found = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file() or path.suffix == ".zarr")
    return sorted(path.as_posix() for path in found if not any(part.endswith(".zarr") for part in path.parts[:-1]))
