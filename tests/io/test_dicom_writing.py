import shutil
import subprocess
from dataclasses import replace

import dicoms
import numpy as np
import pytest
from dicoms import pydicom
from numpy.testing import assert_allclose, assert_array_equal

from napari_nlmeans import io
from napari_nlmeans.batch import run_batch

STORED = np.random.default_rng(0).normal(1064, 9, (3, 48, 40)).astype("u2")


@pytest.fixture
def ct(tmp_path):
    return dicoms.series(tmp_path / "ct", STORED, **dicoms.CT)


def denoise(source, output, **more):
    (outcome,) = run_batch(source, output, "gaussian", threads=1, **more).outcomes
    return outcome


def true_values(folder):
    return np.stack([pydicom.pixels.apply_modality_lut(data.pixel_array, data) for data in dicoms.files_in(folder)])


def test_a_series_is_derived_in_the_same_study(ct, tmp_path):
    assert denoise(ct, tmp_path / "out.dcm").status == "done"
    assert denoise(ct, tmp_path / "default").output.suffix == ".tif"
    assert_array_equal(true_values(tmp_path / "out.dcm"), io.read(tmp_path / "default/ct.tif")[0].array)
    results = dicoms.files_in(tmp_path / "out.dcm")
    for old, new in zip(dicoms.files_in(ct), results, strict=True):
        for key in ("StudyInstanceUID", "FrameOfReferenceUID", "PatientName", "ImagePositionPatient", "PixelSpacing"):
            assert new[key] == old[key]
        assert new.SeriesInstanceUID == results[0].SeriesInstanceUID != old.SeriesInstanceUID
        assert new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID != old.SOPInstanceUID
        assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
        assert (new.SeriesDescription, new.ImageType) == ("Head denoised", ["DERIVED", "SECONDARY", "AXIAL"])
    assert io.read(tmp_path / "out.dcm")[0].recipe


def test_only_our_own_whole_series_is_done_or_replaced(ct, tmp_path):
    out = tmp_path / "out.dcm"
    assert [denoise(ct, out).status for _ in range(2)] == ["done", "skipped"]
    (out / "slice_00003.dcm").unlink()
    assert denoise(ct, out).status == "failed"
    assert denoise(ct, out, overwrite=True).status == "done"
    shutil.copy(ct / "0.dcm", out / "slice_00004.dcm")
    with pytest.raises(io.FileError, match="not replaced"):
        io.write(out, io.read(ct)[0], overwrite=True)
    with pytest.raises(io.FileError, match="never replaced"):
        io.write(ct / "0.dcm", io.read(ct / "0.dcm")[0], overwrite=True)


@pytest.mark.parametrize(("factor", "tolerance"), [(1, 0.5), (-100, 0.5), (1e4, 15)])
def test_values_beyond_the_source_s_range_stay_true(ct, tmp_path, factor, tolerance):
    (record,) = io.read(ct)
    values = (record.array + 0.3) * factor
    io.write(tmp_path / "out.dcm", replace(record, array=values))
    assert_allclose(true_values(tmp_path / "out.dcm"), values, atol=tolerance)


@pytest.mark.parametrize(
    ("stored", "fields", "tolerance"),
    [
        (STORED, dicoms.CT, 1 / 64),
        (STORED % 2, {"Modality": "MR"}, 1e-4),
        ((STORED % 200).astype("u1"), {"Modality": "MR"}, 1 / 256),
        (STORED, {"Modality": "NM", "RescaleSlope": 1.5, "RescaleIntercept": 0}, 1 / 32),
    ],
)
def test_fractions_get_a_finer_slope(tmp_path, stored, fields, tolerance):
    (record,) = io.read(dicoms.series(tmp_path / "in", stored, **fields))
    values = record.array + np.random.default_rng(1).uniform(0, 0.5, stored.shape)
    assert io.can_hold(tmp_path / "out.dcm", record, "float32")
    io.write(tmp_path / "out.dcm", replace(record, array=values))
    assert_allclose(true_values(tmp_path / "out.dcm"), values, rtol=0, atol=tolerance)


def test_fractions_in_enhanced_files_and_doses(tmp_path):
    dicoms.enhanced(tmp_path / "a.dcm", [(0, z, "MAGNITUDE") for z in range(3)])
    dicoms.write(tmp_path / "b.dcm", STORED, Modality="RTDOSE", DoseGridScaling=0.5)
    for name in ("a.dcm", "b.dcm"):
        (record,) = io.read(tmp_path / name)
        io.write(tmp_path / f"new_{name}", replace(record, array=record.array + 0.125))
        assert_array_equal(io.read(tmp_path / f"new_{name}")[0].array, record.array + 0.125)
    assert "RescaleSlope" not in pydicom.dcmread(tmp_path / "new_b.dcm")


