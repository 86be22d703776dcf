"""Each format against its own library."""

import shutil

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from napari_nlmeans import io

VOLUME = np.random.default_rng(1).integers(0, 4000, (5, 2, 20, 33), dtype="uint16")
UM = "micrometer"
CELLS = io.Record(VOLUME, "ZCYX", (0.5, None, 0.2, 0.1), (UM, None, UM, UM), channel_names=("a", "β"))


def test_imagej(tmp_path, size):
    meta = {"axes": "ZCYX", "spacing": 0.5, "unit": "\\u00B5m", "Labels": ["a", "β"] * 5}
    tifffile.imwrite(tmp_path / "a.TIF", VOLUME, imagej=True, byteorder=">", resolution=(10, 5), metadata=meta)
    (found,) = io.read(tmp_path / "a.TIF")
    assert_array_equal(found.array, VOLUME)
    assert (found.axes, found.spacing, found.units) == (CELLS.axes, CELLS.spacing, CELLS.units)
    assert found.channel_names == ("a", "β")


def test_tiff_as_others_see_it(tmp_path):
    io.write(tmp_path / "a.tif", CELLS)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert_array_equal(tiff.asarray(), VOLUME)
        assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata["unit"]) == (0.5, "micron")
        assert tiff.pages.first.resolution == (10, 5)
    io.write(tmp_path / "a.ome.tif", CELLS, compress=True)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        assert_array_equal(tiff.asarray(), VOLUME)
        assert tiff.pages.first.compression == tifffile.COMPRESSION.ADOBE_DEFLATE
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeY"], pixels["Channel"][1]["Name"]) == (0.2, "β")


def test_large_tiff_is_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_nlmeans.io.formats.tiff.writer.CLASSIC_BYTES", 100)
    io.write(tmp_path / "a.tif", CELLS)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.is_bigtiff and tiff.is_ome


def test_ome_positions_and_levels(tmp_path, size):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif", bigtiff=True) as tiff:
        for i in range(2):
            meta = {"axes": "ZCYX", "Name": f"p{i}", "PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm"}
            tiff.write(VOLUME + i, metadata=meta, compression="zlib", tile=(16, 16), subifds=1)
            tiff.write(VOLUME[..., ::2, ::2], subfiletype=1, compression="zlib")
    first, second = io.read(tmp_path / "a.ome.tif")
    assert (first.name, second.name, second.spacing[-1], second.units[-1]) == ("p0", "p1", 65, "nanometer")
    assert_array_equal(second.array[3, :, 4:19], VOLUME[3, :, 4:19] + 1)
    assert_array_equal(second.levels[0], VOLUME[..., ::2, ::2])


def test_palettes(tmp_path, size):
    image = Image.fromarray(np.random.default_rng(0).integers(0, 255, (9, 8, 3), dtype="u1")).quantize(16)
    for name in ("a.png", "a.tif"):
        image.save(tmp_path / name)
        assert_array_equal(io.read(tmp_path / name)[0].array, np.asarray(image.convert("RGB")))
    image.save(tmp_path / "b.png", transparency=3)
    (found,) = io.read(tmp_path / "b.png")
    assert found.alpha
    assert_array_equal(found.array[..., 3] == 0, np.asarray(image) == 3)


def test_16_bit_colour_png(tmp_path):
    imagecodecs = pytest.importorskip("imagecodecs")
    pixels = np.ascontiguousarray(VOLUME[:3, 0].T)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    (found,) = io.read(tmp_path / "a.png")
    assert_array_equal(found.array, pixels)
    io.write(tmp_path / "b.png", found)
    assert_array_equal(imagecodecs.png_decode((tmp_path / "b.png").read_bytes()), pixels)


def test_jpeg_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(VOLUME[0, 0].astype("u1")).save(tmp_path / "a.JPG", exif=exif)
    with Image.open(tmp_path / "a.JPG") as image:
        assert_array_equal(io.read(tmp_path / "a.JPG")[0].array, np.rot90(np.asarray(image), -1))
    assert io.default_suffix(tmp_path / "a.JPG") == ".png"


@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, order, size):
    np.save(tmp_path / "a.npy", np.asarray(VOLUME, order=order))
    io.write(tmp_path / "b.npy", *io.read(tmp_path / "a.npy"))
    assert_array_equal(np.load(tmp_path / "b.npy"), VOLUME)


