"""The time from a move of the strength slider to the repainted 512x512 preview by nlm, in a real viewer.

    python benchmarks/preview.py        # on a Linux without a screen: xvfb-run -a python benchmarks/preview.py

The exit status is 1 if the median is over the target.
"""

import argparse
import statistics
import sys
import time

import napari
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QOpenGLWidget

from napari_nlmeans.core.threads.control import thread_count

TARGET = 100  # milliseconds


def run_events(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def one_move(panel, canvas, position):
    """Milliseconds until the layer holds the new pixels, and until the canvas has drawn them."""
    loop, layer = QEventLoop(), panel.preview_fields.split.layer

    def arrived(_):
        loop.quit()

    layer.events.data.connect(arrived)
    start = time.perf_counter()
    panel.fields.strength.slider.value = position
    loop.exec()
    updated = time.perf_counter()
    canvas.repaint()
    drawn = time.perf_counter()
    layer.events.data.disconnect(arrived)
    run_events(50)
    return 1000 * (updated - start), 1000 * (drawn - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--moves", type=int, default=40, help="how many slider moves to time")
    moves = parser.parse_args().moves

    viewer = napari.Viewer()
    viewer.open_sample("napari-nlmeans", "cells")
    dock, panel = viewer.window.add_plugin_dock_widget("napari-nlmeans", "Denoise")
    canvas = dock.window().findChild(QOpenGLWidget)
    panel.nlm.value = True
    run_events(300)
    viewer.reset_view()
    panel.preview_fields.switch.value = True
    while panel.preview_fields.busy or panel.surveyor.busy:
        run_events(300)
    shape = panel.preview_fields.split.layer.data.shape
    updated, drawn = zip(*(one_move(panel, canvas, 60 + 7 * (move % 15)) for move in range(moves)), strict=True)
    viewer.close()

    print(f"Preview by nlm of {shape[0]}x{shape[1]} on {thread_count(None)} cores, {moves} moves; target {TARGET} ms\n")
    print("| From the slider to | Median (ms) | Slowest (ms) |\n|---|---|---|")
    for name, times in (("new pixels in the layer", updated), ("the repainted canvas", drawn)):
        print(f"| {name} | {statistics.median(times):.0f} | {max(times):.0f} |")
    return int(statistics.median(drawn) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