def test_philips_other_scales_follow_the_slope(tmp_path):
    mapping = dicoms.item(RealWorldValueSlope=1.5, RealWorldValueIntercept=0.0)
    fields = {"Manufacturer": "Philips", "RescaleSlope": 1.5, "RealWorldValueMappingSequence": [mapping]}
    private = [(0x20050010, "LO", "Philips MR Imaging DD 001"), (0x2005100E, "FL", 0.25)]
    (record,) = io.read(dicoms.write(tmp_path / "a.dcm", STORED[0], private, **fields))
    io.write(tmp_path / "b.dcm", replace(record, array=record.array + 0.375))
    data = pydicom.dcmread(tmp_path / "b.dcm")
    assert_allclose(data.pixel_array / data[0x2005100E].value, (STORED[0] + 0.25) / 0.25)
    assert_allclose(data.pixel_array * data.RealWorldValueMappingSequence[0].RealWorldValueSlope, record.array + 0.375)


def test_fractions_that_cannot_be_kept(tmp_path):
    (record,) = io.read(dicoms.write(tmp_path / "a.dcm", STORED[0], Modality="DX"))
    assert [io.can_hold(tmp_path / "b.dcm", record, dtype) for dtype in ("uint16", "float32")] == [True, False]
    with pytest.raises(io.FileError, match=r"b\.dcm: .*whole numbers"):
        io.write(tmp_path / "b.dcm", replace(record, array=record.array + 0.5))
    (record,) = io.read(dicoms.write(tmp_path / "c.dcm", STORED[0], Modality="MR"))
    with pytest.warns(UserWarning, match="span all 16 bits"):
        io.write(tmp_path / "d.dcm", replace(record, array=record.array + 60000.25))


def test_a_radiograph_stays_white_at_zero_and_within_its_bits(tmp_path):
    fields = {"Modality": "DX", "PhotometricInterpretation": "MONOCHROME1"}
    (record,) = io.read(dicoms.write(tmp_path / "a.dcm", STORED[0], **fields))
    assert record.inverted
    with pytest.warns(UserWarning, match="clipped"):
        io.write(tmp_path / "b.dcm", replace(record, array=record.array - 1064.0))
    assert pydicom.dcmread(tmp_path / "b.dcm").PhotometricInterpretation == "MONOCHROME1"


def test_an_enhanced_file_keeps_its_own_frames_in_their_order(tmp_path):
    frames = [(0, z, component) for z in (2, 0, 1) for component in ("MAGNITUDE", "PHASE")]
    _, phase = io.read(dicoms.enhanced(tmp_path / "a.dcm", frames))
    io.write(tmp_path / "b.dcm", phase)
    data = pydicom.dcmread(tmp_path / "b.dcm")
    assert data.pixel_array[:, 0, 0].tolist() == [2, 0, 1]
    sources = [group.DerivationImageSequence[0].SourceImageSequence[0] for group in data[0x52009230]]
    assert [source.ReferencedFrameNumber for source in sources] == [2, 4, 6]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"extra": {}}, "read from DICOM"),
        ({"array": STORED[:2]}, "geometry"),
        ({"spacing": (1, 1, 1)}, "pixel size"),
        ({"array": STORED * np.nan}, "NaN"),
    ],
)
def test_refusals_leave_nothing(ct, tmp_path, change, cause):
    with pytest.raises(io.FileError, match=rf"out\.dcm: .*{cause}"):
        io.write(tmp_path / "out.dcm", replace(io.read(ct)[0], **change))
    assert list(tmp_path.iterdir()) == [ct]


def test_a_layer_is_saved(ct, tmp_path):
    from napari_nlmeans.plugin.layers import files

    ((data, state, kind),) = files.read(str(ct))
    files.write(str(tmp_path / "out.dcm"), [(data + 1.0, state, kind)])
    assert_array_equal(true_values(tmp_path / "out.dcm"), STORED - 1023.0)


def errors(path):
    if not shutil.which("dciodvfy"):
        pytest.skip("needs dciodvfy, from dicom3tools")
    report = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace", check=False)
    return {line for line in report.stderr.splitlines() if line.startswith("Error")}


def test_dciodvfy_finds_no_error(ct, tmp_path):
    denoise(ct, tmp_path, suffix=".dcm")
    assert errors(tmp_path / "ct.dcm/slice_00001.dcm") == set()
    denoise(ct, tmp_path / "fine.dcm", dtype="float32")
    assert errors(tmp_path / "fine.dcm/slice_00001.dcm") == set()


@pytest.mark.parametrize("name", ["medical/693_UNCR", "medical/US1_UNCR", "formats/dicom_multiframe/emri_small"])
def test_dciodvfy_finds_no_new_error_in_public_files(data, tmp_path, name):
    io.write(tmp_path / "out.dcm", io.read(data / f"{name}.dcm")[0])
    assert errors(tmp_path / "out.dcm") <= errors(data / f"{name}.dcm")
