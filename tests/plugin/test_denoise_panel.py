import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.plugin import panels
from napari_nlmeans.plugin.layers.axes import finest
from napari_nlmeans.plugin.panels import filtering
from napari_nlmeans.plugin.panels.compare import ComparePanel
from napari_nlmeans.plugin.panels.denoise import DenoisePanel
from napari_nlmeans.plugin.widgets.basic import NumberBox
from napari_nlmeans.plugin.widgets.forms import ParameterForm


def test_one_press_gives_the_best_result(viewer, surveying, open_panel, press, wait, pair):
    noisy = pair()[1]
    viewer.add_image(noisy, name="cells")
    panel = open_panel(DenoisePanel)
    wait(lambda: "(" in panel.automatic.text)
    assert " s)" in panel.nlm.text
    assert panel.noise_note.value == nlm.estimate_noise(noisy).describe() + "."
    assert press(panel).startswith("Done")
    assert [layer.name for layer in viewer.layers] == ["cells", "cells denoised"]
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(noisy))
    assert panel.inputs.layer.value is viewer.layers[0]


def test_the_slider_sets_the_strength(viewer, fast, press, pair):
    layer = viewer.add_image(pair()[1])
    fast.fields.strength.slider.value = 150
    press(fast)
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(layer.data, "nlm", strength=1.5))
    fast.fields.strength.box.value = "7.125"
    assert (fast.fields.strength.slider.value, fast.fields.choice().strength) == (300, 7.125)


@pytest.mark.parametrize(("typed", "number"), [("3e-6", 3e-6), ("20000", 20000), ("0,5", 0.5), (" ", None)])
def test_number_boxes_hold_any_size(qtbot, typed, number):
    box = NumberBox("Sigma")
    qtbot.keyClicks(box.native, typed)
    assert box.number() == number
    box.put(number)
    assert box.number() == number


def test_a_known_sigma_and_the_own_type(viewer, fast, press, pair):
    layer = viewer.add_image(pair()[1].astype(np.uint16))
    fast.inputs.noise.kind.value, fast.inputs.keep_type.value = "sigma", True
    assert "Type the noise's standard deviation" in press(fast)
    fast.inputs.noise.sigma.value = "15"
    press(fast)
    assert viewer.layers[-1].data.dtype == np.uint16
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(layer.data, "nlm", sigma=15, dtype="uint16"))


def test_asking_for_3d_names_the_axis_and_uses_the_voxel_size(viewer, fast, press, pair):
    layer = viewer.add_image(pair(6, 48, 56)[1], scale=(0.3, 100, 100), units=("um", "nm", "nm"))
    fast.inputs.axes.along.value = "ZYX"
    assert [field.value for field in fast.inputs.axes.meanings] == ["Z", "Y", "X"]
    assert "3 : 1 : 1" in fast.inputs.axes.voxel.value
    press(fast)
    expected = nlm.denoise(layer.data, "nlm", axes="ZYX", along="ZYX", spacing=(3, 1, 1))
    assert_array_equal(viewer.layers[-1].data, expected)
    fast.inputs.axes.along.value = "TYX"
    assert "needs an axis set to 'Time'" in press(fast)


def test_two_axes_swap_their_letters(viewer, fast, pair):
    viewer.add_image(pair(2, 3, 48, 56)[1], axis_labels=tuple("TZYX"))
    fast.inputs.axes.meanings[0].value = "Z"
    assert fast.inputs.job().source.axes == "ZTYX"


def test_a_region_and_a_range_of_slices(viewer, fast, press, pair):
    layer = viewer.add_image(pair(4, 48, 56)[1])
    labels = viewer.add_labels(np.zeros((48, 56), np.uint8))
    region = fast.inputs.region
    region.layer.value = labels
    assert "is empty" in press(fast)
    labels.data[8:40, 4:44] = 1
    region.first.value, region.last.value = "1", "2"
    press(fast)
    mask = np.zeros(layer.data.shape, bool)
    mask[1:3, 8:40, 4:44] = True
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(layer.data, "nlm", mask=mask))
    region.first.value = "9"
    assert press(fast) == "There is no slice 9: they run from 0 to 3."


def test_a_shape_counts_on_every_slice_unless_told(viewer, fast, press, pair):
    layer = viewer.add_image(pair(3, 48, 56)[1])
    fast.inputs.region.layer.value = viewer.add_shapes([[[1, 2, 2], [1, 2, 50], [1, 45, 50], [1, 45, 2]]])
    for slices in ([True, True, True], [False, True, False]):
        press(fast)
        assert (viewer.layers[-1].data != layer.data).any((1, 2)).tolist() == slices
        fast.inputs.region.every_slice.value = False


def test_channels_run_in_one_go(viewer, fast, press, pair):
    channels = viewer.add_image(np.stack([pair(sigma=5)[1], pair(sigma=40)[1]]), channel_axis=0, name=["a", "b"])
    assert (fast.call_button.text, fast.all_layers.text) == ("Denoise 2 channels", "All 2 channels")
    press(fast)
    for channel in channels:
        result = viewer.layers[f"{channel.name} denoised (Non-local means)"]
        assert_array_equal(result.data, nlm.denoise(channel.data, "nlm"))
        assert (result.colormap.name, result.visible) == (channel.colormap.name, True)
        assert not channel.visible
    assert {layer.name for layer in viewer.layers.selection} == {
        "a denoised (Non-local means)",
        "b denoised (Non-local means)",
    }
    press(fast)
    assert_array_equal(
        viewer.layers["b denoised (Non-local means, run 2)"].data, viewer.layers["b denoised (Non-local means)"].data
    )
    assert not viewer.layers["b denoised (Non-local means)"].visible


