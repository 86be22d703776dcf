"""NRRD's skips, and its geometry as ITK reads it."""

import bz2
import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_nlmeans import io

nrrd, nibabel = map(pytest.importorskip, ("nrrd", "nibabel"))

VALUES = np.random.default_rng(0).integers(0, 900, (3, 4, 10, 12)).astype("<i2")


def written(folder, values, header):
    nrrd.write(str(folder / "a.nrrd"), values, dict(header), index_order="C")
    return io.read(folder / "a.nrrd")[0]


@pytest.mark.parametrize("skip", [0, 7, -1])
@pytest.mark.parametrize(("encoding", "pack"), [("raw", bytes), ("gzip", gzip.compress), ("bzip2", bz2.compress)])
def test_skips(tmp_path, size, encoding, pack, skip):
    header = f"NRRD0005\ntype: short\ndimension: 4\nsizes: 12 10 4 3\nendian: little\nencoding: {encoding}\n"
    header += f"line skip: 1\nbyte skip: {skip}\n\na line\n"
    (tmp_path / "a.nrrd").write_bytes(header.encode() + pack(b"x" * (7 if skip else 0) + VALUES.tobytes()))
    assert_array_equal(io.read(tmp_path / "a.nrrd")[0].array, VALUES)


TURNED = [[0, 0.5, 0, 0], [0, 0, 0.7, 0], [3, 0, 0, 0], [0, 0, 0, 2]]


@pytest.mark.parametrize(
    ("values", "header", "rows"),
    [
        (
            VALUES[0, 0],
            {"space dimension": 2, "space directions": [[0.5, 0], [0, 0.7]], "space origin": [10, 20]},
            [[-0.5, 0, 0, -10], [0, -0.7, 0, -20], [0, 0, 1, 0]],
        ),
        (
            VALUES[0, 0],
            {"space": "RAS", "space directions": [[0.5, 0, 0], [0, 0, 0.7]], "space origin": [10, 20, 30]},
            [[0.5, 0, 0, 10], [0, 0, -1, 20], [0, 0.7, 0, 30]],
        ),
        (
            VALUES[0],
            {"spacings": [0.5, 0.7, 3], "axis mins": [10, 20, 30]},
            [[-0.5, 0, 0, -10.25], [0, -0.7, 0, -20.35], [0, 0, 3, 31.5]],
        ),
        (
            VALUES,
            {"space dimension": 4, "space directions": TURNED, "space origin": [10, 20, 30, 0]},
            [[0, 0, -3, -10], [-0.5, 0, 0, -20], [0, 0.7, 0, 30]],
        ),
        (
            VALUES,
            {"space": "right-anterior-superior-time", "space directions": TURNED, "space origin": [10, 20, 30, 0]},
            [[0, 0, 3, 10], [0.5, 0, 0, 20], [0, 0.7, 0, 30]],
        ),
    ],
)
def test_geometry_reaches_a_nifti(tmp_path, values, header, rows):
    io.write(tmp_path / "a.nii", written(tmp_path, values, header))
    image = nibabel.load(tmp_path / "a.nii")
    assert_array_equal(image.dataobj, values.T)
    assert_allclose(image.affine[:3], rows, atol=1e-6)
    assert image.header.get_zooms()[3:] == (2,) * (values.ndim == 4)


def test_complex_values(tmp_path):
    parts = np.stack([VALUES[0], VALUES[1]], -1).astype("f4")
    record = written(tmp_path, parts, {"kinds": ["complex", "domain", "domain", "domain"]})
    assert (record.axes, record.dtype) == ("ZYX", np.complex64)
    assert_array_equal(record.array, VALUES[0] + 1j * VALUES[1])


def test_segmentations_and_diffusion(tmp_path):
    plain = written(tmp_path, VALUES, {"kinds": ["domain"] * 3 + ["list"]})
    assert (plain.labels, plain.diffusion) == (False, False)
    assert written(tmp_path, VALUES[0], {"Segment0_ID": "liver"}).labels
    assert written(tmp_path, VALUES, {"kinds": ["domain"] * 3 + ["list"], "modality": "DWMRI"}).diffusion
