"""Compressed files are decoded a few times at most, and a lazy image never gives another file's pixels."""

import gzip
import pickle

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.core.arrays import chunk_cache
from napari_nlmeans.core.arrays.chunk_cache import ChunkCache
from napari_nlmeans.io import arrays

VALUES = np.random.default_rng(0).integers(400, 600, (6, 200, 160), np.uint16)


class Counting:
    shape, dtype = VALUES.shape, VALUES.dtype

    def __init__(self):
        self.reads = 0

    def __getitem__(self, box):
        self.reads += 1
        return VALUES[box]


@pytest.mark.parametrize("room", [10**9, 2 * 4 * 128 * 160 * 2])
def test_the_cache_gives_every_box_and_decodes_a_chunk_once_while_there_is_room(monkeypatch, room):
    monkeypatch.setattr(chunk_cache, "_MOST_BYTES", room)
    source, rng = Counting(), np.random.default_rng(1)
    cache = ChunkCache(source, (4, 128, 160))
    for _ in range(60):
        box = tuple(slice(*sorted(rng.choice(n, 2, replace=False)), int(rng.integers(1, 4))) for n in VALUES.shape)
        assert_array_equal(cache[box], VALUES[box])
    assert (source.reads == 4) == (room == 10**9)


def test_a_whole_job_on_one_large_chunk_decodes_it_a_few_times(tmp_path, monkeypatch):
    monkeypatch.setattr(chunk_cache, "LARGE_CHUNK", 1000)
    stored = zarr.create_array(tmp_path / "a.zarr", data=VALUES, chunks=VALUES.shape)
    reads, read = [], zarr.Array.__getitem__
    monkeypatch.setattr(zarr.Array, "__getitem__", lambda array, box: reads.append(box) or read(array, box))
    assert_array_equal(nlm.denoise(stored, "nlm", axes="ZYX"), nlm.denoise(VALUES, "nlm", axes="ZYX"))
    assert 0 < len(reads) <= 4


def test_planes_that_outgrow_the_memory_are_decoded_twice_at_most(monkeypatch):
    monkeypatch.setattr(arrays, "CACHE_BYTES", 1)
    decoded = []
    loaders = [lambda index=index: decoded.append(index) or VALUES[index] for index in range(len(VALUES))]
    planes = arrays.Planes((6,), VALUES.shape[1:], VALUES.dtype, loaders)
    for row in range(5):
        assert_array_equal(planes[:, row], VALUES[:, row])
    assert len(decoded) == 2 * len(VALUES)


def test_a_gzipped_nifti_is_decoded_once(tmp_path, monkeypatch):
    nibabel = pytest.importorskip("nibabel")
    nibabel.save(nibabel.Nifti1Image(VALUES.T, np.eye(4)), tmp_path / "a.nii.gz")
    (record,) = io.read(tmp_path / "a.nii.gz", lazy=True)
    opened, open_gzip = [], gzip.open
    monkeypatch.setattr(gzip, "open", lambda *arguments: opened.append(1) or open_gzip(*arguments))
    for row in (150, 3, 90):
        assert_array_equal(record.array[5:9, row], VALUES.T[5:9, row])
    assert len(opened) == 1
    assert_array_equal(pickle.loads(pickle.dumps(record.array)), VALUES.T)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_lazy_image_gives_its_own_pixels_or_says_that_its_file_changed(tmp_path, compression, in_place):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, VALUES, compression=compression)
    (record,) = io.read(path, lazy=True)
    if in_place:
        tifffile.imwrite(path, VALUES[:, ::-1] + 1000, compression=compression, description="another")
    else:
        io.write(path, io.Record(VALUES + 1000, "ZYX"), overwrite=True)
    try:
        assert_array_equal(record.array[1], VALUES[1])
    except io.FileError as error:
        assert "has changed since it was opened" in str(error)
