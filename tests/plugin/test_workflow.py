"""From a file with channels to a result that is compared, saved, and repeated on a folder."""

import csv

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QApplication

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.plugin import panels
from napari_nlmeans.plugin.panels.batch import BatchPanel
from napari_nlmeans.plugin.panels.check import CheckPanel
from napari_nlmeans.plugin.widgets import preview

PLUGIN = "napari-nlmeans"
MICRONS = ("micrometer", None, "micrometer", "micrometer")


@pytest.fixture
def record(pair):
    pixels = np.stack([pair(2, 48, 56, sigma=sigma, seed=sigma)[1] for sigma in (10, 40)], 1).astype(np.uint16)
    return io.Record(pixels, "ZCYX", (2, None, 0.5, 0.5), MICRONS, channel_names=("DAPI", "GFP"))


@pytest.fixture
def channels(viewer, record, tmp_path):
    io.write(tmp_path / "raw/cells.ome.tif", record)
    return viewer.open(tmp_path / "raw/cells.ome.tif", plugin=PLUGIN)


@pytest.fixture
def results(viewer, channels, fast, press):
    press(fast)
    return list(viewer.layers)[2:]


def shown(viewer):
    return [layer for layer in viewer.layers if layer.visible]


def test_channels_are_those_of_one_opening(viewer, channels, fast, pair):
    again = viewer.open(channels[0].source.path, plugin=PLUGIN)
    viewer.layers.selection.active = again[1]
    assert fast._images() == [again]
    viewer.add_image(pair(2, 48, 56)[1])
    assert (fast.call_button.text, fast.all_layers.visible) == ("Denoise", False)


def test_the_default_denoises_channels_as_it_does_their_file(viewer, fast, press, record, denoised):
    pixels = record.array[0]
    viewer.add_image(pixels, channel_axis=0)
    fast.automatic.native.click()
    press(fast)
    assert_allclose([layer.data for layer in viewer.layers[2:]], denoised(pixels, axes="CYX"), atol=0.01)


def test_channels_are_streamed_to_a_zarr_each(viewer, channels, fast, press, tmp_path):
    fast.zarr.box.value = str(tmp_path / "big.ome.zarr")
    press(fast)
    for index, channel in enumerate(channels):
        expected = nlm.denoise(channel.data, "nlm", axes="ZYX")
        assert_allclose(io.read(tmp_path / f"big_{index}.ome.zarr")[0].array, expected, atol=0.01)


def test_a_key_steps_through_result_removed_and_raw(viewer, channels, results, fast, wait):
    (step,) = viewer.keymap.values()
    assert shown(viewer) == results
    step(viewer)
    removed = list(viewer.layers)[4:]
    assert [layer.name for layer in removed] == ["Removed: cells DAPI", "Removed: cells GFP"]
    for layer, raw, result, sigma in zip(removed, channels, results, (10, 40), strict=True):
        assert_allclose(layer.data, raw.data - result.data, atol=1e-3)
        assert layer.contrast_limits[1] == pytest.approx(3 * sigma, rel=0.25)
    step(viewer)
    assert (shown(viewer), len(viewer.layers)) == (channels, 4)
    fast.finished.views["Removed"].native.click()
    for result in results:
        viewer.layers.remove(result)
    wait(lambda: not fast.finished.visible)
    assert (list(viewer.layers), viewer.keymap) == (channels, {})


def test_the_users_own_key_stays(viewer, fast, press, pair):
    viewer.add_image(pair()[1])
    viewer.bind_key("N", print)
    press(fast)
    fast.close()
    assert list(viewer.keymap.values()) == [print]


def test_saving_for_fiji(results, record, fast, wait, choose_file, tmp_path):
    choose_file(tmp_path / "raw/cells.ome.tif")
    fast.finished.save_button.native.click()
    assert "is not replaced" in fast.status.value
    choose_file(tmp_path / "figure")
    fast.finished.save_button.native.click()
    wait(lambda: not fast.worker.busy)
    with tifffile.TiffFile(tmp_path / "figure.tif") as file:
        assert (file.is_imagej, file.series[0].axes, file.series[0].dtype) == (True, "ZCYX", np.uint16)
        pixels = file.asarray()
    assert_array_equal(pixels, np.rint(np.stack([result.data for result in results], 1)))
    (saved,) = io.read(tmp_path / "figure.tif")
    assert (saved.channel_names, saved.spacing) == (record.channel_names, record.spacing)
    assert_array_equal(nlm.Recipe.from_dict(saved.recipe).apply(record.array), pixels)


