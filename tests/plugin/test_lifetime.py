"""What happens around a run: layers come and go, and panels and viewers close."""

import gc
import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtCore import QAbstractAnimation, QCoreApplication, QEvent, QObject

import napari_nlmeans as nlm
from napari_nlmeans import samples
from napari_nlmeans.plugin.demo import show_demo
from napari_nlmeans.plugin.panels.denoise import DenoisePanel


def delete_closed_widgets():
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def running(viewer, fast, gated, wait):
    viewer.add_image(gated, name="slow", contrast_limits=(800, 1600))
    fast.call_button.native.click()
    wait(gated.reached.is_set)
    assert fast.cancel_button.visible and not fast.call_button.enabled
    yield fast
    gated.gate.set()


def test_cancel_frees_the_panel_without_waiting(viewer, running, gated, press, threads_end):
    running.cancel_button.native.click()
    assert (running.status.value, running.call_button.enabled) == ("Cancelled.", True)
    gated.gate.set()
    threads_end()
    assert len(viewer.layers) == 1
    assert press(running).startswith("Done")
    assert len(viewer.layers) == 2


def test_layers_change_during_a_run(viewer, running, gated, wait, pair):
    viewer.layers[0].name = "renamed"
    assert running.inputs.layer.current_choice == "renamed"
    viewer.layers[0].translate = (5, 7)
    viewer.add_image(pair(2, 20, 20)[1])
    viewer.add_points()
    viewer.layers.move(0, 2)
    gated.gate.set()
    wait(lambda: not running.worker.busy)
    result = viewer.layers["renamed denoised (Non-local means)"]
    assert_array_equal(result.data, nlm.denoise(gated.array, "nlm"))
    assert tuple(result.translate) == (5, 7)


def test_the_source_is_deleted_during_a_run(viewer, running, gated, wait):
    viewer.layers.clear()
    gc.collect()
    gated.gate.set()
    wait(lambda: not running.worker.busy)
    assert [layer.name for layer in viewer.layers] == ["slow denoised (Non-local means)"]


def test_closing_the_panel_stops_the_run(viewer, running, gated, threads_end, qtbot):
    running.close()
    gated.gate.set()
    threads_end()
    qtbot.wait(30)
    assert len(viewer.layers) == 1


def test_a_deleted_panel_hears_no_more_from_the_viewer(viewer, pair, threads_end):
    panel = DenoisePanel(viewer)
    panel.native.deleteLater()
    delete_closed_widgets()
    viewer.add_image(pair()[1]).name = "renamed"
    viewer.layers.clear()
    assert panel.is_shut


def test_repeated_runs_leak_nothing(viewer, fast, press, wait, pair, threads_end):
    viewer.add_image(pair()[1])
    results = []

    def run_and_count(times):
        for _ in range(times):
            press(fast)
            results.append(weakref.ref(viewer.layers.pop().data))
        wait(lambda: not fast.surveyor.busy)
        threads_end()
        delete_closed_widgets()
        gc.collect()
        # The progress bar's style keeps an animation for a moment after the bar is hidden.
        children = sum(not isinstance(child, QAbstractAnimation) for child in fast.native.findChildren(QObject))
        return threading.active_count(), children, len(gc.get_objects())

    before, after = run_and_count(5), run_and_count(20)
    assert after[0] <= before[0]
    assert after[1] == before[1]
    assert after[2] - before[2] < 100
    assert sum(result() is not None for result in results) <= 1


def test_a_closed_panel_is_collected(viewer, pair, press, threads_end):
    viewer.add_image(pair()[1])
    panel = DenoisePanel(viewer)
    panel.nlm.native.click()
    press(panel)
    panel.close()
    panel.native.deleteLater()
    threads_end()
    delete_closed_widgets()
    reference = weakref.ref(panel)
    del panel
    gc.collect()
    assert reference() is None


def test_the_demo_in_a_real_viewer(real_viewer, wait, press, denoised, monkeypatch):
    whole = samples.sample("cells")
    monkeypatch.setitem(
        samples.SAMPLES, "cells", lambda: replace(whole, noisy=whole.noisy[:160, :160], clean=whole.clean[:160, :160])
    )
    panel = show_demo(real_viewer)
    panel.nlm.native.click()
    wait(lambda: "Preview" in real_viewer.layers and not panel.preview_fields.busy)
    real_viewer.window.remove_dock_widget(panel.native)
    assert [layer.name for layer in real_viewer.layers] == ["Cells (clean)", "Cells"]

    _, compare = real_viewer.window.add_plugin_dock_widget("napari-nlmeans", "Compare methods")
    for name, tick in compare.ticks.items():
        tick.value = name == "nlm"
    compare.strength.slider.value = 120
    press(compare)
    compare.table.view.cellClicked.emit(0, 0)
    compare.clear_button.native.click()
    panel = real_viewer.window.dock_widgets["Denoise (napari-nlmeans)"]
    assert panel.nlm.value
    assert press(panel).startswith("Done")
    clean, noisy, result = (layer.data for layer in real_viewer.layers)
    assert_array_equal(result, denoised(noisy, "nlm", strength=1.2))
    assert np.std(result - clean) < 0.5 * np.std(noisy - clean)


def test_the_viewer_closes_during_a_run(real_viewer, gated, wait, threads_end, qtbot):
    real_viewer.add_image(gated, contrast_limits=(800, 1600))
    _, panel = real_viewer.window.add_plugin_dock_widget("napari-nlmeans", "Denoise")
    panel.call_button.native.click()
    panel.preview_fields.switch.value = True
    wait(gated.reached.is_set)
    real_viewer.close()
    assert not panel.worker.busy
    delete_closed_widgets()
    gated.gate.set()
    threads_end()
    qtbot.wait(30)
    assert len(real_viewer.layers) == 0
