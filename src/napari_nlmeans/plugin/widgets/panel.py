"""What all panels share: scrolling, a button with progress and Cancel, and an orderly end."""

from __future__ import annotations

import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from magicgui.widgets import Container, ProgressBar
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QSizePolicy, QTabBar, QVBoxLayout, QWidget

from ...core.description import Description
from ..work.worker import Task, Worker, sentence
from .basic import Group, Note, WarningNote, align_labels, button, shown

WIDTH = 300  # pixels: what a panel asks of the dock
_DOCKED = "napari_nlmeans_docked"  # a Qt property of the docks whose panels have taken their place
_made: weakref.WeakSet[Panel] = weakref.WeakSet()


class _Events(QObject):
    """Tells a panel when it, or its viewer's window, is hidden or closed."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel.native)
        self._panel = panel

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind, kinds = event.type(), QEvent.Type
        panel = getattr(self, "_panel", None)  # the garbage collector may have been here
        if panel is None or kind not in (kinds.Hide, kinds.Show, kinds.Close, kinds.ParentChange):
            return False
        is_window = watched is not self.parent()
        if is_window:
            # A visible window may yet refuse to close. One that is minimised is hidden spontaneously.
            if (kind == kinds.Hide and not event.spontaneous()) or (kind == kinds.Close and not watched.isVisible()):
                panel.shut()
        elif kind == kinds.Close or (kind == kinds.ParentChange and watched.parent() is None):
            panel.shut()
        elif kind == kinds.Hide and not event.spontaneous():
            panel.on_hide()
        elif kind != kinds.Hide:
            align_labels(panel)
            panel.reopen()
            panel.docking.start()
        return False


def _release(reference: weakref.ref[Panel], *_: Any) -> None:
    """Qt has deleted a panel's widgets. If Python still holds the panel, nothing may call it again."""
    if (panel := reference()) is not None:
        panel.is_shut = True
        for worker in panel._workers:
            worker.abandon()
        while panel._links:
            emitter, callback = panel._links.pop()
            emitter.disconnect(callback)


