"""A small plot in the viewer's theme."""

from __future__ import annotations

import html
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from numpy.typing import ArrayLike

from .basic import Group, holder, shown
from .panel import Panel

COLOURS = ("#2f9be0", "#e8872b", "#2fae7f", "#cc6bb1", "#a39a1f", "#8f8f8f")  # for either theme, and colour blindness
GREY = 5  # among those
_MOST_DOTS = 40  # more would run together in a narrow dock


class Plot(Group):
    """Hidden until it is given something to show."""

    def __init__(self, panel: Panel, height: int = 190, *, legend: bool = True) -> None:
        self.view = pg.PlotWidget(background=None, enableMenu=False)
        super().__init__(holder(self.view, height), labels=False)
        self._viewer, self._titles = panel.viewer, ("", "")
        self.item = self.view.getPlotItem()
        self.item.setMouseEnabled(False, False)
        self.item.hideButtons()
        self._legend = pg.LegendItem(colCount=3, verSpacing=-6)
        if legend:
            self.item.layout.addItem(self._legend, 4, 1)  # under the axis, where it covers no data
        panel.listen(self._viewer.events.theme, self._paint)
        shown(self, False)

    def _paint(self, _: Any = None) -> None:
        colour = get_theme(self._viewer.theme).text.as_hex()
        self._legend.setLabelTextColor(colour)
        for _, label in self._legend.items:
            label.setText(label.text)
        for side, text in zip(("bottom", "left"), self._titles, strict=True):
            axis = self.item.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(colour)
            axis.setTextPen(colour)
            axis.setLabel(html.escape(text), color=colour)

    def begin(self, x: str, y: str) -> None:
        self.item.clear()
        self._legend.clear()
        self._titles = (x, y)
        self._paint()
        shown(self, True)

    def draw(
        self, x: ArrayLike, y: ArrayLike, colour: int = 0, name: str = "", *, line: bool = True, dots: int = 0
    ) -> Any:
        """A curve, dots of a size, or both. Values that are not finite leave a gap."""
        shade, values = COLOURS[colour % len(COLOURS)], np.asarray(y, float)
        curve = self.item.plot(
            np.asarray(x, float),
            np.where(np.isfinite(values), values, np.nan),
            pen=pg.mkPen(shade, width=2) if line else None,
            symbol="o" if dots and np.isfinite(values).any() else None,
            symbolSize=dots,
            symbolBrush=shade,
            symbolPen=None,
            connect="finite",
            antialias=True,
        )
        if name:
            self._legend.addItem(curve, html.escape(name))
        return curve

    def mark(self, x: float, y: float) -> None:
        self.item.plot(
            [x], [y], pen=None, symbol="o", symbolSize=15, symbolBrush=None, symbolPen=pg.mkPen("#e5534b", width=2)
        )

    def along_stack(self, axes: str, shape: tuple[int, ...], title: str, values: Any, positions: Any = None) -> None:
        """A curve per channel of values over the stack. ``values`` has all axes but Y, X and S, unless it is
        (positions, channels) for some ``positions`` only."""
        letters = [letter for letter in axes if letter not in "YXS"]
        if positions is None:
            values = np.asarray(values)
            values = np.moveaxis(values, letters.index("C"), -1) if "C" in letters else values[..., None]
            values = values.reshape(-1, values.shape[-1])
            positions = np.arange(len(values))
        if len(positions) < 2:
            shown(self, False)
            return
        stacked = [a for a, n in zip(axes, shape, strict=True) if a not in "YXSC" and n > 1]
        self.begin({"T": "Frame", "Z": "Slice (Z)"}.get("".join(stacked), "Slice"), title)
        for channel, curve in enumerate(values.T):
            name = f"Channel {channel}" if values.shape[1] > 1 else ""
            self.draw(positions, curve, channel, name, dots=5 if len(curve) <= _MOST_DOTS else 0)
