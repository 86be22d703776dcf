"""CZI, ND2, LIF, Imaris, HDF5 and NRRD."""

import pickle
import struct
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from microscope_files import write_czi, write_imaris, write_lif, write_nd2

from napari_nlmeans import io
from napari_nlmeans.cli.app import cli

czifile, h5py, liffile, nd2, nrrd = map(pytest.importorskip, ("czifile", "h5py", "liffile", "nd2", "nrrd"))


def noise(*shape, dtype="uint16"):
    return np.random.default_rng(0).normal(100, 10, shape).astype(dtype)


def assert_holds(record, expected):
    """Whole, and in cuts from several threads after a trip through pickle."""
    np.testing.assert_array_equal(np.asarray(record.array), expected, strict=True)
    copy = pickle.loads(pickle.dumps(record.array))
    cuts = [np.s_[-1], np.s_[..., 1::3], np.s_[::-2, 1:], np.s_[..., 2::5, :2], np.s_[..., 1:2, ::7]]
    with ThreadPoolExecutor(3) as pool:
        for cut, found in zip(cuts, pool.map(copy.__getitem__, cuts), strict=True):
            np.testing.assert_array_equal(found, expected[cut], strict=True)


def test_real_czi(data):
    (record,) = io.read(data / "formats/czi/LLS7_small.czi", lazy=True)
    assert_holds(record, czifile.imread(data / "formats/czi/LLS7_small.czi").squeeze())
    assert (record.axes, record.spacing[2:], record.wavelengths) == ("TCZYX", (0.144992,) * 3, (642, 561))
    (record,) = io.read(data / "formats/czi/DAPI_GFP.czi")
    assert (record.channel_names, record.channel_colours) == (("DAPI", "GFP"), ("#0000ff", "#00ff00"))
    assert (record.display_ranges[0], record.spacing) == ((0, 249), (None,) * 3)


@pytest.mark.parametrize("compression", [0, 2, 4, 5, 6])
def test_czi_scenes_and_mosaics(tmp_path, size, compression):
    tiles = noise(3, 20, 30)
    stage = (
        "<METADATA><Tags><StageXPosition>+01200.5</StageXPosition><StageYPosition>-7</StageYPosition></Tags></METADATA>"
    )
    blocks = [
        (tiles[1], {"X": -25, "Y": 104, "S": 0, "M": 1}),
        (tiles[0], {"X": -50, "Y": 100, "S": 0, "M": 0, "xml": stage}),
        (tiles[0, :12, :28], {"X": -50, "Y": 100, "S": 0, "shrunk": 2}),
        (tiles[2], {"X": 90_000, "Y": 70_000, "S": 1, "M": 0}),
    ]
    scaling = "".join(f'<Distance Id="{a}"><Value>5e-7</Value></Distance>' for a in "XY")
    scenes = '<S><Scenes><Scene Index="1" Name="B2"><CenterPosition>3,4</CenterPosition></Scene></Scenes></S>'
    metadata = f"<Scaling><Items>{scaling}</Items></Scaling>"
    metadata += f"<Information><Image><Dimensions>{scenes}</Dimensions></Image></Information>"
    mosaic, single = io.read(write_czi(tmp_path / "a.czi", blocks, metadata, compression))
    expected = np.zeros((24, 55), "uint16")
    expected[:20, :30], expected[4:, 25:] = tiles[:2]
    assert_holds(mosaic, expected)
    assert_holds(single, tiles[2])
    assert (mosaic.name, mosaic.spacing, mosaic.origin) == ("scene 0", (0.5, 0.5), (-7, 1200.5))
    assert (single.name, single.origin) == ("B2", (4, 3))


@pytest.mark.parametrize("compression", [0, 4, 5])
def test_czi_phases_colour_and_times(tmp_path, compression):
    image = noise(3, 2, 10, 12, 3, dtype="uint8")
    taken = "<METADATA><Tags><AcquisitionTime>2024-05-01T10:00:0{}.1234567Z</AcquisitionTime></Tags></METADATA>"
    blocks = [(image[h, t], {"T": t, "H": h, "xml": taken.format(3 * t + h)}) for h, t in np.ndindex(3, 2)]
    (record,) = io.read(write_czi(tmp_path / "a.czi", blocks, "", compression), lazy=True)
    assert_holds(record, image)
    assert (record.axes, record.times, record.spacing[1]) == ("QTYXS", (0, 3), 3)


@pytest.mark.parametrize("claimed", [10**6, 2**31 - 1])
def test_czi_that_claims_countless_channels(tmp_path, claimed):
    path = write_czi(tmp_path / "a.czi", [(noise(10, 12), {"C": 0})], compression=6)
    sound, wrong = (struct.pack("<4siifi", b"C", 0, n, 0, n) for n in (1, claimed))
    path.write_bytes(path.read_bytes().replace(sound, wrong))
    with pytest.raises(io.FileError, match=r"a\.czi: .*claims"):
        io.read(path)