class Panel(Container[Any]):
    """A subclass lays out its widgets with ``extend``, `runner` among them, and defines `run`."""

    title = ""  # as in the manifest, for a panel that others hand over to

    def __init__(self, napari_viewer: Any, action: str) -> None:
        super().__init__(labels=False)
        _made.add(self)
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)  # layers are compared by identity
        self.is_shut = False
        self._workers: list[Worker] = []
        self._links: list[tuple[Any, Any]] = []
        self._scroll()

        self.call_button, self.status = button(action, self.guarded(self.run)), Note()
        self.call_button.native.setStyleSheet("font-weight: bold; padding: 6px;")
        self.bar, self.cancel_button = ProgressBar(max=1000), button("Cancel", self.cancel)
        self._progress = Group(self.bar, self.cancel_button, row=True)
        self.warning = WarningNote()
        self.runner = Group(self.call_button, self._progress, self.warning, self.status, labels=False)
        shown(self._progress, False)
        self.worker = self.new_worker(self.status.fail, self._watch)

        self.listen(self.viewer.layers.events.removing, self._claim_canvas)
        self.docking = self.timer(0, self._join_tabs)  # once napari has placed the dock
        self._events = _Events(self)
        self.native.installEventFilter(self._events)
        self.native.destroyed.connect(partial(_release, weakref.ref(self)))

    def _scroll(self) -> None:
        """napari docks the inside of a scrollable Container, without its scroll area, so this brings its own."""
        self.content, column = QWidget(), self.native.layout()
        column.setContentsMargins(6, 6, 6, 6)
        column.addStretch(1)  # it stays last, since widgets are inserted by their index
        self.content.setLayout(column)
        area = QScrollArea()
        area.setWidgetResizable(True)
        area.setFrameShape(QFrame.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        area.setMinimumWidth(WIDTH)
        area.setWidget(self.content)
        outer = QVBoxLayout(self.native)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.addWidget(area)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _join_tabs(self) -> None:
        """napari stacks docks, and on a laptop two leave no room for either. Afterwards the user may move them."""
        dock = self.native.parentWidget()
        window = dock.parentWidget() if isinstance(dock, QDockWidget) else None
        if not isinstance(window, QMainWindow) or dock.property(_DOCKED):
            return
        area = window.dockWidgetArea(dock)
        earlier = [
            other
            for other in window.findChildren(QDockWidget)
            if other.property(_DOCKED) and window.dockWidgetArea(other) == area
            if not other.isHidden() and not other.isFloating()
        ]
        dock.setProperty(_DOCKED, True)
        dock.setWindowTitle(re.sub(r" \((napari-nlmeans|NL-Means)\)$", "", dock.windowTitle()))  # the tab's text
        if earlier and not any(other in window.tabifiedDockWidgets(dock) for other in earlier):
            window.tabifyDockWidget(earlier[-1], dock)
            dock.show()
            dock.raise_()
        for bar in window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
            bar.setElideMode(Qt.TextElideMode.ElideNone)  # or six tabs are cut to a letter each
            bar.setUsesScrollButtons(True)

    def bring_forward(self) -> None:
        if dock := self.native.parentWidget():
            dock.raise_()

    def _claim_canvas(self, _: Any = None) -> None:
        """napari 0.9 frees a removed layer's buffers in whichever OpenGL context is current. After a repaint that is
        not the canvas's, and with Mesa the process then crashes when the next layer is drawn."""
        with suppress(AttributeError, RuntimeError):  # no window, or no longer
            self.viewer.window._qt_viewer.canvas.native.makeCurrent()

    def new_worker(self, failed: Callable[[str], object], watch: Any = None) -> Worker:
        self._workers.append(Worker(self.native, failed, watch))
        return self._workers[-1]

    def timer(self, milliseconds: int, callback: Callable[[], object]) -> QTimer:
        """A timer that fires once per start, and dies with the panel."""
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.setInterval(milliseconds)
        timer.timeout.connect(callback)
        return timer

    def listen(self, emitter: Any, callback: Callable[..., object]) -> None:
        """Follow one of napari's events for as long as the panel's widgets exist."""
        emitter.connect(callback)
        self._links.append((emitter, callback))

    def unlisten(self, emitter: Any, callback: Callable[..., object]) -> None:
        emitter.disconnect(callback)
        self._links[:] = [link for link in self._links if link[0] is not emitter or link[1] != callback]

    @contextmanager
    def reporting(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.status.fail(sentence(error))

    def guarded(self, action: Callable[[], object]) -> Callable[[], object]:
        """The action, with its errors shown as a sentence."""
        return self.reporting()(action)

    def run(self) -> None:
        raise NotImplementedError

    def start(self, work: Callable[[Task], Any], done: Callable[[Any], object]) -> None:
        self.reopen()
        self.status.say("")
        self.warning.say("")
        self.worker.start(work, done)

    def _watch(self, task: Task | None) -> None:
        self.call_button.enabled = task is None
        shown(self._progress, task is not None)
        if task:
            self.bar.native.setMaximum(0 if task.share is None else 1000)  # 0 makes it a sign of life
            self.bar.native.setValue(round(1000 * (task.share or 0)))
            if task.step and task.step != self.status.value:
                self.status.say(task.step)

    def cancel(self) -> None:
        self.worker.cancel()
        self.status.say("Cancelled.")

    def reopen(self) -> None:
        self.is_shut, top = False, self.native
        while top.parentWidget() is not None:
            top = top.parentWidget()
        top.installEventFilter(self._events)

    def on_hide(self) -> None:
        """The panel is out of sight. A run goes on."""

    def shut(self) -> None:
        """The panel or its viewer is closed: stop all work, and take away what was only on show."""
        self.is_shut = True
        if self.worker.busy:
            self.cancel()
        for worker in self._workers:
            worker.cancel()
        self.on_hide()


def find_panel(viewer: Any, title: str) -> Any:
    """The viewer's open panel of this title, if any."""
    return next(
        (panel for panel in _made if panel.title == title and panel.viewer is viewer and not panel.is_shut), None
    )


def beside(asking: Panel, title: str) -> Any:
    """The viewer's panel of this title. If it is not open, it opens as a tab behind the panel that asks."""
    if (panel := find_panel(asking.viewer, title)) is not None:
        if (dock := panel.native.parentWidget()) and dock.isHidden():
            dock.show()
        return panel
    if not hasattr(asking.viewer, "window"):
        raise ValueError(f"Open the {title} panel first.")
    dock, opened = asking.viewer.window.add_plugin_dock_widget("napari-nlmeans", title, tabify=True)
    dock.show()
    asking.bring_forward()
    return opened


def about(described: Description) -> Group:
    """What a method is, and where it was published."""
    return Group(Note(described.description), Note(described.citation, small=True), labels=False)