def test_ome_zarr_as_others_see_it(tmp_path):
    pixels = np.random.default_rng(0).random((2, 601, 40), dtype="f4")
    io.write(tmp_path / "a.ome.zarr", io.Record(pixels, "CYX", (None, 2, 3), (None, "um", "um"), (), ("a", "b")))
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    assert_array_equal(group["0"][:], pixels)
    assert_allclose(group["1"][:, :300], pixels[:, :600].reshape(2, 300, 2, 20, 2).mean((2, 4)), rtol=1e-6)
    multiscale = group.attrs["ome"]["multiscales"][0]
    assert multiscale["axes"][1] == {"name": "y", "type": "space", "unit": UM}
    assert multiscale["datasets"][2]["coordinateTransformations"][0]["scale"] == [1, 8, 12]
    assert [level.shape for level in io.read(tmp_path / "a.ome.zarr")[0].levels] == [(2, 301, 20), (2, 151, 10)]
    pytest.importorskip("yaozarrs").validate_zarr_store(str(tmp_path / "a.ome.zarr"))


@pytest.mark.parametrize("plate", [False, True])
def test_ome_zarr_04_collections(tmp_path, plate, size):
    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    names = ["A/1/0", "B/2/0"] if plate else ["2", "10"]
    if plate:
        root.attrs["plate"] = {"wells": [{"path": name[:3]} for name in names]}
    for i, name in enumerate(names):
        if plate:
            root.create_group(name[:3], attributes={"well": {"images": [{"path": "0"}]}})
        dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 0.5, 0.5]}]}
        axes = [{"name": "c", "type": "channel"}, *({"name": a, "type": "space", "unit": UM} for a in "yx")]
        image = root.create_group(name, attributes={"multiscales": [{"axes": axes, "datasets": [dataset]}]})
        image.create_array("0", shape=VOLUME[i].shape, dtype="u2")[:] = VOLUME[i]
    for path in (tmp_path / "a.zarr", shutil.make_archive(tmp_path / "b", "zip", tmp_path, "a.zarr")):
        records = io.read(path)
        assert [(r.name, r.axes, r.spacing) for r in records] == [(name, "CYX", (None, 0.5, 0.5)) for name in names]
        assert_array_equal(records[1].array, VOLUME[1])


def test_plain_zarr(tmp_path):
    zarr.save_array(tmp_path / "a", VOLUME)
    assert io.is_dataset(tmp_path / "a")
    assert_array_equal(io.read(tmp_path / "a")[0].array, VOLUME)


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_scaled_oblique_nifti(tmp_path, suffix, size):
    nib = pytest.importorskip("nibabel")
    affine = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
    image = nib.Nifti1Image(VOLUME.astype("i2"), affine, nib.Nifti1Header(endianness=">"), dtype="i2")
    image.set_qform(affine, 1)
    image.set_sform(affine, 4)
    image.header.set_slope_inter(0.001, 40000)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_dim_info(slice=0)
    nib.save(image, tmp_path / f"a{suffix}")
    truth = nib.load(tmp_path / f"a{suffix}").get_fdata()
    (found,) = io.read(tmp_path / f"a{suffix}")
    assert (found.axes, found.spacing, found.units[0]) == ("ZXYT", (1.5, 2, 3, 1), "millimeter")
    io.write(tmp_path / f"b{suffix}", found)
    back = nib.load(tmp_path / f"b{suffix}")
    assert_allclose(back.get_fdata(), truth, rtol=0, atol=1e-5)
    assert_allclose(back.affine, affine)
    assert (back.header["qform_code"], back.header["sform_code"]) == (1, 4)


def test_affine_survives_other_formats(tmp_path):
    nib = pytest.importorskip("nibabel")
    affine = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
    nib.save(nib.Nifti1Image(VOLUME, affine), tmp_path / "a.nii")
    for source, target in [("a.nii", "a.tif"), ("a.tif", "a.zarr"), ("a.zarr", "b.nii")]:
        io.write(tmp_path / target, *io.read(tmp_path / source))
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), VOLUME.T)
    assert_array_equal(nib.load(tmp_path / "b.nii").dataobj, VOLUME)
    assert_allclose(nib.load(tmp_path / "b.nii").affine, affine)


def test_nifti_too_long_for_version_1(tmp_path):
    nib = pytest.importorskip("nibabel")
    io.write(tmp_path / "a.nii", io.Record(np.ones((2, 40000), "u1")))
    assert nib.load(tmp_path / "a.nii").get_fdata().sum() == 80000


def test_mrc(tmp_path, size):
    mrcfile = pytest.importorskip("mrcfile")
    with mrcfile.new(tmp_path / "a.rec", VOLUME[:, 0].astype("f4")) as mrc:
        mrc.voxel_size = (1, 2, 3)
        mrc.header.origin = (7, 8, 9)
    (found,) = io.read(tmp_path / "a.rec")
    assert (found.axes, found.spacing, found.origin, found.units[0]) == ("ZYX", (3, 2, 1), (9, 8, 7), "angstrom")
    io.write(tmp_path / "b.mrc", found)
    assert mrcfile.validate(tmp_path / "b.mrc")
    with mrcfile.open(tmp_path / "b.mrc", "r+") as mrc:
        assert_array_equal(mrc.data, VOLUME[:, 0])
        assert (mrc.voxel_size.item(), mrc.header.origin.item()) == ((1, 2, 3), (7, 8, 9))
        mrc.voxel_size = 5
    assert io.read(tmp_path / "b.mrc")[0].spacing == (5, 5, 5)  # recalibration elsewhere beats our note


