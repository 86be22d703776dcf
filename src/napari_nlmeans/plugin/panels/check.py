"""The panel that shows whether objects kept their light."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.layers import Labels, Points, Shapes
from qtpy.QtCore import Qt

from ...core import check_intensities
from ...core.workbench import Intensities
from ...io.tables import write_csv
from ..layers.objects import go_to, objects_of
from ..layers.source import Source
from ..layers.view import is_temporary
from ..widgets.basic import Fold, Group, Note, NumberBox, Select, ask_path, button, shown
from ..widgets.layers import LayerChoice
from ..widgets.plot import COLOURS, GREY, Plot
from ..widgets.result_panel import ResultPanel
from ..widgets.table import Table
from ..widgets.traces import TracesWindow, object_name
from ..work.job import Watched
from ..work.words import PANELS
from ..work.worker import Task

_MOST_ROWS = 500  # more make the table slow to fill; the CSV has all
_TABLE_HEIGHT = 120  # pixels: four rows
_AXIS_WIDTH = 58  # pixels: a title and five characters, so that the plots line up
_TICKS = 4  # more would touch in a narrow dock
_ERROR_BAR = 2  # standard errors to each side
_COLUMNS = {
    "Object": "Its label or number. Click a row to go there.",
    "Raw": "A spot's light above its background, or the mean within a shape or a label.",
    "Result": "The same in the result.",
    "Change": "Of the light above the background. For one faint object this is mostly the raw image's noise.",
}
_PICKED = "Spots found in noise seem about a tenth brighter there than they are."


def _marks_objects(layer: Any) -> bool:
    return isinstance(layer, Points | Shapes | Labels) and not is_temporary(layer)


def _short(value: float) -> str:
    """In five characters or so."""
    if not np.isfinite(value):
        return "-"
    if 1e4 <= abs(value) < 1e7:
        return f"{value / 1000:.0f}k"
    return f"{value:.0f}" if 100 <= abs(value) < 1e4 else f"{value:.3g}"


def _root(values: Any) -> Any:
    """The scale of the plot of objects. On an even one, a few bright objects press the faint ones into a corner."""
    return np.sign(values) * np.sqrt(np.abs(values))


def _root_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Round values, about evenly spread between two places on that scale."""
    places = np.linspace(low, high, 2 * _TICKS + 1)[1::2]
    values = np.sign(places) * places**2
    for digits in (1, 2, 3):
        rounded = {float(f"{value:.{digits}g}") for value in values}
        if len(rounded) == _TICKS:
            break
    return [(_root(value), _short(value)) for value in sorted(rounded)]


