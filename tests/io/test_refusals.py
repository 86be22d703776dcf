"""Bad inputs, and outputs that must not appear."""

import errno
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_nlmeans import io

PIXELS = np.random.default_rng(2).integers(0, 255, (6, 64, 64), dtype="uint8")
STACK, PLANE = io.Record(PIXELS, "ZYX"), io.Record(PIXELS[0])


@pytest.mark.parametrize("suffix", [".tif", ".png", ".jpg", ".nii", ".nii.gz", ".mrc", ".npy", ".dcm", ".zarr.zip", ""])
@pytest.mark.parametrize("content", [b"", b"<html>not found</html>" * 100], ids=["empty", "text"])
def test_wrong_file(tmp_path, suffix, content):
    (tmp_path / f"bad{suffix}").write_bytes(content)
    with pytest.raises(io.FileError, match=f"bad{suffix}: "):
        io.read(tmp_path / f"bad{suffix}")


@pytest.mark.parametrize(
    "name", ["a.tif", "z.tif", "a.ome.tif", "pages.tif", "a.png", "a.nii", "a.nii.gz", "a.mrc", "a.npy"]
)
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_truncated(tmp_path, name, share, size):
    path = tmp_path / name
    if name == "pages.tif":
        first, *others = map(Image.fromarray, PIXELS)
        first.save(path, save_all=True, append_images=others)
    else:
        io.write(path, PLANE if name == "a.png" else STACK, compress=name == "z.tif")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(io.FileError, match=f"{name}: .*truncated"):
        io.read(path)


def test_absurd_sizes(tmp_path):
    for name, offset, patch in [
        ("a.png", 16, struct.pack(">2i", 10**6, 10**6)),
        ("a.mrc", 0, struct.pack("<3i", 10**9, 10**9, 10**9)),
        ("a.nii", 40, struct.pack("<4h", 3, 30000, 30000, 30000)),
    ]:
        io.write(tmp_path / name, PLANE)
        content = bytearray((tmp_path / name).read_bytes())
        content[offset : offset + len(patch)] = patch
        if name == "a.png":
            content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
        (tmp_path / name).write_bytes(content)
    for compression in (None, "zlib"):
        tifffile.imwrite(tmp_path / f"{compression}.tif", PIXELS[0], compression=compression, metadata=None)
        with tifffile.TiffFile(tmp_path / f"{compression}.tif", mode="r+") as tiff:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                tiff.pages.first.tags[tag].overwrite(10**6)
    zarr.create_array(tmp_path / "a.zarr", shape=(10**9, 10**9), chunks=(9, 9), dtype="u1")
    for path in tmp_path.iterdir():
        with pytest.raises(io.FileError, match=f"{path.name}: .*claims"):
            io.read(path)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], object))
    with pytest.raises(io.FileError, match="pickled"):
        io.read(tmp_path / "a.npy")


@pytest.mark.parametrize(("library", "name"), [("nibabel", "a.nii"), ("mrcfile", "a.mrc"), ("pydicom", "a.dcm")])
def test_missing_library(tmp_path, monkeypatch, library, name):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / name).write_bytes(bytes(2000))
    with pytest.raises(io.FileError, match=f"pip install {library}"):
        io.read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "like", "dtype"),
    [("a.png", STACK, "u1"), ("a.png", PLANE, "f4"), ("a.mrc", STACK, "f8"), ("a.jpg", PLANE, "u1")],
)
def test_refused_before_any_work(tmp_path, name, like, dtype):
    with pytest.raises(io.FileError, match=r"\.tif"), io.create(tmp_path / name, like, dtype):
        pytest.fail("entered")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.tif", "a.ome.zarr"])
def test_overwriting(tmp_path, name):
    path = tmp_path / name
    io.write(path, STACK)
    with pytest.raises(FileExistsError):
        io.write(path, PLANE)
    with pytest.raises(KeyboardInterrupt), io.create(path, PLANE, "u1", overwrite=True):
        raise KeyboardInterrupt
    assert io.read(path)[0].shape == STACK.shape
    io.write(path, PLANE, overwrite=True)
    assert io.read(path)[0].shape == PLANE.shape
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_other_folders_are_never_replaced(tmp_path, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "thesis.txt").touch()
    with pytest.raises(io.FileError, match="not a zarr"):
        io.write(tmp_path / name, PLANE, overwrite=True)
    assert (tmp_path / name / "thesis.txt").exists()


def test_a_live_run_is_left_alone(tmp_path):
    with io.create(tmp_path / "a.tif", STACK, "u1", overwrite=True) as out:
        io.write(tmp_path / "a.tif", PLANE)
        out[...] = PIXELS
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), PIXELS)


def run(code, folder):
    start = "import os, numpy\nfrom napari_nlmeans import io\nlike = io.Record(numpy.ones((9, 99, 99), 'f4'))\n"
    return subprocess.run([sys.executable, "-c", start + code], cwd=folder, capture_output=True, text=True)


def test_leftovers_of_a_killed_run_are_cleared(tmp_path):
    assert run("with io.create('a.tif', like, 'f4'): os._exit(9)", tmp_path).returncode == 9
    assert [path.name[0] for path in tmp_path.iterdir()] == ["."]
    io.write(tmp_path / "a.tif", PLANE)
    assert list(tmp_path.iterdir()) == [tmp_path / "a.tif"]


def test_a_kill_between_two_renames_loses_nothing(tmp_path):
    io.write(tmp_path / "a.zarr", STACK)
    code = "import pathlib\nreplace = pathlib.Path.replace\n"
    code += "pathlib.Path.replace = lambda a, b: os._exit(9) if a.name == 'a.zarr' else replace(a, b)\n"
    assert run(code + "io.write('a.zarr', like, overwrite=True)", tmp_path).returncode == 9
    with pytest.raises(FileExistsError):
        io.write(tmp_path / "a.zarr", PLANE)
    assert io.read(tmp_path / "a.zarr")[0].shape == STACK.shape


def test_no_room(tmp_path):
    pytest.importorskip("resource")
    code = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999))
try:
    with io.create("a.npy", like, "f4"):
        pass
except OSError as error:
    print(error.errno)
for name in "a.tif", "a.nii", "a.mrc", "a.npy":
    try:
        io.write(name, like)
    except OSError:
        print(name)
"""
    assert run(code, tmp_path).stdout.split() == [str(errno.EFBIG), "a.tif", "a.nii", "a.mrc", "a.npy"]
    assert not list(tmp_path.iterdir())