def test_applying_to_a_folder(results, fast, open_panel, press, choose_file, tmp_path):
    batch = open_panel(BatchPanel)
    choose_file(tmp_path / "raw")
    fast.finished.folder_button.native.click()
    assert press(batch).startswith("1 denoised")
    (saved,) = io.read(tmp_path / "raw_denoised/cells.ome.tif")
    assert saved.dtype == np.uint16
    assert batch.report_button.visible
    assert "cells.ome.tif" in (tmp_path / "raw_denoised/denoising_report.html").read_text("utf-8")
    assert_allclose(saved.array, np.stack([result.data for result in results], 1), atol=0.51)


def test_the_recipe_covers_every_channel(viewer, results, record, fast, wait, press):
    def click(button):
        button.native.click()
        wait(lambda: not fast.recipes.worker.busy)
        return QApplication.clipboard().text()

    expected = np.stack([result.data for result in results], 1)
    for chosen in (None, results[1]):
        fast.recipes.layer.value = chosen
        exec(click(fast.recipes.python_button), names := {})
        assert_array_equal(names["denoised"], expected)
    assert click(fast.recipes.sentence_button).count("Gaussian noise") == 2
    click(fast.recipes.use_button)
    assert fast.inputs.noise.kind.value == "stored"
    press(fast)
    assert_array_equal(np.stack([layer.data for layer in viewer.layers[-2:]], 1), expected)


def test_a_dim_result_gets_a_range_that_shows_it(viewer, fast, press):
    rng = np.random.default_rng(0)
    photons = rng.poisson(np.linspace(0.02, 0.3, 56), (3, 48, 56)).astype(np.uint16)
    raw = viewer.add_image(photons)
    fast.fields.method.value = "gaussian"
    press(fast)
    low, high = viewer.layers[-1].contrast_limits
    assert low < 0.1 < 0.25 < high < 0.4 * raw.contrast_limits[1]
    raw.contrast_limits = (0, 0.25)
    press(fast)
    assert viewer.layers[-1].contrast_limits == [0, 0.25]


def test_a_dim_result_is_saved_as_floating_point(viewer, fast, press, wait, choose_file, tmp_path):
    viewer.add_image(np.random.default_rng(0).poisson(0.1, (3, 48, 56)).astype(np.uint16))
    fast.fields.method.value = "gaussian"
    press(fast)
    choose_file(tmp_path / "dim.tif")
    fast.finished.save_button.native.click()
    wait(lambda: not fast.worker.busy)
    assert "as float32. Rounding" in fast.finished.note.value
    with tifffile.TiffFile(tmp_path / "dim.tif") as file:
        assert file.is_imagej
        assert_array_equal(file.asarray(), viewer.layers[-1].data)


def test_files_open_at_the_origin_and_are_saved_where_they_were(viewer, pair, tmp_path):
    for index, origin in enumerate([(1114.49, 5000.3, -700.1), (68.7, 20.0, 9.0)]):
        found = io.Record(pair(5, 48, 56)[1], "ZYX", (0.3, 0.1, 0.1), ("micrometer",) * 3, origin=origin)
        io.write(tmp_path / f"{index}.ome.tif", found)
        (layer,) = viewer.open(tmp_path / f"{index}.ome.tif", plugin=PLUGIN)
        assert viewer.dims.nsteps == (5, 48, 56)
        layer.save(str(tmp_path / "copy.ome.tif"), plugin=PLUGIN)
        assert_allclose(io.read(tmp_path / "copy.ome.tif")[0].origin, origin)


def test_a_stack_that_was_called_a_time_lapse_is_saved_as_one(viewer, fast, press, pair, tmp_path):
    tifffile.imwrite(tmp_path / "plain.tif", pair(5, 48, 56)[1], metadata=None)
    (layer,) = viewer.open(tmp_path / "plain.tif", plugin=PLUGIN)
    assert layer.axis_labels[0] == "stack"
    fast.neighbours.slices.native.click()
    fast.neighbours.frames.native.click()
    press(fast)
    viewer.layers[-1].save(str(tmp_path / "result.tif"), plugin=PLUGIN)
    with tifffile.TiffFile(tmp_path / "result.tif") as file:
        assert (file.is_imagej, file.series[0].axes, layer.axis_labels[0]) == (True, "TYX", "T")


def test_another_image_gets_neither_the_width_nor_the_region(viewer, fast, pair):
    viewer.add_image(pair()[1], scale=(0.1, 0.1), units=("um", "um"))
    fast.inputs.region.layer.value = viewer.add_labels(np.ones((9, 9), np.uint8), units=("um", "um"))
    fast.purpose.put(2.7)
    viewer.add_image(pair()[1], units=("cm", "cm"))
    assert (fast.purpose.box.value, fast.inputs.job().mask) == ("", None)