class CheckPanel(ResultPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Check intensities")
        self.objects = LayerChoice(self, "Objects", _marks_objects, "Find spots", "A Points, Shapes or Labels layer.")
        self.spot_width = NumberBox("Width", tooltip="Of a spot at half its height, in pixels.", empty="measured")
        self.channel = Select("Channel")
        self.scatter, self.bias = Plot(self, 165, legend=False), Plot(self, 105, legend=False)
        for plot in (self.scatter, self.bias):
            plot.item.layout.setContentsMargins(1, 6, 8, 5)  # room for the outermost ticks' text
            plot.item.getAxis("left").setWidth(_AXIS_WIDTH)
        self.traces = TracesWindow(self)
        self.traces_button = button("Show the traces", self._show_traces, "Raw and denoised, in a window of their own.")
        self.table, self.note = Table(self.go_to), Note(small=True)
        self.export_button = button("Export CSV…", self.guarded(self._export), "Every object, and every frame.")
        self.found: Intensities | None = None
        self._source: Source | None = None
        self._names: dict[str, str] = {}
        self._rows: list[int] = []  # the object in each row of the table
        self._ring: Any = None

        self.table_fold = Fold("Table", self.table, self.export_button)
        self.extend([Group(self.inputs.layer, self.result, self.objects, self.spot_width), self.runner])
        self._channel_row = Group(self.channel)
        self.extend([self._channel_row, self.traces_button, self.scatter, self.bias, self.note, self.table_fold])
        self.extend([self.inputs.axes_fold, self.inputs.region_fold])
        self._clear()
        self.objects.changed.connect(self._offer_width)
        self.channel.changed.connect(self._draw)

    def _offer_width(self) -> None:
        shown(self.spot_width, not isinstance(self.objects.value, Shapes | Labels))

    def _clear(self) -> None:
        self.found = None
        self.traces.native.hide()
        self.note.say("")
        for widget in (self._channel_row, self.scatter, self.bias, self.traces_button, self.table_fold):
            shown(widget, False)

    def run(self) -> None:
        self._clear()
        job, result = self.inputs.job(), Source.of(self.result.needed())
        source, layer = job.source, self.objects.value
        if result.layer() is source.layer():
            raise ValueError("Raw and Result are the same layer. Choose the noisy image as Raw.")
        objects = objects_of(source, layer)
        width = None if isinstance(layer, Shapes | Labels) else self.spot_width.number()

        def measure(task: Task) -> Intensities:
            pair = Watched(source.colours, task), Watched(result.colours, task)
            options = {"axes": source.axes, "spacing": source.spacing, "mask": job.mask, "width": width}
            return check_intensities(*pair, objects, **options)

        def show(found: Intensities) -> None:
            self._source, self._names = source, {"source": source.name, "result": result.name}
            self.status.say(found.describe(PANELS))
            channels = sorted({bias.channel for bias in found.bias})
            with self.channel.changed.blocked():
                self.channel.offer([(str(channel), channel) for channel in channels])
            notes = []
            if "Q" in source.axes:
                notes.append("Each slice was measured by itself. For traces or 3-D, name the stack under Axes.")
            if channels:
                self.found = found
                shown(self._channel_row, len(channels) > 1)
                self._draw()
                notes += [_PICKED] if layer is None and found.traces is None else []
            self.note.say(" ".join(notes))

        self.start(measure, show)

    def _draw(self) -> None:
        if (found := self.found) is None:
            return
        members = np.flatnonzero(found.channel == self.channel.value)
        known = members[np.isfinite(found.before[members])]
        self._draw_objects(found, known)
        self._draw_bias(found)
        self._fill_table(found, members)
        if found.traces is not None:
            assert self._source is not None
            self.traces.put(found, known.tolist(), self._source)
            shown(self.traces_button, True)
            self._show_traces()

    def _show_traces(self) -> None:
        self.traces.native.show()
        self.traces.native.raise_()

    def shut(self) -> None:
        super().shut()
        self.traces.native.hide()

    def _draw_objects(self, found: Intensities, members: Any) -> None:
        before, after = _root(found.before[members]), _root(found.after[members])
        what = "light" if found.labels is None else "mean"
        self.scatter.begin(f"Raw {what} (square-root scale)", "Result")
        ends = [min(before.min(), after.min()), max(before.max(), after.max())]
        for side in ("bottom", "left"):
            self.scatter.item.getAxis(side).setTicks([_root_ticks(*ends)])
        self.scatter.item.plot(ends, ends, pen=pg.mkPen(COLOURS[GREY], style=Qt.PenStyle.DashLine), antialias=True)
        self.dots = pg.ScatterPlotItem(before, after, data=members, size=5, pen=None, brush=f"{COLOURS[0]}b0")
        self.dots.sigClicked.connect(self._clicked)
        self._ring = pg.ScatterPlotItem(size=13, pen=pg.mkPen(COLOURS[1], width=2), brush=None)
        self._ring.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        self.scatter.item.addItem(self._ring)
        self.scatter.item.addItem(self.dots)

    def _draw_bias(self, found: Intensities) -> None:
        groups = [bias for bias in found.bias if bias.channel == self.channel.value]
        change, error = 100 * np.array([(bias.change, bias.error) for bias in groups]).T
        ranks, reach = np.arange(len(groups)), _ERROR_BAR * np.nan_to_num(error)
        self.bias.begin("Brightness above background", "Change (%)")
        self.bias.item.addLine(y=0, pen=pg.mkPen(COLOURS[GREY], style=Qt.PenStyle.DashLine))
        heights = np.nan_to_num(change)
        self.bias.item.addItem(pg.ErrorBarItem(x=ranks, y=heights, height=2 * reach, beam=0.08, pen=COLOURS[0]))
        self.bias.draw(ranks, change, dots=7)
        ticks = [(rank, _short(bias.brightness)) for rank, bias in enumerate(groups)]
        self.bias.item.getAxis("bottom").setTicks([ticks])
        lowest, highest = min((heights - reach).min(), -10), max((heights + reach).max(), 10)  # 1% must look small
        self.bias.item.setRange(xRange=(-0.4, len(groups) - 0.6), yRange=(lowest, highest))

    def _fill_table(self, found: Intensities, members: Any) -> None:
        change = found.changes()
        if len(members) > _MOST_ROWS:
            members = np.sort(members[np.argsort(change[members])[:_MOST_ROWS]])
        self._rows = members.tolist()
        self.table.begin(_COLUMNS)
        for index in self._rows:
            name, before, after = object_name(found, index), float(found.before[index]), float(found.after[index])
            percent = f"{change[index]:+.0%}" if np.isfinite(change[index]) else "-"
            texts = [str(name), _short(before), _short(after), percent]
            self.table.add([name, before, after, float(change[index])], texts)
        for column in range(1, len(_COLUMNS)):
            self.table.view.setColumnWidth(column, 60)
        self.table.view.setFixedHeight(min(self.table.view.maximumHeight(), _TABLE_HEIGHT))
        self.table.view.setToolTip(f"At most the {_MOST_ROWS} objects that lost most. The CSV has all.")
        shown(self.table_fold, True)

    def _select(self, found: Intensities, index: int) -> None:
        self._ring.clear()
        if np.isfinite(found.before[index]):
            self._ring.setData([_root(found.before[index])], [_root(found.after[index])])
        if index in self._rows:
            self.table.view.selectRow(self.table.order().index(self._rows.index(index)))
        if found.traces is not None:
            self.traces.include(index)

    def _clicked(self, _: Any, dots: Any, *__: Any) -> None:
        self._show_object(int(dots[0].data()))

    def go_to(self, row: int) -> None:
        self._show_object(self._rows[row])

    def _show_object(self, index: int) -> None:
        if self.found is None or self._source is None:
            return
        with self.reporting():
            self._select(self.found, index)
            if self._source.layer() not in self.viewer.layers:
                raise ValueError(f"The layer {self._source.name!r} is no longer in the viewer.")
            go_to(self.viewer, self._source.now(), self.found.positions[index], int(self.found.channel[index]))

    def _export(self) -> None:
        if self.found is None:
            raise ValueError("There is no table to export yet.")
        if path := ask_path(self, "Export the table", "save", "CSV (*.csv)", "intensities.csv"):
            write_csv(path, *self.found.table(**self._names))
            self.note.say(f"Saved {path.name}.")