def test_a_later_czifile_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(czifile, "__version__", "2026.3.12")
    with pytest.raises(io.MissingLibraryError, match="czifile<2020"):
        io.read(write_czi(tmp_path / "a.czi", [(noise(10, 12), {})]))


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_nd2_stores_blue_first(tmp_path, dtype):
    picture = noise(10, 12, 3, dtype=dtype)
    (record,) = io.read(write_nd2(tmp_path / "a.nd2", picture[..., ::-1].copy()))
    assert record.axes == "YXS"
    assert_holds(record, picture)


def test_nd2_display_ranges(tmp_path):
    tables = {
        f"item_0{i}": {"uiMinSrc": low, "uiMaxSrc": high, "dGammaSrc": 1.0, "uiMaxDst": 65535, "dMaxSrc": 1.0}
        for i, (low, high) in enumerate([(82, 113), (0, 4000), (0, 65535)])
    }
    frame = noise(10, 12, 2)
    (record,) = io.read(write_nd2(tmp_path / "a.nd2", frame, tables))
    assert_holds(record, np.moveaxis(frame, -1, 0))
    assert record.display_ranges == ((82, 113), (0, 4000))


def test_real_nd2(data):
    (record,) = io.read(data / "formats/nd2/cluster.nd2", lazy=True)
    assert_holds(record, nd2.imread(data / "formats/nd2/cluster.nd2"))
    assert (record.axes, record.wavelengths, record.channel_colours[0]) == ("TZCYX", (525, 700), "#78e90f")
    assert [record.spacing[i] for i in (0, 1, 4)] == pytest.approx([10.6475, 0.5, 0.167809], rel=1e-5)
    assert record.origin[3:] == pytest.approx((-4155.4627, -26056.9512))
    assert record.times == pytest.approx((0, 10.6411, 21.2951), rel=1e-5)


def test_nd2_positions_of_a_stopped_run(data, monkeypatch):
    path = data / "formats/nd2/cluster.nd2"
    frames = nd2.imread(path).reshape(30, 2, 31, 38)
    monkeypatch.setattr(nd2.ND2File, "sizes", {"T": 9, "P": 2, "Z": 4, "C": 2, "Y": 31, "X": 38})
    with pytest.warns(UserWarning, match="stopped after 30 of 72"):
        first, second = io.read(path, lazy=True)
    assert_holds(first, frames[np.arange(32).reshape(4, 2, 4)[:, 0]])
    assert_holds(second, frames[np.arange(24).reshape(3, 2, 4)[:, 1]])
    assert (second.name, second.axes, len(second.times)) == ("position 1", "TZCYX", 3)


def test_real_lif(data):
    path = data / "formats/lif/wavelength-sweep.lif"
    emission, excitation, stack = records = io.read(path, lazy=True)
    for i, record in enumerate(records):
        assert_holds(record, liffile.imread(path, i))
    assert (emission.axes, emission.wavelengths) == ("CYX", tuple(range(550, 741, 10)))
    assert (excitation.axes, excitation.spacing[0], excitation.wavelengths) == ("QYX", 5, (610.2,))
    assert (stack.axes, stack.times) == ("TCZYX", (0, 80.91))


def test_lif_tiles(tmp_path):
    image = noise(2, 3, 2, 10, 12)
    m, z, c, y, x = image.strides
    tiles = (
        '<Attachment Name="TileScanInfo"><Tile PosX="0.001" PosY="0"/><Tile PosX="0.002" PosY="0.003"/></Attachment>'
    )
    dimensions = [(1, 12, x), (2, 10, y), (3, 3, z), (10, 2, m)]
    path = write_lif(tmp_path / "a.lif", image, dimensions, [(0, "Cyan", 0), (0, "Red", c)], tiles)
    _, record = io.read(path, lazy=True)
    assert_holds(record, image[1])
    assert (record.name, record.axes, record.channel_colours) == ("cells tile 1", "ZCYX", ("#00ffff", "#ff0000"))
    assert (record.spacing, record.origin[2:]) == ((0.5, None, 0.5, 0.5), (3000, 2000))


def test_lif_colour_with_padded_rows(tmp_path):
    rows = noise(10, 40, dtype="uint8")
    channels = [(3, "Blue", 0), (2, "Green", 1), (1, "Red", 2)]
    (record,) = io.read(write_lif(tmp_path / "a.lif", rows, [(1, 13, 3), (2, 10, 40)], channels))
    assert_holds(record, rows[:, :39].reshape(10, 13, 3)[..., ::-1])