def test_hot_pixels_are_removed_or_kept(viewer, fast, press, pair):
    noisy = pair()[1]
    noisy[30, 8] = 9000
    viewer.add_image(noisy)
    for remove in (True, False):
        fast.inputs.noise.hot_pixels.value = remove
        press(fast)
        assert (viewer.layers[-1].data[30, 8] < 2000) == remove


def test_the_network_stands_in_while_kernels_compile(viewer, fast, wait, pair, denoised, monkeypatch):
    noisy, seen = viewer.add_image(pair()[1]).data, []
    monkeypatch.setattr(preview, "is_compiling", lambda: True)
    monkeypatch.setattr(fast.preview_fields.split, "show", lambda picture: seen.append(picture.after))
    fast.preview_fields.switch.value = True
    wait(lambda: not fast.preview_fields.busy)
    assert_array_equal(seen, [denoised(noisy, "learned"), denoised(noisy, "nlm")])


def test_a_preview_filters_its_own_frame_alone(viewer, fast, wait, pair, monkeypatch):
    viewer.add_image(pair(4, 48, 56)[1])
    needed = []

    def region(plan, image, box, control):
        needed.append(plan.tested_together(box) == box)
        return image[box]

    monkeypatch.setattr(preview, "region", region)
    fast.automatic.native.click()
    fast.preview_fields.switch.value = True
    wait(lambda: not fast.preview_fields.busy)
    assert needed == [True, True]


def test_the_network_has_a_panel_that_fits_no_noise(viewer, surveying, open_panel, wait, press, pair, denoised):
    noisy, panel = viewer.add_image(pair()[1]).data, open_panel(panels.denoiser_learned)
    wait(lambda: panel.time_note.value)
    assert panel.noise_note.value == "This method fits no noise."
    press(panel)
    assert_array_equal(viewer.layers[-1].data, denoised(noisy, "learned"))
    assert not viewer.layers[-1].metadata["napari_nlmeans"].get("noise")


def test_the_button_stays_put(viewer, surveying, channels, fast, wait, qtbot):
    qtbot.wait(20)
    place = fast.call_button.native.mapTo(fast.native, fast.call_button.native.pos())
    wait(lambda: "sigma" in fast.noise_note.value and not fast.surveyor.busy and not fast.neighbours.worker.busy)
    qtbot.wait(20)
    assert fast.call_button.native.mapTo(fast.native, fast.call_button.native.pos()) == place


def test_check_takes_up_a_new_result(viewer, fast, open_panel, press, pair):
    check, raw = open_panel(CheckPanel), viewer.add_image(pair()[1])
    for _ in range(2):
        press(fast)
        assert (check.inputs.layer.value, check.result.value) == (raw, viewer.layers[-1])


def test_drawn_cells_give_traces_as_df_over_f(viewer, open_panel, press, choose_file, tmp_path):
    movie, flash = np.full((40, 30, 40), 100, np.float32), np.zeros(40)
    flash[20:24] = 1.5
    movie[:, 5:10, 5:10] += 20 * (1 + flash[:, None, None])
    movie[:, 15:20, 25:30] += 40
    place = {"scale": (0.5, 2, 2), "units": ("s", "um", "um")}
    raw, result = (viewer.add_image(values, **place) for values in (movie, np.minimum(movie, 140)))
    corners = np.array([[0, -0.4, -0.4], [0, -0.4, 4.4], [0, 4.4, 4.4], [0, 4.4, -0.4]])
    shapes = viewer.add_shapes([corners + start for start in ((3, 5, 5), (9, 15, 25))], **place)
    check = open_panel(CheckPanel)
    check.inputs.layer.value, check.result.value, check.objects.value = raw, result, shapes
    press(check)
    assert len(check.traces.plots) == 2
    check.traces.scale.value = "ΔF/F"
    before, after = (curve.yData for curve in check.traces.plots[0].listDataItems())
    assert_allclose([before, after], [flash, flash / 1.5], atol=1e-6)
    choose_file(tmp_path / "traces.csv")
    check.traces.export_button.native.click()
    rows = list(csv.DictReader((tmp_path / "traces.csv").read_text("utf-8-sig").splitlines()))
    names = "Time (s)", "Object 1 raw dF/F", "Object 1 result dF/F", "Object 2 raw dF/F"
    assert [float(rows[21][name]) for name in names] == pytest.approx([10.5, 1.5, 1, 0])


def test_noise_does_not_lower_the_baseline_of_df_over_f():
    clean = np.zeros((2000, 16, 16))
    clean[:, 8, 8] = 50
    noisy = clean + (clean > 0) * np.random.default_rng(0).normal(0, 10, clean.shape)
    relative = nlm.check_intensities(noisy, clean, (clean[0] > 0).astype(int), axes="TYX").relative_traces()
    assert np.abs(relative.mean(axis=-1)).max() < 0.03  # the lowest quarter of the frames would give 0.34
