"""DICOM as scanners and archives really write it."""

import sys
from pathlib import Path

import dicoms
import numpy as np
import pytest
from dicoms import item, pydicom
from numpy.testing import assert_allclose, assert_array_equal

from napari_nlmeans import io
from napari_nlmeans.io.errors import NoImageError

VOLUME = np.random.default_rng(0).integers(0, 4000, (5, 16, 12)).astype("u2")
UID = pydicom.uid


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("1.3.46.670589.11.0.0.12.2", {"Rows": 16, "Columns": 12}),
        (UID.RawDataStorage, {"Rows": 16, "Columns": 12, "BitsAllocated": 16}),
        (UID.MRSpectroscopyStorage, {"Rows": 1, "Columns": 1}),
        (UID.GrayscaleSoftcopyPresentationStateStorage, {}),
        (UID.SecondaryCaptureImageStorage, {"PerformedProcedureStepID": "1"}),
    ],
)
def test_side_files_are_passed_over(tmp_path, kind, fields):
    data = item(SOPClassUID=kind, SOPInstanceUID="1.2.3", **fields)
    data.save_as(tmp_path / "XX_0001", implicit_vr=True, enforce_file_format=True)
    with pytest.raises(NoImageError):
        io.read(tmp_path)
    assert_array_equal(io.read(dicoms.series(tmp_path, VOLUME))[0].array, VOLUME)


@pytest.mark.parametrize("cut_at", [b"\xe0\x7f\x10\x00", b"\x28\x00\x10\x00"], ids=["pixels", "rows"])
def test_a_slice_that_was_cut_off_is_no_side_file(tmp_path, cut_at):
    last = dicoms.series(tmp_path, VOLUME) / "4.dcm"
    last.write_bytes(last.read_bytes().partition(cut_at)[0])
    with pytest.raises(io.FileError, match=r"4\.dcm: truncated"):
        io.read(tmp_path)


def compressed(path, frames, syntax, encode, **fields):
    data = item(SOPClassUID=UID.CTImageStorage)
    data.set_pixel_data(frames.squeeze(), "RGB" if frames.ndim == 4 else "MONOCHROME2", 8 * frames.itemsize)
    data.update(fields)
    data.file_meta.TransferSyntaxUID = syntax
    data.PixelData = pydicom.encaps.encapsulate([bytes(encode(frame)) for frame in frames])
    data["PixelData"].VR, data["PixelData"].is_undefined_length = "OB", True
    data.save_as(path, enforce_file_format=True)
    return path


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize(
    "syntax", [UID.JPEGLossless, UID.JPEGLosslessSV1, UID.JPEGLSLossless], ids=lambda uid: uid[-2:]
)
@pytest.mark.parametrize(("dtype", "bits"), [("u2", 12), ("i2", 12), ("i2", 16), ("u1", 8)])
def test_lossless_jpeg(tmp_path, syntax, dtype, bits, count):
    codecs = pytest.importorskip("imagecodecs")
    frames = (VOLUME[:count].astype(int) - 2000 * (dtype == "i2")).astype(dtype)

    def encode(frame):
        stored = frame.view(f"u{frame.itemsize}") & (2**bits - 1)
        if syntax == UID.JPEGLSLossless:
            return codecs.jpegls_encode(frame.view(stored.dtype))
        return codecs.jpeg8_encode(stored, lossless=True, bitspersample=bits)

    path = compressed(tmp_path / "a.dcm", frames, syntax, encode, BitsStored=bits, HighBit=bits - 1)
    assert_array_equal(io.read(path)[0].array, frames.squeeze(), strict=True)


@pytest.mark.parametrize(
    ("packed", "plain", "tolerance"),
    [
        ("SC_rgb_jpeg_gdcm", "SC_rgb_rle", 0),
        ("SC_rgb_jls_lossy_line", "SC_rgb_rle", 2),
        ("SC_rgb_jls_lossy_sample", "SC_rgb_rle", 2),
        ("MR_small_jpeg_ls_lossless", "MR_small", 0),
    ],
)
def test_other_programs_jpeg(packed, plain, tolerance):
    pytest.importorskip("imagecodecs")
    folder = Path(pydicom.__file__).parent / "data/test_files"
    truth = pydicom.dcmread(folder / f"{plain}.dcm").pixel_array
    assert_allclose(io.read(folder / f"{packed}.dcm")[0].array.astype(int), truth, atol=tolerance)


def test_the_missing_decoder_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(io.MissingLibraryError, match="pip install imagecodecs"):
        io.read(compressed(tmp_path / "a.dcm", VOLUME[:1], UID.JPEGLossless, lambda _: b"\xff\xd8\xff\xd9"))


@pytest.mark.parametrize(
    ("sequence", "seconds", "step"),
    [
        ("EP", [0, 12], 3000),  # the first stamp is from before the reference scans
        ("EP", [0, 12, 15, 18], 3000),
        ("EP", [0, 3, 6, 12, 15], 3000),
        ("EP", [0, 9, 18, 27], 9000),  # with pauses between the volumes
        ("SE", [0, 40], 40_000),
        ("SE", [0, 10, 50], None),
    ],
)
def test_the_time_step(tmp_path, sequence, seconds, step):
    for t, second in enumerate(seconds):
        fields = {"ScanningSequence": sequence, "RepetitionTime": 3000, "AcquisitionTime": f"1000{second:02}"}
        dicoms.series(tmp_path, VOLUME[:2], prefix=f"{t}_", AcquisitionNumber=t, **fields)
    (record,) = io.read(tmp_path)
    assert (record.spacing[0], record.times) == (step, tuple(seconds))


@pytest.mark.parametrize("implicit", [False, True])
def test_a_united_imaging_mosaic(tmp_path, implicit):
    picture = np.concatenate([VOLUME, 0 * VOLUME[:1]]).reshape(2, 3, 16, 12).swapaxes(1, 2).reshape(32, 36)
    slices = [item(ImagePositionPatient=[1, 2, 20 - 4 * z]) for z in range(5)]
    private = [(0x00650010, "LO", "Image Private Header"), (0x00651050, "DS", 5), (0x00651051, "SQ", slices)]
    fields = {"Manufacturer": "UIH", "ImageOrientationPatient": dicoms.AXIAL}
    (record,) = io.read(dicoms.write(tmp_path / "a.dcm", picture, private, implicit, **fields))
    assert_array_equal(record.array, VOLUME[::-1])
    assert_allclose(record.affine[:3, 2:], [[0, -1], [0, -2], [4, 4]])
    io.write(tmp_path / "b.dcm", record)
    assert_array_equal(pydicom.dcmread(tmp_path / "b.dcm").pixel_array, picture)
