"""What files say they hold: parts of a complex image, diffusion series and labels; and what formats can hold."""

import json
import os
from dataclasses import replace

import dicoms
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_nlmeans import io

nibabel = pytest.importorskip("nibabel")

SERIES = np.random.default_rng(0).integers(0, 900, (8, 9, 2, 3)).astype("u2")
M, P, R, I = "magnitude", "phase", "real", "imaginary"  # noqa: E741


def scan(path, **sidecar):
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(SERIES, np.eye(4)), path)
    if sidecar:
        path.with_name(io.split_name(path)[0] + ".json").write_text(json.dumps(sidecar))
    return path


@pytest.mark.parametrize(
    "images",
    [
        [{"gre_e1": M, "gre_e1_ph": P}, {"gre_e2": M, "gre_e2_ph": P}, {"alone_ph": P}],
        [{"a_real": R, "a_imaginary": I, "a": M}, {"cine_t50": M, "cine_ph_t50": P}],
        [{"sub-1_part-mag_T2starw": M, "sub-1_part-phase_T2starw": P}, {"sub-1_run-2_part-phase_T2starw": P}],
        [{"sub-1_part-real_dwi": R, "sub-1_part-imag_dwi": I}, {"sub-2_dwi": M, "sub-2_part-phase_dwi": P}],
        [{"sub-1_task-a_bold": M, "sub-1_task-a_phase": P}],
        [{"sub-1_magnitude1": M, "sub-1_phase1": P}, {"sub-1_magnitude2": M}, {"sub-1_phasediff": P}],
        [{"mag": M, "phase": P}, {"qsm_magnitude": M, "qsm_phase": P}],
    ],
)
def test_partners_by_their_names(tmp_path, images):
    paths = {name: scan(tmp_path / f"{name}.nii") for image in images for name in image}
    found = {}
    for name, path in paths.items():
        (record,) = io.read(path)
        found.setdefault(record.pair_key, {})[name] = record.part
    assert list(found.values()) == images


@pytest.mark.parametrize("name", ["t1.nii", "venous_phase.nii", "sub-1_venous_phase.nii", "a_real.nii", "cell_ph.tif"])
def test_other_names_mark_nothing(tmp_path, name):
    for each in (name, "cell.tif"):
        io.write(tmp_path / each, io.Record(SERIES, "XYZT"))
    (record,) = io.read(tmp_path / name)
    assert (record.part, record.pair_key, record.diffusion, record.labels) == (None, None, False, False)


def test_partners_in_two_series_by_their_sidecars(tmp_path):
    def read(name, kind, time, echo):
        sidecar = {"ImageType": ["ORIGINAL", "PRIMARY", kind, "ND"], "AcquisitionTime": time, "EchoTime": echo}
        return io.read(scan(tmp_path / f"{name}.nii.gz", **sidecar))[0]

    magnitude, phase = read("gre_5_e1", "M", "10:00:01.25", 0.01), read("gre_6_e1_ph", "P", "10:00:01.26", 0.01)
    others = read("gre_5_e2", "M", "10:00:01.25", 0.02), read("gre_7_e1", "M", "10:09:00.00", 0.01)
    assert (magnitude.part, phase.part, magnitude.pair_key) == (M, P, phase.pair_key)
    assert phase.pair_key not in [other.pair_key for other in others]
    assert read("named_freely", "P", "11:00:00", 0.01).part == P


@pytest.mark.parametrize(
    "marks",
    [
        [{"ImageType": ["ORIGINAL", "PRIMARY", k, "ND"], "SeriesInstanceUID": f"1.2.{ord(k)}"} for k in "MPRI"],
        [{"ImageType": ["ORIGINAL", "PRIMARY", a, b, "FFE"]} for a, b in (("M_FFE", "M"), ("PHASE MAP", "P"))],
        [
            {"Manufacturer": "GE MEDICAL SYSTEMS", "private": [(0x0043102F, "SS", n)], "implicit": True}
            for n in range(4)
        ],
    ],
    ids=["Siemens", "Philips", "GE"],
)
def test_partners_in_dicom(tmp_path, marks):
    for number, fields in enumerate(marks):
        dicoms.series(tmp_path / "a", SERIES.T[0], prefix=f"{number}_", AcquisitionTime="100001", **fields)
    records = io.read(tmp_path / "a")
    assert [record.part for record in records] == [M, P, R, I][: len(marks)]
    assert len({record.pair_key for record in records}) == 1
    (later,) = io.read(dicoms.series(tmp_path / "b", SERIES.T[0], AcquisitionTime="100901", **marks[0]))
    assert later.pair_key != records[0].pair_key
    assert io.read(dicoms.series(tmp_path / "c", SERIES.T[0], Modality="CT", **marks[1]))[0].part is None