@pytest.mark.parametrize("name", ["a.ims", "a.h5"])
def test_imaris(tmp_path, name):
    image = noise(2, 2, 3, 18, 21)
    (record,) = io.read(write_imaris(tmp_path / name, image), lazy=True)
    assert_holds(record, image)
    np.testing.assert_array_equal(record.levels[0], image[..., ::2, ::2])
    assert (record.spacing, record.origin) == ((1.5, None, 2, 0.25, 0.25), (None, None, 30, 20, 10))
    assert (record.channel_names[0], record.channel_colours) == ("DAPI", ("#0033ff", None))
    assert (record.display_ranges[0], record.wavelengths[0], record.times) == ((5, 90), 461, (0, 1.5))


def test_hdf5(tmp_path):
    image = noise(4, 10, 12)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a/stack", data=image.astype(">u2"), compression="gzip").attrs["element_size_um"] = 2, 1, 1
        for dimension, label in zip(file.create_dataset("movie", data=image).dims, ("y", "x", "time"), strict=True):
            dimension.label = label
        file.create_dataset("never written", (10**6, 10**6), "u1", chunks=(64, 64))
        file["matrix"], file["text"] = np.eye(4), "words"
    stack, movie = io.read(tmp_path / "a.h5", lazy=True)
    assert_holds(stack, image)
    assert (stack.name, stack.axes, stack.spacing, movie.axes) == ("a/stack", "ZYX", (2, 1, 1), "YXT")


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_nrrd(tmp_path, size, name, encoding):
    image = noise(4, 10, 12, 2, dtype="int16")
    header = {
        "encoding": encoding,
        "kinds": ["vector", "domain", "domain", "domain"],
        "space": "left-posterior-superior",
        "space directions": [[np.nan] * 3, [0, 0.5, 0], [0.25, 0, 0], [0, 0, 2]],
        "space origin": [1, 2, 3],
    }
    nrrd.write(str(tmp_path / name), image, header, index_order="C")
    (record,) = io.read(tmp_path / name)
    assert_holds(record, np.moveaxis(image, -1, 0))
    assert (record.axes, record.spacing, record.units[1]) == ("CZYX", (None, 2, 0.25, 0.5), "millimeter")
    assert record.affine.tolist() == [[0, -0.25, 0, -1], [-0.5, 0, 0, -2], [0, 0, 2, 3], [0, 0, 0, 1]]
    assert len(record.files) == (2 if name == "a.nhdr" else 0)


@pytest.fixture
def samples(tmp_path):
    image = noise(2, 24, 32)
    folder = tmp_path / "raw"
    folder.mkdir()
    write_czi(folder / "a.czi", [(plane, {"C": c}) for c, plane in enumerate(image)])
    write_lif(folder / "b.lif", image, [(1, 32, 2), (2, 24, 64), (3, 2, image[0].nbytes)], [(0, "Red", 0)])
    write_imaris(folder / "c.ims", image[None, None])
    with h5py.File(folder / "d.h5", "w") as file:
        file["image"] = image
    nrrd.write(str(folder / "e.nrrd"), image, index_order="C")
    return sorted(folder.iterdir())


def test_a_folder_at_the_command_line(tmp_path, samples):
    arguments = [str(samples[0].parent), "-o", str(tmp_path / "out"), "--method", "gaussian"]
    result = CliRunner().invoke(cli, ["denoise", *arguments])
    assert result.exit_code == 0, result.output
    results = sorted(path for path in (tmp_path / "out").iterdir() if io.is_image(path))
    assert [io.split_name(path)[1] for path in results] == [*[".ome.tif"] * 3, ".tif", ".nii.gz"]
    for source, path in zip(samples, results, strict=True):
        assert io.read(path)[0].shape == io.read(source)[0].shape


def test_numbered_snapshots_are_no_stack(tmp_path):
    for i in range(3):
        write_czi(tmp_path / f"Snap-{i}.czi", [(noise(10, 12), {})])
    assert not io.is_dataset(tmp_path)


@pytest.mark.parametrize("share", [0.01, 0.3, 0.6, 0.97])
def test_truncated(samples, share):
    for path in samples:
        whole = path.read_bytes()
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(io.FileError, match=path.name):
            io.read(path)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.97])
def test_truncated_nd2(tmp_path, data, share):
    whole = (data / "formats/nd2/cluster.nd2").read_bytes()
    (tmp_path / "a.nd2").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(io.FileError, match=r"a\.nd2"):
        io.read(tmp_path / "a.nd2")


@pytest.mark.parametrize(
    ("suffix", "module"), [("czi", "czifile"), ("nd2", "nd2"), ("lif", "liffile"), ("ims", "h5py"), ("nrrd", "nrrd")]
)
def test_missing_library(tmp_path, monkeypatch, suffix, module):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / f"a.{suffix}").write_bytes(b"something")
    with pytest.raises(io.MissingLibraryError, match=rf"a\.{suffix}: .*install (py)?{module}.*\[microscopy\]"):
        io.read(tmp_path / f"a.{suffix}")
