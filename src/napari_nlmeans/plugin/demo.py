"""napari, opened on a sample with the Denoise panel ready."""

from __future__ import annotations

from typing import Any


def show_demo(viewer: Any) -> Any:
    """Open a sample and the Denoise panel in a viewer, start the preview, and return the panel."""
    viewer.open_sample("napari-nlmeans", "cells")
    panel = viewer.window.add_plugin_dock_widget("napari-nlmeans", "Denoise")[1]
    panel.preview_fields.switch.value = True
    return panel


def open_demo() -> None:
    """Run the demo until its window is closed."""
    import napari
    from qtpy.QtCore import QTimer

    viewer = napari.Viewer()
    show_demo(viewer)
    QTimer.singleShot(0, viewer.reset_view)  # once the dock has taken its share of the window
    napari.run()
