import itertools

import dask.array as da
import numpy as np
import pytest
import xarray
from napari.plugins.io import save_layers
from numpy.testing import assert_allclose, assert_array_equal

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.plugin import denoise_layer
from napari_nlmeans.plugin.layers import files
from napari_nlmeans.plugin.layers.axes import axes_of, finest, spacing_of

PLUGIN = "napari-nlmeans"


def save(path, *layers):
    assert save_layers(str(path), list(layers), plugin=PLUGIN) == [str(path)]
    return io.read(path)[0]


@pytest.mark.parametrize("suffix", [".ome.tif", ".tif", ".ome.zarr"])
def test_channels_become_layers_and_come_back_together(viewer, pair, tmp_path, suffix):
    units = ("micrometer", None, "micrometer", "micrometer")
    record = io.Record(pair(3, 2, 48, 56)[1], "ZCYX", (2, None, 0.5, 0.5), units, channel_names=("DAPI", "GFP"))
    io.write(path := tmp_path / f"cells{suffix}", record)
    layers = viewer.open(path, plugin=PLUGIN)
    assert [layer.name for layer in layers] == ["cells DAPI", "cells GFP"]
    for channel, layer in enumerate(layers):
        assert_array_equal(layer.data, record.array[:, channel])
        assert (layer.axis_labels, tuple(layer.scale)) == (("Z", "Y", "X"), (2, 0.5, 0.5))
        assert [str(unit) for unit in layer.units] == ["micrometer"] * 3

    results = [denoise_layer(layer, "nlm") for layer in layers]
    saved = save(tmp_path / f"result{suffix}", *results)
    for name in ("axes", "spacing", "units", "channel_names"):
        assert getattr(saved, name) == getattr(record, name)
    assert_array_equal(saved.array, np.stack([result.data for result in results], 1))
    assert_array_equal(nlm.Recipe.from_dict(saved.recipe).apply(record.array), saved.array)
    again = viewer.open(tmp_path / f"result{suffix}", plugin=PLUGIN)[1]
    assert_array_equal(nlm.Recipe.from_dict(again.metadata["napari_nlmeans"]).apply(layers[1].data), again.data)