@pytest.mark.parametrize(
    ("image", "table", "text", "expected"),
    [
        ("a.nii.gz", "a.bval", "0 1000 1000\n", True),
        ("a_ph.nii", "a.bval", "0\r\n1e3\r\n995.5", True),
        ("data.nii", "bvals", "0 1000 1000", True),
        ("sub-1/dwi/sub-1_acq-a_dwi.nii", "acq-a_dwi.bval", "0 1000 1000", True),
        ("sub-1/dwi/sub-1_acq-a_dwi.nii", "acq-b_dwi.bval", "0 1000 1000", False),
        ("a.nii", "b.bval", "0 1000 1000", False),
        ("a.nii", "a.bval", "0 0 0", False),
        ("a.nii", "a.bval", "0 1000", False),
    ],
)
def test_b_values(tmp_path, image, table, text, expected):
    (tmp_path / table).write_text(text)
    assert io.read(scan(tmp_path / image))[0].diffusion == expected


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("highest", [0, 1000])
@pytest.mark.parametrize(
    ("maker", "element"),
    [
        ("Canon", lambda b: (0x00189087, "FD", b)),
        ("SIEMENS", lambda b: (0x0019100C, "IS", b)),
        ("GE MEDICAL SYSTEMS", lambda b: (0x00431039, "IS", [10**9 + b, 8, 0, 0])),
        ("Philips", lambda b: (0x20011003, "FL", b)),
        ("UIH", lambda b: (0x00651009, "FD", b)),
    ],
)
def test_diffusion_in_dicom(tmp_path, maker, element, highest, implicit):
    for t, b in enumerate((0, highest)):
        fields = {"Manufacturer": maker, "ScanningSequence": "EP", "AcquisitionNumber": t, "implicit": implicit}
        dicoms.series(tmp_path, SERIES.T[t], prefix=f"{t}_", private=[element(b)], **fields)
    assert io.read(tmp_path)[0].diffusion == bool(highest)
    assert not io.read(tmp_path / "1_0.dcm")[0].diffusion


def test_labels(tmp_path):
    assert io.read(dicoms.write(tmp_path / "a.dcm", SERIES.T[0, 0], Modality="SEG"))[0].labels
    image = nibabel.Nifti1Image(SERIES, np.eye(4))
    image.header.set_intent("label")
    nibabel.save(image, tmp_path / "a.nii")
    assert io.read(tmp_path / "a.nii")[0].labels
    for name in ("a.zarr", "a.zarr/labels/cells.zarr", "b.zarr"):
        io.write(tmp_path / name, io.Record(SERIES.T[0], "ZYX"))
    zarr.open_group(tmp_path / "a.zarr/labels").attrs["ome"] = {"labels": ["cells.zarr"]}
    alone = zarr.open_group(tmp_path / "b.zarr")
    alone.attrs["ome"] = {**alone.attrs["ome"], "image-label": {}}
    names = ("a.zarr", "a.zarr/labels", "a.zarr/labels/cells.zarr", "b.zarr")
    assert [record.labels for name in names for record in io.read(tmp_path / name)] == [False, True, True, True]


@pytest.mark.parametrize("suffix", [".tif", ".nii", ".ome.zarr"])
def test_a_copy_keeps_the_marks(tmp_path, suffix):
    io.write(tmp_path / f"a{suffix}", io.Record(SERIES, "XYZT", part=P, diffusion=True, labels=True))
    (record,) = io.read(tmp_path / f"a{suffix}")
    assert (record.part, record.diffusion, record.labels) == (P, True, True)


@pytest.mark.parametrize("suffix", io.WRITE_SUFFIXES)
@pytest.mark.parametrize("dtype", ["float32", "complex64", "complex128"])
def test_a_format_keeps_the_values_or_says_that_it_cannot(tmp_path, suffix, dtype):
    (like,) = io.read(dicoms.write(tmp_path / "source.dcm", SERIES.T[0, 0], Modality="MR"))
    values = (like.array / 8 * (1 if dtype == "float32" else 1 - 2j)).astype(dtype)
    path = tmp_path / f"a{suffix}"
    is_mrc = suffix in (".mrc", ".map", ".rec", ".st", ".mrcs", ".ali")
    is_dicom = suffix in (".dcm", ".dicom", ".ima")
    cannot = suffix == ".png" or (is_dicom and dtype != "float32") or (is_mrc and dtype == "complex128")
    assert io.can_hold(path, like, dtype) != cannot
    if cannot:
        with pytest.raises(io.FileError, match=rf"{dtype}.*\.tif"):
            io.write(path, replace(like, array=values))
    else:
        with io.create(path, like, dtype) as out:
            out[...] = values
        assert_array_equal(io.read(path)[0].array, values, strict=True)


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".nii.gz", ".mrc", ".npy", ".png", ".dcm"])
def test_odd_paths(tmp_path, suffix):
    (record,) = io.read(dicoms.write(tmp_path / "source.dcm", SERIES.T[0, 0]))
    path = tmp_path / ("run[2] #1 50%" if os.name == "nt" else "run::2 [a]? #1 50%") / f"~a@12{suffix}"
    io.write(path, record)
    assert_array_equal(io.read(path)[0].array, record.array)
