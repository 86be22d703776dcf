"""TIFF as scripts and acquisition software write it."""

import json
import pickle
import struct

import numpy as np
import pytest
import tifffile

from napari_nlmeans import io

PIXELS = np.random.default_rng(0).integers(100, 900, (12, 40, 48)).astype("u2")
OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"{}>{}</OME>'


def ome_image(inside, z=1, c=1, t=1, more=""):
    sizes = f'SizeX="48" SizeY="40" SizeZ="{z}" SizeC="{c}" SizeT="{t}" {more}'
    return f'<Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint16" {sizes}>{inside}</Pixels></Image>'


@pytest.mark.parametrize("count", [3, 4])
def test_a_few_planes_are_not_colour(tmp_path, count, size):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS[:count], photometric="rgb", planarconfig="separate")
    (record,) = io.read(tmp_path / "a.tif")
    assert (record.axes, record.alpha) == ("CYX", False)
    io.write(tmp_path / "b.tif", record)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), PIXELS[:count])


@pytest.mark.parametrize("layout", [{"rowsperstrip": 7}, {"tile": (16, 32)}, {"predictor": True, "byteorder": ">"}])
@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_compressed_pieces_need_no_zarr(tmp_path, layout, planar, size, monkeypatch):
    monkeypatch.delattr(tifffile.TiffPageSeries, "aszarr")
    pixels = PIXELS.reshape(4, 40, 48, 3)
    stored, axes = (pixels, "ZYXS") if planar == "contig" else (np.moveaxis(pixels, 3, 1), "ZSYX")
    options = {"photometric": "rgb", "planarconfig": planar, "metadata": {"axes": axes}, **layout}
    tifffile.imwrite(tmp_path / "a.tif", stored, compression="zlib", **options)
    array = pickle.loads(pickle.dumps(io.read(tmp_path / "a.tif", lazy=True)[0].array))
    for key in np.s_[...], np.s_[1:3, 5:38:3, 47:2:-5, 1:], np.s_[2, ::19, 31:33]:
        np.testing.assert_array_equal(array[key], pixels[key])


def test_frame_by_frame(tmp_path, size):
    for frame in PIXELS:
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True)
    (record,) = io.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(record.array, PIXELS)


def test_multi_file_ome(tmp_path, size):
    link = '<TiffData FirstZ="{0}" PlaneCount="1"><UUID FileName="z{0}.ome.tif">urn:uuid:{0}</UUID></TiffData>'
    files = [tmp_path / f"z{z}.ome.tif" for z in range(3)]
    for z, file in enumerate(files):
        header = OME.format(f' UUID="urn:uuid:{z}"', ome_image("".join(map(link.format, range(3))), z=3))
        tifffile.imwrite(file, PIXELS[z], description=header, metadata=None)
    assert io.is_dataset(tmp_path)
    for path in tmp_path, files[1]:
        (record,) = io.read(path)
        assert (record.axes, list(record.files)) == ("ZYX", files)
        np.testing.assert_array_equal(record.array, PIXELS[:3])
    files[2].unlink()
    with pytest.raises(io.FileError, match=r"missing.*z2\.ome\.tif"):
        io.read(files[0])


@pytest.mark.parametrize("main", ["z0.ome.tif", "set.companion.ome"])
def test_members_that_leave_their_header_to_another_file(tmp_path, main, size):
    link = '<TiffData FirstZ="{0}" PlaneCount="1"><UUID FileName="z{0}.ome.tif">urn:uuid:{0}</UUID></TiffData>'
    image = ome_image("".join(map(link.format, range(3))), z=3, more='PhysicalSizeX="0.5"')
    (tmp_path / main).write_text(OME.format(' UUID="urn:uuid:set"', image))
    for z in range(3):
        inside = image if main == f"z{z}.ome.tif" else f'<BinaryOnly MetadataFile="{main}"/>'
        header = OME.format(f' UUID="urn:uuid:{z}"', inside)
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", PIXELS[z], description=header, metadata=None)
    for path in tmp_path, tmp_path / "z1.ome.tif":
        (record,) = io.read(path)
        assert (record.axes, record.spacing[-1], set(record.files)) == ("ZYX", 0.5, set(tmp_path.iterdir()))
        np.testing.assert_array_equal(record.array, PIXELS[:3])
    copy = (tmp_path / "z2.ome.tif").rename(tmp_path / "copy.ome.tif")
    with pytest.warns(UserWarning, match="does not list"):
        np.testing.assert_array_equal(io.read(copy)[0].array, PIXELS[2])