def test_nifti_is_shown_by_slices_and_saved_as_it_was(viewer, pair, tmp_path):
    nibabel = pytest.importorskip("nibabel")
    volume = pair(4, 48, 56)[1].T
    affine = np.array([[0, -1.0, 0, 30], [1, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(volume, affine), tmp_path / "head.nii.gz")
    (layer,) = viewer.open(tmp_path / "head.nii.gz", plugin=PLUGIN)
    assert (layer.data.shape, axes_of(layer), tuple(layer.scale)) == ((4, 48, 56), "ZYX", (3, 1, 1))
    result = denoise_layer(layer, "nlm")
    record = save(tmp_path / "clean.nii.gz", result)
    saved = nibabel.load(tmp_path / "clean.nii.gz")
    assert_allclose(saved.affine, affine)
    assert_array_equal(saved.get_fdata(), result.data.T)
    assert_allclose(nlm.Recipe.from_dict(record.recipe).apply(volume), result.data.T, atol=0.01)


def test_a_large_pyramid_stays_on_disk(viewer, pair, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_nlmeans.io.reading.SMALL_BYTES", 0)
    noisy = pair(2, 64, 600)[1]
    io.write(tmp_path / "slide.ome.zarr", io.Record(noisy, "TYX", origin=(None, 7, 9)))
    (layer,) = viewer.open(tmp_path / "slide.ome.zarr", plugin=PLUGIN)
    assert [level.shape[-1] for level in layer.data] == [600, 300, 150]
    assert isinstance(layer.data[0], da.Array)
    assert not layer.translate.any()
    saved = save(tmp_path / "copy.ome.zarr", layer)
    assert saved.origin[1:] == (7, 9)
    assert_array_equal(saved.array, noisy)


def test_alpha_and_new_layers_are_saved(viewer, tmp_path):
    rgba = np.random.default_rng(0).integers(0, 256, (8, 9, 4), np.uint8)
    record = save(tmp_path / "a.png", viewer.add_image(rgba, rgb=True))
    assert (record.axes, record.alpha) == ("YXS", True)
    assert_array_equal(viewer.open(tmp_path / "a.png", plugin=PLUGIN)[0].data, rgba)
    with pytest.raises(io.FileError, match="same shape"):
        files.write(str(tmp_path / "b.tif"), [(rgba, {"rgb": True}, "image"), (rgba[..., 0], {}, "image")])


def test_axes_are_recovered_after_naparis_own_reader(viewer, pair, tmp_path):
    io.write(path := tmp_path / "a.ome.tif", io.Record(pair(5, 48, 56)[1], "ZYX", (2, 0.5, 0.5), ("micrometer",) * 3))
    (layer,) = viewer.open(path, plugin="napari")
    assert (axes_of(layer), spacing_of(layer, "ZYX")) == ("ZYX", (2, 0.5, 0.5))


def test_what_is_no_image_is_declined_or_named(tmp_path):
    (tmp_path / "notes.txt").write_text("text")
    assert files.get_reader(str(tmp_path / "notes.txt")) is None
    assert files.get_reader(str(tmp_path)) is None
    (broken := tmp_path / "broken.tif").write_text("text")
    with pytest.raises(io.FileError, match=r"broken\.tif"):
        files.get_reader(str(broken))(str(broken))


def test_every_public_file_opens(viewer, data):
    formats = ("dicom_multiframe", "imagej", "mrc", "nifti", "ome_tiff", "ome_zarr", "png")
    patterns = [f"formats/{name}/*" for name in formats]
    patterns += ["formats/dicom_series_ct_tiny", "stacks/c_elegans_series", "stacks/*.tif"]
    patterns += ["medical/*.dcm", "medical/*.nii.gz"]
    found = [sorted(data.glob(pattern)) for pattern in patterns]
    assert all(found)
    for path in itertools.chain(*found):
        layers = viewer.open(path, plugin=PLUGIN)
        assert sum(finest(layer).size for layer in layers) == sum(np.prod(record.shape) for record in io.read(path))
        assert all(axes_of(layer).removesuffix("S").endswith("YX") for layer in layers)
        viewer.layers.clear()


def test_a_hot_pixel_does_not_set_the_contrast(viewer, pair, tmp_path):
    noisy = pair(128, 128)[1].astype(np.uint16)
    noisy[5, 5] = 65535
    io.write(tmp_path / "hot.tif", io.Record(noisy))
    assert 1400 < viewer.open(tmp_path / "hot.tif", plugin=PLUGIN)[0].contrast_limits[1] < 1600


@pytest.mark.parametrize(
    ("dims", "axes"),
    [
        (("time", "z", "y", "x"), "TZYX"),
        (("Channel", "T", "row", "col"), "CTYX"),
        (("y", "x", "plane", "position"), "YXZQ"),
        (("dim_0", "dim_1", "dim_2", "dim_3"), "QQYX"),
    ],
)
def test_an_xarrays_dims_name_its_axes(viewer, dims, axes):
    array = xarray.DataArray(da.zeros((2, 5, 16, 18)), dims=dims)
    assert axes_of(viewer.add_image(array)) == axes
    assert axes_of(viewer.add_image(array, axis_labels=("-4", "-3", "-2", "-1"))) == axes
    assert axes_of(viewer.add_image([array, array[..., ::2, ::2]], multiscale=True)) == axes
    assert axes_of(viewer.add_image(array, axis_labels=("z", "t", "y", "x"))) == "ZTYX"


@pytest.mark.parametrize("lazy", [True, False])
def test_an_xarray_is_previewed_denoised_and_saved(viewer, fast, press, wait, pair, tmp_path, lazy):
    noisy = pair(2, 48, 56)[1]
    array = xarray.DataArray(da.from_array(noisy, (1, 24, 56)) if lazy else noisy, dims=("time", "y", "x"))
    layer = viewer.add_image(array)
    expected = nlm.denoise(noisy, "nlm", axes="TYX")

    viewer.dims.set_point(0, 1)
    preview = fast.preview_fields
    preview.divider.value, preview.switch.value = 0, True
    wait(lambda: not preview.busy)
    assert_allclose(preview.split.layer.data, expected[1:], atol=0.01)
    preview.switch.value = False

    status = press(fast)
    assert len(viewer.layers) == 2, status
    for result in (viewer.layers[-1], scripted := denoise_layer(layer, "nlm")):
        assert_allclose(result.data, expected, atol=0.01)
        assert axes_of(result) == "TYX"
    assert isinstance(scripted.data, da.Array) == lazy

    saved = save(tmp_path / "noisy.tif", layer)
    assert saved.axes == "TYX"
    assert_array_equal(saved.array, noisy)
