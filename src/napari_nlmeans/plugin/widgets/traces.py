"""A window with several objects' traces, raw and denoised. A dock is too narrow to read them in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from magicgui.widgets import CheckBox
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDialog, QHBoxLayout, QListWidget, QListWidgetItem, QVBoxLayout

from ...core.messages import explain
from ...core.workbench import Intensities
from ...io import units
from ...io.tables import write_csv
from ..layers.source import Source
from .basic import Group, Note, Select, ask_path, button, shown, tip
from .panel import Panel
from .plot import COLOURS

_SIZE, _LIST_WIDTH, _AXIS_WIDTH = (940, 580), 130, 62  # pixels
_FIRST_SHOWN, _MOST_SHOWN, _MOST_LISTED = 4, 8, 500
_CURVES = (("Raw", COLOURS[1], 4), ("Result", COLOURS[0], 2))  # with widths, so that both show where they agree
_RELATIVE = "ΔF/F"
_TICKED, _UNTICKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked
_OBJECT = Qt.ItemDataRole.UserRole


def object_name(found: Intensities, index: int) -> int:
    return int(index if found.labels is None else found.labels[index])


def _clock(source: Source, frames: int) -> tuple[str, Any]:
    """The title of the time axis and its values: in the layer's unit of time, if it has one."""
    axis = source.axes.index("T")
    unit, step = units.for_axis(str(source.state["units"][axis]), "T"), source.spacing[axis]
    if unit and step:
        return f"Time ({units.symbol(unit)})", np.arange(frames) * step
    return "Frame", np.arange(frames)


class TracesWindow:
    """It is shown only after `put`."""

    def __init__(self, panel: Panel) -> None:
        self._viewer = panel.viewer
        self.native = QDialog(panel.native)
        self.native.setWindowTitle("Traces")
        self.native.resize(*_SIZE)
        self.scale = Select("Show", [("Intensity", "Intensity"), (_RELATIVE, _RELATIVE)])
        self.above_background = CheckBox(value=True, text="Subtract the background")
        self.above_background.tooltip = tip("The mean around each object. Left in, a camera's offset shrinks ΔF/F.")
        self.export_button = button("Export CSV…", self._export, "The traces of all objects, as they are shown here.")
        self.note, self.objects, self.view = Note(small=True), QListWidget(), pg.GraphicsLayoutWidget()
        self.view.setBackground(None)
        self.objects.setFixedWidth(_LIST_WIDTH)
        self._controls = Group(self.scale, self.above_background, self.export_button, row=True)
        middle, column = QHBoxLayout(), QVBoxLayout(self.native)
        middle.addWidget(self.objects)
        middle.addWidget(self.view, 1)
        column.addWidget(self._controls.native)
        column.addLayout(middle, 1)
        column.addWidget(self.note.native)

        self.objects.itemChanged.connect(self._draw)
        self.scale.changed.connect(self._draw)
        self.above_background.changed.connect(self._draw)

    def put(self, found: Intensities, members: Sequence[int], source: Source) -> None:
        """List these objects, the most active first, and tick the first few."""
        assert found.traces is not None
        self._found, self._members, self._clock = found, list(members), _clock(source, found.traces.shape[-1])
        rises = np.fmax.reduce(found.traces[1], axis=1) - found.after
        self.objects.clear()
        for rank, index in enumerate(sorted(members, key=lambda index: -np.nan_to_num(rises[index]))[:_MOST_LISTED]):
            self.objects.addItem(self._item(index, ticked=rank < _FIRST_SHOWN))
        self._draw()

    def _item(self, index: int, *, ticked: bool) -> QListWidgetItem:
        item = QListWidgetItem(f"Object {object_name(self._found, index)}")
        item.setData(_OBJECT, int(index))
        item.setCheckState(_TICKED if ticked else _UNTICKED)
        return item

    def _items(self) -> list[Any]:
        return [self.objects.item(row) for row in range(self.objects.count())]

    def include(self, index: int) -> None:
        """Put this object's trace on top."""
        for row, item in enumerate(self._items()):
            if item.data(_OBJECT) == index:
                self.objects.takeItem(row)
        self.objects.insertItem(0, self._item(index, ticked=True))
        self._draw()

    def _values(self) -> Any:
        found, subtract = self._found, self.above_background.value
        assert found.traces is not None
        if self.scale.value == _RELATIVE:
            return found.relative_traces(above_background=subtract)
        return found.traces - found.background[..., None] if subtract else found.traces

    def _draw(self, changed: Any = None) -> None:
        values, (clock, times) = self._values(), self._clock
        ticked = [item for item in self._items() if item.checkState() == _TICKED]
        colour = get_theme(self._viewer.theme).text.as_hex()
        self.view.clear()
        self.plots: list[Any] = []
        key = " &nbsp; ".join(f"<span style='color: {shade}'>━ {name}</span>" for name, shade, _ in _CURVES)
        self.view.addLabel(f"{self.scale.value}: &nbsp; {key}", row=0, col=0, color=colour)
        for row, item in enumerate(ticked[:_MOST_SHOWN], start=1):
            plot = self.view.addPlot(row=row, col=0, enableMenu=False)
            for trace, (_, shade, width) in zip(values[:, item.data(_OBJECT)], _CURVES, strict=True):
                plot.plot(times, trace, pen=pg.mkPen(shade, width=width), connect="finite")
            plot.setMouseEnabled(True, False)
            if self.plots:
                plot.setXLink(self.plots[0])
                self.plots[-1].getAxis("bottom").setStyle(showValues=False)
            for side in ("left", "bottom"):
                plot.getAxis(side).enableAutoSIPrefix(False)
                plot.getAxis(side).setPen(colour)
                plot.getAxis(side).setTextPen(colour)
            plot.getAxis("left").setWidth(_AXIS_WIDTH)
            plot.getAxis("left").setLabel(item.text(), color=colour)
            self.plots.append(plot)
        if self.plots:
            self.plots[-1].getAxis("bottom").setLabel(clock, color=colour)
        shown(self.above_background, self._found.labels is not None)  # a point's light is always above it
        self.note.say(self._remarks([values[:, item.data(_OBJECT)] for item in ticked]))

    def _remarks(self, traces: Sequence[Any]) -> str:
        remarks = [f"Tick up to {_MOST_SHOWN} objects. Drag to pan, and scroll to zoom."]
        if self.scale.value == _RELATIVE:
            remarks.append("F is the mean of an object's quietest quarter of the frames.")
            if any(np.isnan(pair).all(axis=-1).any() for pair in traces):
                remarks.append("An object whose F is not above 0 has no ΔF/F.")
        return " ".join(remarks)

    def _export(self) -> None:
        if (path := ask_path(self, "Export the traces", "save", "CSV (*.csv)", "traces.csv")) is None:
            return
        values, (clock, times) = self._values(), self._clock
        what = "dF/F" if self.scale.value == _RELATIVE else "intensity"
        columns = {"Frame": np.arange(len(times)), clock: times}
        for index in self._members:
            for (name, _, _), trace in zip(_CURVES, values[:, index], strict=True):
                heading = f"Object {object_name(self._found, index)} {name.lower()} {what}"
                columns[f"{heading} ({index})" if heading in columns else heading] = trace  # a label on several slices
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        try:
            write_csv(path, list(columns), (dict(zip(columns, row, strict=True)) for row in rows))
            self.note.say(f"Saved {path.name}.")
        except (OSError, ValueError) as error:
            self.note.fail(explain(error))