def test_tifffile_logs_only_for_its_other_callers(tmp_path, caplog, size):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS[0], compression="zlib", extratags=[(274, "H", 1, 77, True)])
    np.testing.assert_array_equal(io.read(tmp_path / "a.tif")[0].array, PIXELS[0])
    assert not caplog.records
    tifffile.imread(tmp_path / "a.tif")
    assert "ORIENTATION" in caplog.text


@pytest.mark.parametrize("planes", ["<TiffData/>", '<TiffData IFD="0" PlaneCount="12"/>'])
def test_stopped_acquisition(tmp_path, planes, size):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, description=OME.format("", ome_image(planes, z=5, t=9)), metadata=None)
    with pytest.warns(UserWarning, match="12 of the 45 planes"):
        (record,) = io.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(record.array, PIXELS[:10].reshape(2, 5, 40, 48))


def test_absurd_plane_count(tmp_path):
    header = OME.format("", ome_image("<TiffData/>", z=20000, t=20000))
    tifffile.imwrite(tmp_path / "a.tif", PIXELS[0], description=header, metadata=None)
    with pytest.raises(io.FileError, match="claims 400,000,000 planes"):
        io.read(tmp_path / "a.tif")


def test_lsm(tmp_path, size):
    info = np.zeros((), np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    info["MagicNumber"], info["StructureSize"] = 67127628, info.nbytes
    for key, length in {"X": 48, "Y": 40, "Z": 6, "Channels": 1, "Time": 1, "P": 2}.items():
        info[f"Dimension{key}"] = length
    info["VoxelSizeX"], info["VoxelSizeY"], info["VoxelSizeZ"] = 1e-7, 1e-7, 5e-7
    with tifffile.TiffWriter(tmp_path / "a.lsm") as tiff:
        for plane in PIXELS:
            tiff.write(plane, metadata=None, extratags=[(34412, "B", info.nbytes, info.tobytes(), True)])
            tiff.write(np.zeros((8, 8), "u1"), subfiletype=1, metadata=None)
    _, second = io.read(tmp_path / "a.lsm")
    assert second.spacing == pytest.approx((0.5, 0.1, 0.1))
    np.testing.assert_array_equal(second.array, PIXELS[6:])
    assert io.default_suffix(tmp_path / "a.lsm") == ".tif"


def chained(head, pages, tags):
    """A TIFF whose pages each have 162 bytes of tags and then their pixels, as Micro-Manager's do."""
    content = bytearray(head)
    content[4:8] = struct.pack("<I", len(head))
    for number, page in enumerate(pages, 1):
        start = len(content) + 162
        own = [(256, 4, 1, 48), (257, 4, 1, 40), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1), (273, 4, 1, start)]
        entries = sorted([*own, (278, 3, 1, 40), (279, 4, 1, PIXELS[0].nbytes), *tags])
        table = struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", *entry) for entry in entries)
        table += struct.pack("<I", start + page.nbytes if number < len(pages) else 0)
        content += table.ljust(162, b"\0") + page.tobytes()
    return bytes(content) + bytes(200)


def test_stk(tmp_path):
    head = b"II*\0" + bytes(4) + struct.pack("<2I", 1, 4) + struct.pack("<I", 3) + b"um\0\0"
    head += struct.pack("<8I", 3, 1, 4, 8, 5, 8, 6, 16)
    head += b"".join(struct.pack("<6I", 3, 2, 2460000, 1000 * z, 2460000, 0) for z in range(12))
    (tmp_path / "a.stk").write_bytes(chained(head, [PIXELS], [(33628, 4, 4, 24), (33629, 5, 12, 56)]))
    (record,) = io.read(tmp_path / "a.stk")
    assert (record.axes, record.spacing, record.units[0]) == ("ZYX", (1.5, 0.25, 0.25), "micrometer")
    np.testing.assert_array_equal(record.array, PIXELS)