def write_dicom(path, pixels, **attributes):
    pydicom = pytest.importorskip("pydicom")
    data = pydicom.Dataset()
    data.SOPClassUID = pydicom.uid.CTImageStorage
    data.set_pixel_data(pixels, "MONOCHROME2", 12)
    data.update({"PixelSpacing": [0.5, 0.25], "RescaleSlope": 1, "RescaleIntercept": -1024, **attributes})
    data.save_as(path, enforce_file_format=True)


def test_dicom_series_in_spatial_order(tmp_path, size):
    for series in (1, 2):
        for number, z in enumerate([3, 0, 4, 1, 2]):
            write_dicom(
                tmp_path / f"1.2.{series}.{number}",
                VOLUME[z, series - 1],
                SeriesInstanceUID=f"1.2.{series}",
                InstanceNumber=number,
                ImagePositionPatient=[1, 2, 2.5 * z],
                ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            )
    assert io.is_dataset(tmp_path)
    records = io.read(tmp_path)
    assert_array_equal(np.stack([r.array for r in records], 1), VOLUME.astype(int) - 1024)
    assert (records[0].dtype, records[0].spacing) == (np.int16, (2.5, 0.5, 0.25))
    assert_allclose(records[0].affine[:3], [[-0.25, 0, 0, -1], [0, -0.5, 0, -2], [0, 0, 2.5, 0]])
    (tmp_path / "1.2.1.4").unlink()
    with pytest.warns(UserWarning, match="2.5 to 5 mm apart, so some may be missing"):
        assert io.read(tmp_path)[0].affine is None


def test_dicom_cine_and_its_truncation(tmp_path):
    path = tmp_path / "a.dcm"
    write_dicom(path, VOLUME[:, 0], FrameTime=40, RescaleSlope=0.5)
    (found,) = io.read(path)
    assert (found.axes, found.spacing[0], found.units[0]) == ("TYX", 40, "millisecond")
    assert_array_equal(found.array, VOLUME[:, 0] * 0.5 - 1024)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(io.FileError, match=r"a\.dcm: truncated"):
        io.read(path)


def test_numbered_slices(tmp_path, size):
    for z in range(5):
        Image.fromarray(VOLUME[z, 0]).save(tmp_path / f"cell3_t{z + 8}.png")
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "._cell3_t8.png").write_text("a Mac's resource fork")
    assert io.is_dataset(tmp_path)
    (found,) = io.read(tmp_path)
    assert found.axes == "TYX"
    assert_array_equal(found.array, VOLUME[:, 0])
    Image.fromarray(VOLUME[0, 0, 1:]).save(tmp_path / "cell3_t13.png")
    assert not io.is_dataset(tmp_path)
    with pytest.raises(io.FileError, match="cell3_t13"):
        io.read(tmp_path)


def test_numbered_volumes_are_separate(tmp_path):
    for i in range(3):
        np.save(tmp_path / f"sub-0{i}.npy", VOLUME)
    assert not io.is_dataset(tmp_path)


@pytest.mark.parametrize("parts", [("a.b", ".NII.gz"), ("a", ".ome.tif"), ("a", ".ome.zarr.zip"), ("1.2.840", "")])
def test_split_name(parts):
    assert io.split_name("folder/" + "".join(parts)) == parts


def test_nifti_in_a_unit_that_it_lacks(tmp_path):
    nib = pytest.importorskip("nibabel")
    io.write(tmp_path / "a.nii", io.Record(VOLUME[:, 0], "ZYX", (400, 200, 100), ("nanometer",) * 3))
    io.write(tmp_path / "b.nii", *io.read(tmp_path / "a.nii"))
    image = nib.load(tmp_path / "b.nii")
    assert image.header.get_xyzt_units()[0] == "micron"
    assert_allclose(image.affine, np.diag([0.1, 0.2, 0.4, 1]), rtol=1e-6)


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".nii"])
def test_a_dicom_names_its_modality_and_a_copy_keeps_it(tmp_path, suffix):
    write_dicom(tmp_path / "unnamed.dcm", VOLUME[0, 0])
    assert io.read(tmp_path / "unnamed.dcm")[0].modality is None
    write_dicom(tmp_path / "a.dcm", VOLUME[0, 0], Modality="CT")
    io.write(tmp_path / f"copy{suffix}", io.read(tmp_path / "a.dcm")[0])
    assert io.read(tmp_path / f"copy{suffix}")[0].modality == "CT"
