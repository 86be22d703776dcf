"""Waiting for a call that cannot be interrupted, such as a compilation, without becoming deaf."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
Pulse = Callable[[], object]
INTERVAL = 0.05  # seconds


class _AbandonedError(Exception):
    pass


def wait_for(work: Callable[[Pulse], T], pulse: Pulse) -> T:
    """Run ``work(check)`` on a thread, and call ``pulse`` on this one until it is done.

    If ``pulse`` raises, or Ctrl-C arrives, this returns at once and the work ends at its next ``check()``. So the work
    must have no effect but its result.
    """
    results: list[T] = []
    errors: list[BaseException] = []
    finished, abandoned = threading.Event(), threading.Event()

    def check() -> None:
        if abandoned.is_set():
            raise _AbandonedError

    def run() -> None:
        try:
            results.append(work(check))
        except BaseException as error:
            errors.append(error)
        finally:
            finished.set()

    threading.Thread(target=run, name="napari-nlmeans", daemon=True).start()
    try:
        while not finished.wait(INTERVAL):
            pulse()
    finally:
        abandoned.set()
    if errors:
        raise errors.pop()
    return results.pop()
