"""Colours, ranges, calibration, time stamps and positions, as other programs read them from our files."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageCms

from napari_nlmeans import io

IMAGEJ = Path("/usr/share/java/ij.jar")
RECORD = io.Record(
    np.full((3, 4, 2, 16, 24), 40, "i2"),
    "TZCYX",
    spacing=(2, 2.5, None, 0.5, 0.5),
    units=("second", "micrometer", None, "micrometer", "micrometer"),
    origin=(None, 7, None, -30, 120),
    channel_colours=("#0000ff", "#ff8000"),
    display_ranges=((-100, 200), (0, 50)),
    wavelengths=(461, 610),
    times=(0, 2, 4.5),
)
KEPT = ("channel_colours", "display_ranges", "wavelengths", "times", "inverted", "origin", "spacing")
SHOW = """
public class Show {
    public static void main(String[] files) {
        for (String file : files) {
            ij.ImagePlus image = new ij.io.Opener().openImage(file);
            ij.measure.Calibration c = image.getCalibration();
            System.out.print(image.getNFrames() + " " + image.getNSlices() + " " + c.frameInterval + " "
                + c.pixelDepth + " " + c.getX(0) + " " + image.getStatistics().mean);
            for (ij.process.LUT lut : image.getLuts())
                System.out.print(" " + (lut.getRGB(0) & 0xffffff) + " " + (lut.getRGB(255) & 0xffffff)
                    + " " + c.getCValue(lut.min) + " " + c.getCValue(lut.max));
            System.out.println();
        }
    }
}
"""


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr"])
def test_round_trip(tmp_path, name, inverted):
    record = replace(RECORD, inverted=inverted)
    io.write(tmp_path / name, record)
    (found,) = io.read(tmp_path / name)
    assert [getattr(found, key) for key in KEPT] == [getattr(record, key) for key in KEPT]


@pytest.mark.skipif(not (IMAGEJ.exists() and shutil.which("javac")), reason="needs ImageJ and a Java compiler")
def test_imagej_shows_it(tmp_path):
    one = replace(RECORD, array=RECORD.array[:, :, :1], channel_colours=["#ff8000"], display_ranges=[(0, 50)])
    negative = replace(one, channel_colours=(), inverted=True)
    records = [RECORD, one, negative, replace(one, inverted=True), replace(RECORD, inverted=True)]
    files = [tmp_path / f"{i}.tif" for i in range(len(records))]
    for file, record in zip(files, records, strict=True):
        io.write(file, record)
    (tmp_path / "Show.java").write_text(SHOW)
    command = ["java", "-Djava.awt.headless=true", f"-Duser.home={tmp_path}", "-cp", IMAGEJ, "Show.java", *files]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
    looks = [
        [0, 0x0000FF, -100, 200, 0, 0xFF8000, 0, 50],
        [0, 0xFF8000, 0, 50],
        [0xFFFFFF, 0, 0, 50],
        [0xFF8000, 0, 0, 50],
        [0x0000FF, 0, -100, 200, 0xFF8000, 0, 0, 50],
    ]
    assert [list(map(float, line.split())) for line in lines] == [[3, 4, 2, 2.5, 120, 40, *look] for look in looks]


def test_ome_types_reads_it(tmp_path):
    ome_types = pytest.importorskip("ome_types")
    io.write(tmp_path / "a.ome.tif", RECORD)
    pixels = ome_types.from_tiff(tmp_path / "a.ome.tif").images[0].pixels
    assert [c.color.as_rgb_tuple() for c in pixels.channels] == [(0, 0, 255), (255, 128, 0)]
    assert [c.emission_wavelength for c in pixels.channels] == [461, 610]
    last = pixels.planes[-1]
    assert (last.the_t, last.delta_t, last.position_x, last.position_y, last.position_z) == (2, 4.5, 120, -30, 14.5)


def test_omero_channels(tmp_path):
    io.write(tmp_path / "a.ome.zarr", RECORD)
    channels = zarr.open(tmp_path / "a.ome.zarr").attrs["ome"]["omero"]["channels"]
    assert [(c["color"], c["window"]["start"]) for c in channels] == [("0000FF", -100), ("FF8000", 0)]


@pytest.mark.parametrize(("slope", "intercept"), [(1, -32768), (0.5, 3)])
def test_imagej_value_calibration(tmp_path, slope, intercept, size):
    meta = {"cf": 0, "c0": intercept, "c1": slope, "vunit": "HU", "min": 32768, "max": 32868}
    tifffile.imwrite(tmp_path / "a.tif", np.full((8, 8), 32808, "u2"), imagej=True, metadata=meta)
    (record,) = io.read(tmp_path / "a.tif")
    assert record.display_ranges == ((32768 * slope + intercept, 32868 * slope + intercept),)
    io.write(tmp_path / "b.tif", record)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.asarray()[0, 0] == 32808 * slope + intercept
        assert "cf" not in tiff.imagej_metadata and tiff.imagej_metadata["vunit"] == "HU"


def test_fiji_state(tmp_path):
    tables = list(np.random.default_rng(0).integers(0, 255, (2, 3, 256), "u1"))
    meta = {"LUTs": tables, "mode": "color", "Info": "63x", "Labels": list("abcd"), "finterval": 2.5}
    meta |= {"ROI": b"Iout" + bytes(60), "Ranges": (1.0, 2.0, 3.0, 4.0), "Properties": {"a": "b"}}
    tifffile.imwrite(tmp_path / "a.tif", np.ones((2, 2, 8, 8), "u2"), imagej=True, metadata=meta)
    io.write(tmp_path / "b.tif", io.read(tmp_path / "a.tif")[0])
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_equal({key: tiff.imagej_metadata[key] for key in meta}, meta)


def test_ome_zarr_06(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    group.create_array("s0", shape=(2, 8, 8), dtype="u2")
    axes = [{"name": "c", "type": "channel"}, *({"name": n, "type": "space", "unit": "micrometer"} for n in "yx")]
    steps = [{"type": "scale", "scale": [1, 0.1, 0.1]}, {"type": "translation", "translation": [0, 5, 5]}]
    mapping = {"type": "sequence", "output": {"name": "physical"}, "transformations": steps}
    systems = [{"name": "other", "axes": axes[1:]}, {"name": "physical", "axes": axes}]
    image = {"coordinateSystems": systems, "datasets": [{"path": "s0", "coordinateTransformations": [mapping]}]}
    group.attrs["ome"] = {"version": "0.6", "multiscales": [image]}
    (record,) = io.read(tmp_path / "a.zarr")
    assert (record.axes, record.spacing, record.origin) == ("CYX", (None, 0.1, 0.1), (None, 5, 5))
    group.attrs["ome"] = {"version": "0.7", "multiscales": [image]}
    with pytest.raises(io.FileError, match=r"0\.7 is not supported"):
        io.read(tmp_path / "a.zarr")


def multiscale(group, axes, onward=()):
    """An image whose levels are mapped to the first of these coordinate systems."""
    group.create_array("0", shape=(4, 6, 8), dtype="u2")
    level = {"path": "0", "coordinateTransformations": [{"type": "identity", "output": next(iter(axes))}]}
    systems = [{"name": name, "axes": each} for name, each in axes.items()]
    image = {"coordinateSystems": systems, "datasets": [level], "coordinateTransformations": list(onward)}
    group.attrs["ome"] = {"version": "0.6", "multiscales": [image]}


SPACE = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]


@pytest.mark.parametrize(
    ("steps", "axes", "spacing"),
    [
        ([{"type": "mapAxis", "mapAxis": [2, 0, 1]}, {"type": "scale", "scale": [5, 2, 3]}], "YXZ", (2, 3, 5)),
        ([{"type": "displacements", "path": "field"}], "ZYX", (None,) * 3),
    ],
)
def test_ome_zarr_06_names_axes_in_a_further_system(tmp_path, steps, axes, spacing):
    systems = {"array": [{"name": f"dim_{i}", "type": "array"} for i in range(3)], "physical": SPACE}
    onward = {"type": "sequence", "input": "array", "output": "physical", "transformations": steps}
    multiscale(zarr.create_group(tmp_path / "a.zarr"), systems, [onward])
    (record,) = io.read(tmp_path / "a.zarr")
    assert (record.axes, record.spacing) == (axes, spacing)


def test_ome_zarr_06_fields_and_matrices_are_no_images(tmp_path):
    scene = zarr.create_group(tmp_path / "a.zarr")
    multiscale(scene.create_group("brain"), {"physical": SPACE})
    multiscale(scene.create_group("warps/field"), {"field": [{"name": "d", "type": "displacement"}, *SPACE[1:]]})
    scene.create_array("matrix", shape=(4, 4), dtype="f8")
    scene.attrs["ome"] = {
        "version": "0.6",
        "scene": {"coordinateTransformations": [{"type": "affine", "path": "matrix"}]},
    }
    assert [record.name for record in io.read(tmp_path / "a.zarr")] == ["brain"]


@pytest.mark.parametrize(("dpi", "step"), [(25400, 1), (72, None)])
def test_png_keeps_its_pixel_size_and_profile(tmp_path, dpi, step):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.new("RGB", (8, 8)).save(tmp_path / "a.png", dpi=(dpi, dpi), icc_profile=profile)
    (record,) = io.read(tmp_path / "a.png")
    assert record.spacing == (step, step, None)
    io.write(tmp_path / "b.png", record)
    with Image.open(tmp_path / "b.png") as image:
        assert (round(image.info["dpi"][0]), image.info["icc_profile"]) == (dpi, profile)
