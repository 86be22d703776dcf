"""Running tasks on threads, while the caller's own thread reports progress and stays able to stop them."""

from __future__ import annotations

import numbers
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from ..filters.tile import Share
from .cancel import HEARTBEAT, Cancel
from .cores import usable_cores

T = TypeVar("T")
Progress = Callable[[int, int], object]
Task = Callable[[Cancel], int]  # returns the amount of work that it did

_TASKS_PER_THREAD = 4  # with fewer, the last to end keep the others waiting for long
_PATIENCE = 0.5  # seconds to wait for stopped threads; one inside the compiler cannot be stopped, and ends by itself


def thread_count(threads: int | None) -> int:
    if threads is None:
        return usable_cores()
    if isinstance(threads, bool) or not isinstance(threads, numbers.Integral):
        raise TypeError(f"threads must be a whole number, not {threads!r}.")
    if threads < 1:
        raise ValueError(f"threads must be 1 or more, not {threads}. Leave it out to use all cores.")
    return int(threads)


@dataclass(frozen=True)
class Control:
    """How work is carried out. None of this changes a pixel.

    ``progress`` is called on the caller's thread, several times a second even during a long task or a compilation. An
    exception from it, Ctrl-C and ``cancel`` all stop the tasks at once.
    """

    threads: int | None = None
    progress: Progress | None = None
    cancel: Cancel = field(default_factory=Cancel)

    def __post_init__(self) -> None:
        thread_count(self.threads)
        if self.progress is not None and not callable(self.progress):
            raise TypeError(f"progress must be a function of (done, total), not {self.progress!r}.")

    def run(self, tasks: Iterator[Task], *, total: int, count: int) -> None:
        """Run ``count`` tasks, whose amounts of work add up to ``total``."""
        _Pool(tasks, min(thread_count(self.threads), count)).run(total, self.progress, self.cancel)

    @contextmanager
    def sharing(self, tasks: int) -> Iterator[Share]:
        """A `map` for the work within each of so many tasks. It has threads of its own if they leave some idle."""
        threads = thread_count(self.threads)
        if threads == 1 or tasks >= _TASKS_PER_THREAD * threads or tasks % threads == 0:
            yield map
            return
        pool = ThreadPoolExecutor(threads, thread_name_prefix="napari-nlmeans")
        try:
            yield pool.map
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def map(self, function: Callable[[Any, Cancel], T], items: Sequence[Any]) -> list[T]:
        """``function(item, cancel)`` for each item, in their order, without a report of progress."""
        results: dict[int, T] = {}

        def task(index: int, cancel: Cancel) -> int:
            results[index] = function(items[index], cancel)
            return 1

        tasks = (partial(task, index) for index in range(len(items)))
        replace(self, progress=None).run(tasks, total=len(items), count=len(items))
        return [results[index] for index in range(len(items))]

    def divided(self, function: Callable[[Any, Control], T], items: Sequence[Any]) -> list[T]:
        """Like `map`, for work that can use threads itself: each item gets a control with its part of them."""
        self.cancel.check()
        if len(items) == 1:
            return [function(items[0], self)]
        threads = max(thread_count(self.threads) // len(items), 1)
        return self.map(lambda item, cancel: function(item, Control(threads, cancel=cancel)), items)


class _Pool:
    def __init__(self, tasks: Iterator[Task], threads: int) -> None:
        self._tasks = tasks
        self._workers = [
            threading.Thread(target=self._work, name="napari-nlmeans", daemon=True) for _ in range(threads)
        ]
        self._stop = Cancel()  # the pool's own, so that an error here does not cancel the caller's other work
        self._changed = threading.Condition()
        self._done = 0
        self._running = threads
        self._errors: list[BaseException] = []

    def _next_task(self) -> Task | None:
        with self._changed:
            return None if self._stop.is_set else next(self._tasks, None)

    def _work(self) -> None:
        try:
            while (task := self._next_task()) is not None:
                amount = task(self._stop)
                with self._changed:
                    self._done += amount
                    self._changed.notify()
        except BaseException as error:
            self._errors.append(error)
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify()

    def _wait_for_news(self, reported: int) -> tuple[int, bool]:
        """The work done so far, and whether all threads have ended."""
        with self._changed:
            if self._running and not self._errors and self._done == reported:
                self._changed.wait(HEARTBEAT)
            return self._done, not self._running

    def run(self, total: int, progress: Progress | None, cancel: Cancel) -> None:
        reported, finished = 0, False
        try:
            cancel.check()
            if progress:
                progress(0, total)
            for worker in self._workers:
                worker.start()
            while not finished:
                done, finished = self._wait_for_news(reported)
                if self._errors:
                    raise self._errors[0]
                cancel.check()
                if progress and reported < total:
                    progress(done, total)
                reported = done
        finally:
            self._stop.set()
            deadline = time.monotonic() + _PATIENCE
            for worker in self._workers:
                if worker.is_alive():
                    worker.join(max(deadline - time.monotonic(), 0))
