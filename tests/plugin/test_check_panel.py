import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_nlmeans.plugin.layers.axes import remember
from napari_nlmeans.plugin.panels.check import CheckPanel


@pytest.fixture
def panel(viewer, open_panel):
    image = np.zeros((5, 40, 50), np.float32)
    image[3, 10:12, 30:32] = 200
    place = {"scale": (4, 2, 2), "translate": (0, 100, -20)}
    source = viewer.add_image(100 + image, name="=source", **place)
    result = viewer.add_image(100 + image / 2, name="result", **place)
    remember(source, "ZYX")
    made = open_panel(CheckPanel)
    made.inputs.layer.value, made.result.value = source, result
    return made


def test_points_in_their_own_place_a_click_and_the_export(viewer, panel, press, choose_file, tmp_path):
    panel.objects.value = viewer.add_points([[12, 111, 41]], translate=(0, 10, 0))
    panel.spot_width.put(2)
    assert "-50%" in press(panel)
    assert_allclose(panel.found.positions, [[3, 10.5, 30.5]])
    assert_allclose(panel.found.before, 800)
    for click in (
        lambda: panel.table.view.cellClicked.emit(0, 0),
        lambda: panel.dots.sigClicked.emit(panel.dots, panel.dots.points(), None),
    ):
        viewer.dims.set_point(0, 0)
        viewer.scene.camera.center = (0, 0)
        click()
        assert_allclose([viewer.dims.point[0], *viewer.scene.camera.center[-2:]], [12, 121, 41])
    choose_file(tmp_path / "t.csv")
    panel.export_button.native.click()
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    assert (row["after"], row["source"]) == ("400.0", "'=source")


def test_coarser_labels_give_traces(viewer, panel, press):
    panel.inputs.axes.put("TYX")
    labels = np.zeros((8, 8), np.uint8)
    labels[1, 2] = 9
    panel.objects.value = viewer.add_labels(labels, scale=(4, 4), translate=(117, 33))
    press(panel)
    assert panel.found.labels.tolist() == [9]
    assert_allclose(panel.found.traces[:, 0], [[100, 100, 100, 300, 100], [100, 100, 100, 200, 100]])
    assert panel.traces.native.isVisible()


def test_mistakes_are_sentences(viewer, panel, press):
    panel.objects.value = viewer.add_points(ndim=3)
    assert "has no points" in press(panel)
    panel.result.value = panel.inputs.layer.value
    assert "same layer" in press(panel)