def test_stk_over_two_midnights(tmp_path):
    hours = [23 + 5 * t for t in range(12)]
    head = b"II*\0" + bytes(4) + struct.pack("<2I", 3, 0)
    head += b"".join(struct.pack("<6I", 0, 1, 2460000 + h // 24, h % 24 * 3_600_000, 2460000, 0) for h in hours)
    (tmp_path / "a.stk").write_bytes(chained(head, [PIXELS], [(33628, 4, 1, 8), (33629, 5, 12, 16)]))
    assert io.read(tmp_path / "a.stk")[0].times == tuple(5 * 3600 * t for t in range(12))


@pytest.mark.parametrize(
    ("heights", "state", "axes", "spacing"),
    [
        ([7], "on", "YX", (0.65, 0.65)),
        ([7], "off", "YX", (None, None)),
        ([7, 9, 11], "on", "ZYX", (2, 0.65, 0.65)),
        ([7, 7, 7], "on", "TYX", (None, 0.65, 0.65)),
        ([7, 9, 7, 9], "on", "QYX", (None, 0.65, 0.65)),
    ],
)
def test_metamorph(tmp_path, heights, state, axes, spacing):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for t, height in enumerate(heights):
            plane = {
                f"spatial-calibration-{k}": v for k, v in {"x": 0.65, "y": 0.65, "units": "um", "state": state}.items()
            }
            plane |= {
                "z-position": height,
                "acquisition-time-local": f"20240708 14:00:0{2 * t}.5",
                "_IllumSetting_": "DAPI",
            }
            inside = "".join(f'<prop id="{key}" type="string" value="{value}"/>' for key, value in plane.items())
            description = f"<MetaData><PlaneInfo>{inside}</PlaneInfo></MetaData>"
            tiff.write(PIXELS[t], description=description, software="MetaSeries", metadata=None)
    (record,) = io.read(tmp_path / "a.tif")
    assert (record.axes, record.spacing, record.channel_names) == (axes, spacing, ("DAPI",))
    assert record.times == ((0, 2, 4) if "T" in axes else ())


def test_ndtiff_with_sparse_tiles(tmp_path, size):
    summary = json.dumps({"PixelSize_um": 0.25, "z-step_um": 2}).encode().ljust(64)
    head = b"II*\0" + struct.pack("<6I", 0, 483729, 3, 0, 2355492, 64) + summary + b'{"a":1}\0'
    tiles = [(-1, 0, (0, 1)), (0, 0, (-1, 0)), (3, 2, (4, 5))]
    planes = [
        {"row": r, "column": c, "z": z, "channel": dye} for r, c, zs in tiles for z in zs for dye in ("GFP", "DAPI")
    ]
    index = b""
    for number, where in enumerate(planes):
        axes = json.dumps(where, sort_keys=number % 2).encode()
        name, start = f"a_{number // 6}.tif".encode(), len(head) + 162 + number % 6 * (162 + PIXELS[0].nbytes)
        index += struct.pack("<I", len(axes)) + axes + struct.pack("<I", len(name)) + name
        index += struct.pack("<8I", start, 48, 40, 1, 0, 0, 0, 0)
    (tmp_path / "NDTiff.index").write_bytes(index)
    for part in range(2):
        (tmp_path / f"a_{part}.tif").write_bytes(chained(head, PIXELS[6 * part : 6 * part + 6], [(51123, 2, 8, 92)]))
    for path in tmp_path, tmp_path / "a_1.tif":
        records = io.read(path)
        assert [record.name for record in records] == [f"row {r} column {c}" for r, c, _ in tiles]
        np.testing.assert_array_equal([record.array for record in records], PIXELS.reshape(3, 2, 2, 40, 48))
        assert (records[2].axes, records[2].spacing) == ("ZCYX", (2, None, 0.25, 0.25))
        assert (records[2].channel_names, len(records[2].files)) == (("GFP", "DAPI"), 3)


@pytest.mark.filterwarnings("ignore:.*stopped acquisition")
@pytest.mark.parametrize("planned_frames", [1, 50])
def test_micro_manager(tmp_path, planned_frames, size):
    summary = {"MicroManagerVersion": "2", "Frames": planned_frames, "Slices": 3, "Channels": 2, "Positions": 2}
    summary |= {"z-step_um": 0.5, "ChNames": ["DAPI", "GFP"], "ChColors": [-16776961, -16711936]}
    text = json.dumps(summary).encode().ljust(256)
    head = b"II*\0" + struct.pack("<9I", 0, 54773648, 296, 483765892, 0, 99384722, 0, 2355492, 256) + text
    head += struct.pack("<2I", 3453623, 12)
    for i, (position, z, c) in enumerate(np.ndindex(2, 3, 2)):
        head += struct.pack("<5I", c, z, 0, position, 552 + i * (162 + PIXELS[0].nbytes))
    (tmp_path / "a_MMStack.tif").write_bytes(chained(head + b'{"a":1}\0', PIXELS, [(51123, 2, 8, 544)]))
    _, second = io.read(tmp_path / "a_MMStack.tif")
    assert (second.channel_names, second.channel_colours) == (("DAPI", "GFP"), ("#0000ff", "#00ff00"))
    assert second.spacing[second.axes.index("Z")] == 0.5
    np.testing.assert_array_equal(np.reshape(second.array, (6, 40, 48)), PIXELS[6:])


@pytest.mark.parametrize(
    ("settings", "axes", "lead"),
    [
        ("hStackManager.framesPerSlice = 5;hStackManager.numSlices = 3", "QYX", (12,)),
        ("hStackManager.framesPerSlice = 4;hStackManager.numSlices = 3", "ZTYX", (3, 4)),
        ("hStackManager.framesPerSlice = 100;hChannels.channelSave = [1;2]", "TCYX", (6, 2)),
        ("hStackManager.framesPerSlice = 1;hFastZ.enable = true;hStackManager.actualNumSlices = 4", "TZYX", (3, 4)),
    ],
)
def test_scanimage(tmp_path, settings, axes, lead, size):
    text = ("SI.VERSION_MAJOR = 2020\nSI." + settings.replace(";h", "\nSI.h") + "\n").encode().ljust(256, b"\0")
    content = b"II+\0" + struct.pack("<HHQ4I", 8, 0, 288, 0x07030301, 4, 256, 0) + text
    for number, page in enumerate(PIXELS, 1):
        start = len(content) + 176
        tags = [(256, 3, 1, 48), (257, 3, 1, 40), (258, 3, 1, 16), (262, 3, 1, 1), (273, 16, 1, start)]
        tags += [(278, 3, 1, 40), (279, 16, 1, page.nbytes), (305, 2, 256, 32)]
        content += struct.pack("<Q", 8) + b"".join(struct.pack("<HHQQ", *tag) for tag in tags)
        content += struct.pack("<Q", start + page.nbytes if number < 12 else 0) + page.tobytes()
    (tmp_path / "a.tif").write_bytes(content)
    (record,) = io.read(tmp_path / "a.tif")
    assert (record.axes, record.inverted) == (axes, False)
    np.testing.assert_array_equal(record.array, PIXELS.reshape(*lead, 40, 48))


@pytest.mark.parametrize(
    ("prefix", "settings", "axes", "lead"),
    [
        ("state.acq.", "numberOfChannelsSave=2 numberOfFrames=6 numberOfZSlices=1", "TCYX", (6, 2)),
        (
            "state.acq.",
            "numberOfChannelsSave=3 numberOfFrames=8 numberOfZSlices=2 numAvgFramesSave=4",
            "ZTCYX",
            (2, 2, 3),
        ),
        ("state.acq.", "numberOfChannelsSave=2 numberOfFrames=8 numberOfZSlices=6 averaging=1", "ZCYX", (6, 2)),
        ("state.acq.", "numberOfChannelsSave=5", "QYX", (12,)),
        ("scanimage.SI4.", "channelsSave=[1;2] stackNumSlices=3 acqNumFrames=1 fastZEnable=1", "TZCYX", (2, 3, 2)),
        ("scanimage.SI.", "hChannels.channelSave=[1;2;3]", "TCYX", (4, 3)),
    ],
)
def test_scanimage_before_2016(tmp_path, prefix, settings, axes, lead):
    description = "".join(f"{prefix}{setting}\r" for setting in settings.split())
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for page in PIXELS:
            tiff.write(page, description=description, metadata=None)
    (record,) = io.read(tmp_path / "a.tif")
    assert record.axes == axes
    np.testing.assert_array_equal(record.array, PIXELS.reshape(*lead, 40, 48))


@pytest.mark.parametrize("photometric", ["separated", "miniswhite"])
def test_photometric_is_kept(tmp_path, photometric):
    pixels = PIXELS.reshape(120, 48, 4) if photometric == "separated" else PIXELS
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric=photometric)
    io.write(tmp_path / "b.tif", io.read(tmp_path / "a.tif")[0])
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.pages.first.photometric.name.lower() == photometric
        np.testing.assert_array_equal(tiff.asarray(), pixels)
