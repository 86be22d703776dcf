"""The one way to stop work: a `Cancel`, which the work looks at between its steps and inside its kernels."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

T = TypeVar("T")
HEARTBEAT = 0.05  # seconds between two looks by a thread that only waits


class Cancelled(BaseException):
    """Unwinds cancelled work, past any ``except Exception`` on the way."""


class Cancel:
    """Any thread may `set` it. Kernels read ``flag``, and Python code calls `check`."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, np.uint8)

    @property
    def is_set(self) -> bool:
        return bool(self.flag[0])

    def set(self) -> None:
        self.flag[0] = 1

    def check(self) -> None:
        if self.is_set:
            raise Cancelled


def wait_for(work: Callable[[Cancel], T], pulse: Callable[[], object]) -> T:
    """Run work on a thread, and call ``pulse`` on this one until it is done, even through a compilation.

    If ``pulse`` raises, or Ctrl-C arrives, this returns at once and cancels the work. So the work must have no effect
    but its result.
    """
    results: list[T] = []
    errors: list[BaseException] = []
    finished, cancel = threading.Event(), Cancel()

    def run() -> None:
        try:
            results.append(work(cancel))
        except BaseException as error:
            errors.append(error)
        finally:
            finished.set()

    threading.Thread(target=run, name="napari-nlmeans", daemon=True).start()
    try:
        while not finished.wait(HEARTBEAT):
            pulse()
    except BaseException:
        cancel.set()
        raise
    if errors:
        raise errors.pop()
    return results.pop()
