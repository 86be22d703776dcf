import csv
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.plugin.panels.batch import BatchPanel
from napari_nlmeans.plugin.panels.compare import ComparePanel
from napari_nlmeans.plugin.panels.explain import ExplainPanel
from napari_nlmeans.plugin.panels.tune import STRENGTHS, TunePanel


@pytest.fixture
def layers(viewer, pair):
    clean, noisy = pair(3, 64, 72)
    return viewer.add_image(clean, name="clean", visible=False), viewer.add_image(noisy, name="=1+1")


@pytest.fixture
def compare(layers, open_panel):
    panel = open_panel(ComparePanel)
    for name, tick in panel.ticks.items():
        tick.value = name in ("nlm", "gaussian")
    return panel


def test_compare_with_a_reference(viewer, layers, compare, press, denoised):
    clean, noisy = layers
    compare.reference.layer.value, compare.reference.range.value = clean, "1000"
    assert "Data range 1000" in press(compare)
    assert viewer.canvas.grid.enabled
    assert [layer.name for layer in viewer.layers if layer.visible] == [
        "Raw",
        "Reference",
        "Non-local means",
        "Gaussian blur",
    ]
    for row in compare.rows:
        expected = denoised(noisy.data, row["Method"])[1]
        assert_allclose(viewer.layers[nlm.methods()[row["Method"]].title].data[0], expected, atol=0.01)
        assert list(row) == ["Method", "Time", "PSNR", "SSIM", "MSE"]
        assert row["PSNR"] == pytest.approx(nlm.psnr(clean.data[1], expected, data_range=1000), abs=1e-3)
    compare.close()
    assert [(layer, layer.visible) for layer in viewer.layers] == [(clean, False), (noisy, True)]
    assert not viewer.canvas.grid.enabled


def test_compare_without_one_sorts_adopts_and_exports(
    layers, compare, fast, press, denoised, qtbot, choose_file, tmp_path
):
    clean, noisy = layers
    press(compare)
    assert list(compare.rows[0]) == ["Method", "Time", "Error", "Removed", "Random"]
    for row in compare.rows:
        assert row["Error"] == pytest.approx(nlm.mse(clean.data[1], denoised(noisy.data, row["Method"])[1]), rel=0.5)

    table = compare.table.view
    table.sortByColumn(2, Qt.SortOrder.DescendingOrder)
    worst = max(compare.rows, key=lambda row: row["Error"])
    assert table.item(0, 0).text() == nlm.methods()[worst["Method"]].title
    for row in (0, 1):
        qtbot.mouseClick(
            table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualItemRect(table.item(row, 0)).center()
        )
        assert nlm.methods()[fast.fields.choice().method].title == table.item(row, 0).text()

    choose_file(path := tmp_path / "table.csv")
    compare.export_button.native.click()
    first, _ = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    assert (first["layer"], first["method"], float(first["estimated_mse"])) == (
        "'=1+1",
        worst["Method"],
        worst["Error"],
    )


def test_compare_leaves_out_a_method_that_cannot_run(compare, press):
    flat = next(name for name, method in nlm.methods().items() if method.max_axes < 3)
    compare.ticks[flat].value, compare.inputs.axes.along.value = True, "ZYX"
    assert f"{nlm.methods()[flat].title} was left out" in press(compare)
    assert [row["Method"] for row in compare.rows] == ["nlm", "gaussian"]
    for tick in compare.ticks.values():
        tick.value = False
    assert press(compare) == "Tick at least one method."


def test_tune_finds_the_best_strength_with_or_without_the_truth(viewer, layers, open_panel, fast, press):
    clean, panel = layers[0], open_panel(TunePanel)
    panel.reference.range.value = "1000"
    press(panel)
    blind = panel.best[0]
    panel.reference.layer.value = clean
    assert press(panel).startswith("The least error")
    truth = {choice.strength: quality for choice, quality in panel.points}
    assert tuple(truth) == STRENGTHS
    assert truth[blind.strength] > panel.best[1] - 0.7
    panel.use_button.native.click()
    press(fast)
    assert nlm.psnr(clean.data[1], viewer.layers[-1].data[1], data_range=1000) == pytest.approx(panel.best[1], abs=1e-3)


def test_tune_draws_a_curve_per_size(layers, open_panel, fast, press):
    panel = open_panel(TunePanel)
    panel.size_field.value = "patch_size"
    assert "patch size" in press(panel)
    assert len(panel.plot.item.listDataItems()) == 4 + 1
    panel.use_button.native.click()
    assert fast.fields.choice() == panel.best[0]
    panel.fields.form.fields["h"].value = "10"
    assert "h fixes the amount of smoothing" in press(panel)


