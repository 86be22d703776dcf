"""Work off the GUI thread that can be abandoned at any moment.

The threads never touch Qt. They leave their news in a queue that a timer reads, so a panel or a viewer can be closed
while they run, and news from an abandoned task is simply never read.
"""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ...core.messages import explain
from ...core.threads.cancel import Cancel, Cancelled
from ...core.threads.control import Control
from .words import PANELS

_POLL = 8  # milliseconds
_log = logging.getLogger("napari_nlmeans")


def sentence(error: BaseException) -> str:
    """An error in words for the user. Only a fault in the program also leaves its traceback, in the log."""
    if not isinstance(error, ValueError | TypeError | OSError | MemoryError):
        _log.error("Unexpected failure", exc_info=error)
    return explain(error, PANELS)


class Task(Cancel):
    """The running function's side of a piece of work."""

    def __init__(self) -> None:
        super().__init__()
        self.news: deque[Callable[[], object]] = deque()
        self.share: float | None = None  # of the work that is done, if known
        self.step = ""

    @property
    def control(self) -> Control:
        """For work whose progress is this task's."""
        return Control(progress=self.progress, cancel=self)

    def progress(self, done: float, total: float) -> None:
        self.check()
        self.share = done / total if done else None

    def post(self, callback: Callable[..., object], *arguments: Any) -> None:
        """Have the GUI thread make a call, unless the task is abandoned first."""
        self.check()
        self.news.append(partial(callback, *arguments))


class Worker:
    """Runs one function at a time, on a thread that lasts only as long as there is work. The newest one wins."""

    def __init__(
        self, owner: QObject, failed: Callable[[str], object], watch: Callable[[Task | None], object] | None = None
    ) -> None:
        self._failed, self._watch = failed, watch or (lambda task: None)
        self._task: Task | None = None
        self._waiting: Callable[[], None] | None = None
        self._running, self._lock = False, threading.Lock()
        self._timer = QTimer(owner)
        self._timer.setInterval(_POLL)
        self._timer.timeout.connect(self._deliver)

    @property
    def busy(self) -> bool:
        return self._task is not None

    def start(self, work: Callable[[Task], Any], done: Callable[[Any], object]) -> None:
        self.abandon()
        task = self._task = Task()

        def run() -> None:
            try:
                task.news.append(partial(self._finish, done, work(task)))
            except Cancelled:
                pass
            except Exception as error:
                task.news.append(partial(self._finish, self._failed, sentence(error)))

        with self._lock:
            self._waiting, idle, self._running = run, not self._running, True
        if idle:
            threading.Thread(target=self._serve, name="napari-nlmeans panel", daemon=True).start()
        self._timer.start()
        self._watch(task)

    def _serve(self) -> None:
        while True:
            with self._lock:
                run, self._waiting = self._waiting, None
                if run is None:
                    self._running = False
                    return
            run()

    def abandon(self) -> None:
        """Drop the current task without touching Qt, whose objects may be gone."""
        task, self._task = self._task, None
        with self._lock:
            self._waiting = None
        if task:
            task.set()

    def cancel(self) -> None:
        """Be free at once. The thread ends at its next check, which a compilation can put off for some seconds."""
        if self.busy:
            self.abandon()
            self._timer.stop()
            self._watch(None)

    def _finish(self, callback: Callable[[Any], object], outcome: Any) -> None:
        self.cancel()
        callback(outcome)

    def _deliver(self) -> None:
        if not (task := self._task):
            return
        self._watch(task)
        while task.news and self._task is task:
            try:
                task.news.popleft()()
            except Exception as error:
                if self._task is task:
                    self.cancel()
                self._failed(sentence(error))