def test_a_panel_opened_after_a_run_starts_from_the_noisy_layer(viewer, fast, open_panel, press, pair):
    noisy = viewer.add_image(pair()[1])
    press(fast)
    assert open_panel(ComparePanel).inputs.layer.value is noisy
    assert open_panel(panels.metric_psnr).inputs.layer.value is viewer.layers[-1]


@pytest.mark.parametrize("kind", ["rgb", "rgba", "multiscale", "dask"])
def test_kinds_of_layer(viewer, fast, press, wait, pair, choose_file, tmp_path, kind):
    noisy = pair(4, 48, 56)[1]
    if kind.startswith("rgb"):
        noisy = np.moveaxis(noisy / 8, 0, -1).astype(np.uint8)[..., : len(kind)]
    data = {"multiscale": [noisy, noisy[:, ::2, ::2]], "dask": da.from_array(noisy, (1, 24, 56))}.get(kind, noisy)
    layer = viewer.add_image(data, rgb=kind.startswith("rgb"))
    assert press(fast).startswith("Done")
    result = viewer.layers[-1]
    assert (result.rgb, result.multiscale) == (layer.rgb, layer.multiscale)
    values = result.data[0] if result.multiscale else result.data
    assert isinstance(values, np.ndarray)
    if layer.rgb:
        assert values.dtype == np.uint8
        assert_array_equal(values[..., 3:], noisy[..., 3:])
        assert_allclose(values[..., :3], nlm.denoise(noisy[..., :3], "nlm"), atol=0.51)
    else:
        assert_allclose(values, nlm.denoise(noisy, "nlm"), atol=0.01)

    fast.finished.views["Removed"].native.click()
    removed = noisy.astype(float) - values
    assert_allclose(finest(viewer.layers[-1]), removed[..., :3].mean(-1) if layer.rgb else removed, atol=1e-3)
    choose_file(tmp_path / "saved.tif")
    fast.finished.save_button.native.click()
    wait(lambda: not fast.worker.busy)
    assert_array_equal(io.read(tmp_path / "saved.tif")[0].array, values)


def test_a_result_too_large_for_memory_goes_to_a_zarr(viewer, fast, press, pair, choose_file, monkeypatch, tmp_path):
    monkeypatch.setattr(filtering, "fits_in_memory", lambda size: False)
    layer = viewer.add_image(pair(2, 48, 300)[1], scale=(2, 0.5, 0.5), units=("um",) * 3, axis_labels=tuple("ZYX"))
    choose_file("")
    assert "too much for memory" in press(fast)
    choose_file(tmp_path / "large")
    assert press(fast).startswith("Done")
    assert str(tmp_path) in fast.details.value
    result, (record,) = viewer.layers[-1], io.read(tmp_path / "large.ome.zarr")
    assert result.multiscale and isinstance(result.data[0], da.Array)
    assert_allclose(result.data[0], nlm.denoise(layer.data, "nlm"), atol=0.01)
    assert (record.axes, record.spacing, record.recipe) == ("ZYX", (2, 0.5, 0.5), result.metadata["napari_nlmeans"])
    fast.finished.views["Removed"].native.click()
    assert_allclose(finest(viewer.layers[-1]), layer.data - result.data[0], atol=1e-3)
    assert "already exists" in press(fast)


def test_errors_are_plain_sentences_and_the_panel_goes_on(viewer, fast, press, pair):
    viewer.add_image(np.ones((8, 8), bool))
    assert press(fast).startswith("The image is boolean")
    viewer.add_image(pair()[1], name="<b>bold</b>")
    fast.fields.form.fields["patch_size"].value = "4"
    assert "odd whole number" in press(fast)
    fast.fields.form.fields["patch_size"].value = "<i>3"
    assert press(fast) == "Patch size must be a number, such as 20 or 3e-6, not '<i>3'."
    assert fast.status.native.textFormat() == Qt.TextFormat.PlainText
    fast.fields.form.fields["patch_size"].value = "3, 5"
    assert press(fast).startswith("Done")
    result = viewer.layers["<b>bold</b> denoised (Non-local means)"]
    assert result.metadata["napari_nlmeans"]["parameters"] == {"patch_size": [3, 5]}


def test_an_unexpected_error_frees_the_panel(viewer, fast, press, pair, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("no luck")

    viewer.add_image(pair()[1])
    with monkeypatch.context() as patch:
        patch.setattr("napari_nlmeans.plugin.work.running.carry_out", broken)
        assert "no luck" in press(fast)
    assert press(fast).startswith("Done")


@pytest.mark.parametrize("name", nlm.methods())
def test_a_form_gives_back_its_methods_examples(qapp, name):
    parameters = nlm.methods()[name].parameters
    form = ParameterForm(parameters)
    assert form.read() == {}
    examples = {key: p.example for key, p in parameters.items() if p.example is not None}
    form.put(examples)
    assert form.read() == examples
    assert all(parameters[key].description[:20] in field.tooltip for key, field in form.fields.items())


def test_a_fixed_h_switches_the_strength_off(viewer, open_panel, press, pair):
    layer, panel = viewer.add_image(pair()[1]), open_panel(panels.denoiser_nlm)
    panel.fields.strength.slider.value = 200
    panel.fields.form.fields["h"].value = "25"
    assert not panel.fields.strength.enabled
    press(panel)
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(layer.data, "nlm", h=25))


def test_another_method_shows_beside_the_usual_two(viewer, fast, press, pair, denoised):
    layer = viewer.add_image(pair()[1])
    fast.fields.method.value = "gaussian"
    assert fast.other.visible and fast.other.value and not fast.nlm.value
    press(fast)
    assert_array_equal(viewer.layers[-1].data, denoised(layer.data, "gaussian"))
    fast.automatic.native.click()
    assert fast.fields.choice().method == "auto"
    assert not fast.other.visible