def click(viewer, position, slip=0):
    event = SimpleNamespace(position=position, pos=np.array([50, 50]), type="mouse_press")
    (gesture,) = (c(viewer, event) for c in viewer.mouse_drag_callbacks if c.__name__ == "_click")
    next(gesture)
    event.type, event.pos = "mouse_release", event.pos + slip
    assert list(gesture) == []


def test_explain_lights_up_the_pixels_on_the_same_side_of_an_edge(viewer, layers, open_panel, wait):
    noisy, panel = layers[1], open_panel(ExplainPanel)
    click(viewer, (1, 40, 32), slip=30)
    assert not panel.worker.busy
    click(viewer, (1, 40.2, 31.8))
    wait(lambda: not panel.worker.busy)
    assert panel.status.value.startswith("Pixel (1, 40, 32) went from")
    weights = viewer.layers["NLM weights"]
    assert_allclose(weights.data_to_world(np.array(weights.data.shape) // 2), (1, 40, 32))
    assert weights.data.sum() == pytest.approx(1, abs=1e-4)
    assert weights.data[..., 37 - int(weights.translate[2]) :].sum() < 0.01
    before, after = (item.getData()[1] for item in panel.plot.item.listDataItems()[:2])
    assert_array_equal(before, noisy.data[1, 40])
    assert_allclose(after, nlm.denoise(noisy.data, "nlm")[1, 40], atol=0.01)

    selective = weights.data
    panel.fields.strength.slider.value = 250
    wait(lambda: weights.data is not selective)
    assert weights.data.max() < selective.max()
    click(viewer, (1, -9, 3))
    assert panel.status.value == "Click inside the image."
    panel.close()
    assert list(viewer.layers) == list(layers)


def test_batch_goes_past_a_bad_file_and_resumes(open_panel, press, denoised, pair, choose_file, tmp_path):
    (folder := tmp_path / "in").mkdir()
    noisy = pair()[1]
    io.write(folder / "good.tif", io.Record(noisy))
    (folder / "bad.tif").write_text("no image")
    panel = open_panel(BatchPanel)
    choose_file(folder)
    panel.folder_button.native.click()
    assert press(panel) == "Choose a folder for the results."
    choose_file(tmp_path / "out.v1")
    panel.output.browse_button.native.click()
    panel.fields.method.value, panel.fields.strength.slider.value = "nlm", 150
    assert press(panel) == "1 denoised, 0 already done. Failed: bad.tif."
    assert "bad.tif: failed." in panel.log.toPlainText()
    assert_array_equal(io.read(tmp_path / "out.v1/good.tif")[0].array, nlm.denoise(noisy, "nlm", strength=1.5))
    assert press(panel).startswith("0 denoised, 1 already done.")

    panel.files.selectAll()
    panel.remove_button.native.click()
    choose_file(folder / "good.tif")
    panel.files_button.native.click()
    nlm.Recipe.fit(noisy, "nlm", sigma=5).save(tmp_path / "recipe.json")
    panel.recipe.box.value, panel.refit.value, panel.overwrite.value = str(tmp_path / "recipe.json"), False, True
    assert press(panel) == "1 denoised, 0 already done."
    assert_array_equal(io.read(tmp_path / "out.v1/good.tif")[0].array, denoised(noisy, "nlm", sigma=5))


def test_a_cancelled_batch_leaves_no_file(open_panel, pair, wait, threads_end, monkeypatch, tmp_path):
    started = threading.Event()

    def endless(plan, image, out, control):
        started.set()
        while True:
            control.progress(image.size // 2, image.size)
            time.sleep(0.01)

    monkeypatch.setattr("napari_nlmeans.batch.working.run", endless)
    io.write(tmp_path / "a.tif", io.Record(pair()[1]))
    panel = open_panel(BatchPanel)
    panel.files.addItem(str(tmp_path / "a.tif"))
    panel.output.box.value, panel.fields.method.value = str(tmp_path / "out"), "nlm"
    panel.call_button.native.click()
    wait(lambda: started.is_set() and panel.bar.native.value() > 400)
    panel.cancel_button.native.click()
    threads_end()
    assert panel.status.value == "Cancelled."
    assert not list(tmp_path.glob("out/**/*"))
