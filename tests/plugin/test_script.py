import inspect
import json

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_allclose, assert_array_equal

import napari_nlmeans as nlm
from napari_nlmeans.plugin import denoise_layer
from napari_nlmeans.plugin.layers.axes import axes_of, spacing_of


def test_it_takes_the_arguments_of_denoise():
    ours, theirs = (list(inspect.signature(f).parameters.values())[1:] for f in (denoise_layer, nlm.denoise))
    assert [(p.name, p.default, p.kind) for p in ours] == [(p.name, p.default, p.kind) for p in theirs]


def test_the_result_keeps_geometry_units_and_look(pair):
    layer = Image(
        pair(3, 48, 56)[1],
        name="cells",
        scale=(2, 0.5, 0.5),
        translate=(1, 20, -4),
        rotate=30,
        shear=(0, 0, 0.2),
        affine=np.diag([1, 2, 2, 1]),
        units=("um", "um", "um"),
        axis_labels=("z", "y", "x"),
        colormap="green",
        gamma=0.7,
        opacity=0.6,
        blending="additive",
        metadata={"stain": "DAPI"},
    )
    layer.contrast_limits = (1000, 1200)
    result = denoise_layer(layer, "nlm")
    assert result.name == "cells denoised"
    assert_allclose(result.data_to_world((2, 9, 31)), layer.data_to_world((2, 9, 31)))
    for name in ("units", "axis_labels", "gamma", "opacity", "blending", "contrast_limits", "contrast_limits_range"):
        assert getattr(result, name) == getattr(layer, name)
    assert result.colormap.name == "green"
    assert layer.metadata == {"stain": "DAPI"}
    recipe = nlm.Recipe.from_dict(json.loads(json.dumps(result.metadata["napari_nlmeans"])))
    assert (recipe.axes, result.metadata["stain"]) == ("ZYX", "DAPI")
    assert_array_equal(recipe.apply(layer.data), result.data)


def test_colour_follows_the_layer_not_the_shape(pair):
    rgba = np.moveaxis(pair(4, 48, 56)[1] / 8, 0, -1).astype(np.uint8)
    result = denoise_layer(Image(rgba, rgb=True), "nlm")
    assert result.rgb
    assert_array_equal(result.data[..., 3], rgba[..., 3])
    assert_allclose(result.data[..., :3], nlm.denoise(rgba[..., :3], "nlm"), atol=0.01)
    grey = denoise_layer(Image(rgba, rgb=False), "nlm")
    assert (grey.rgb, grey.metadata["napari_nlmeans"]["axes"]) == (False, "QYX")


def test_a_pyramid_is_denoised_at_its_finest_level(pair):
    noisy = pair(65, 80)[1]
    result = denoise_layer(Image([noisy, noisy[::2, ::2], noisy[::4, ::4]], multiscale=True), "nlm")
    assert [level.shape for level in result.data] == [(65, 80), (33, 40), (17, 20)]
    assert_array_equal(result.data[0], nlm.denoise(noisy, "nlm"))


def test_a_dask_layer_stays_lazy(pair):
    noisy = pair(2, 48, 56)[1]
    result = denoise_layer(Image(da.from_array(noisy, (1, 48, 56))), "nlm")
    assert isinstance(result.data, da.Array)
    assert_allclose(result.data, nlm.denoise(noisy, "nlm"), atol=0.01)


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({}, "QQYX"),
        ({"axis_labels": ("time", "Channel", "row", "col")}, "TCYX"),
        ({"axis_labels": ("x", "y", "z", "t")}, "XYZT"),
        ({"axis_labels": ("z", "z", "a", "b")}, "ZQYX"),
        ({"units": ("s", "um", "um", "um")}, "TQYX"),
        ({"metadata": {"axes": "CZYX"}}, "CZYX"),
    ],
)
def test_axes_come_from_the_layer(options, axes):
    assert axes_of(Image(np.zeros((2, 2, 8, 8)), **options)) == axes


def test_voxel_sizes_share_one_unit():
    layer = Image(np.zeros((2, 2, 8, 8)), scale=(5, 0.4, -100, 100), units=("s", "um", "nm", "nm"))
    assert spacing_of(layer, "TZYX") == (5, 400, 100, 100)


def changed(layer, region):
    return denoise_layer(layer, "mean", size=3, mask=region).data != layer.data


def test_labels_are_placed_by_their_own_geometry(pair):
    layer = Image(pair(2, 48, 56)[1], scale=(1, 500, 500), units=("nm",) * 3)
    labels = np.zeros((10, 10), np.uint8)
    labels[2:6, 3:5] = 7
    expected = np.zeros(layer.data.shape, bool)
    expected[:, 14:22, 6:10] = True
    assert_array_equal(changed(layer, Labels(labels, translate=(5.25, 0.25), units=("um", "um"))), expected)


@pytest.mark.filterwarnings("ignore::napari_nlmeans.DenoisingWarning")  # a plain mean blurs the edge
def test_shapes_count_on_their_slice(pair):
    layer = Image(pair(3, 48, 56)[1], scale=(1, 0.1, 0.1))
    corners = np.array([[1, 0.95, 0.45], [1, 0.95, 4.55], [1, 3.05, 4.55], [1, 3.05, 0.45]])
    expected = np.zeros(layer.data.shape, bool)
    expected[1, 10:31, 5:46] = True
    assert_array_equal(changed(layer, Shapes([corners], shape_type="rectangle")), expected)
    ellipse = changed(layer, Shapes([corners], shape_type="ellipse"))
    assert ellipse[expected].sum() == ellipse.sum() == pytest.approx(np.pi / 4 * expected.sum(), rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Shapes, "is empty"),
        (lambda: Labels(np.zeros((48, 56), int)), "is empty"),
        (lambda: Labels(np.ones((2, 48, 56), int)), "3 dimensions"),
        (Points, "Labels or a Shapes"),
    ],
)
def test_useless_regions_are_refused(pair, make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        denoise_layer(Image(pair()[1]), "nlm", mask=make())


def test_an_array_is_refused(pair):
    with pytest.raises(TypeError, match="For arrays, use denoise"):
        denoise_layer(pair()[1])
