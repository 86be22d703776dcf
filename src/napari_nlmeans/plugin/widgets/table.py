"""A table of names and numbers that sorts by value."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from .basic import Group, holder, shown, tip

_VALUE, _ROW = Qt.ItemDataRole.UserRole, Qt.ItemDataRole.UserRole + 1


class _Cell(QTableWidgetItem):
    def __lt__(self, other: Any) -> bool:
        return bool(self.data(_VALUE) < other.data(_VALUE))


class Table(Group):
    """``clicked`` gets the index that a row was added at, however the table is sorted."""

    def __init__(self, clicked: Callable[[int], object]) -> None:
        view: Any = QTableWidget()
        self.view = view
        super().__init__(holder(self.view, 50), labels=False)
        self._clicked = clicked
        self.view.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.view.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.view.setStyleSheet("QHeaderView::section { padding: 2px; } QTableView::item { padding: 0; }")
        self.view.setWordWrap(False)
        self.view.verticalHeader().hide()
        self.view.verticalHeader().setDefaultSectionSize(22)
        self.view.cellClicked.connect(self._click)
        shown(self, False)

    def _click(self, row: int, _: int) -> None:
        self._clicked(self.view.item(row, 0).data(_ROW))

    def begin(self, columns: Mapping[str, str]) -> None:
        """Start again, with these headings and their tooltips."""
        self.view.setRowCount(0)
        self.view.setColumnCount(len(columns))
        header = self.view.horizontalHeader()
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.setMinimumSectionSize(30)
        for column, (heading, explained) in enumerate(columns.items()):
            item = QTableWidgetItem(heading)
            item.setToolTip(tip(explained))
            self.view.setHorizontalHeaderItem(column, item)
            header.setSectionResizeMode(
                column, QHeaderView.ResizeMode.Fixed if column else QHeaderView.ResizeMode.Stretch
            )
            self.view.setColumnWidth(column, max(header.fontMetrics().horizontalAdvance(heading) + 6, 42))

    def add(self, values: Sequence[Any], texts: Sequence[str]) -> None:
        row = self.view.rowCount()
        self.view.setSortingEnabled(False)
        self.view.insertRow(row)
        for column, (value, text) in enumerate(zip(values, texts, strict=True)):
            cell = _Cell(text)
            cell.setData(_VALUE, math.inf if value != value else value)
            cell.setData(_ROW, row)
            cell.setToolTip(tip(text))
            if column:
                cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            self.view.setItem(row, column, cell)
        self.view.setSortingEnabled(True)
        height = self.view.horizontalHeader().sizeHint().height() + self.view.verticalHeader().length()
        self.view.setFixedHeight(height + 6)
        shown(self, True)

    def order(self) -> list[int]:
        return [self.view.item(row, 0).data(_ROW) for row in range(self.view.rowCount())]
