"""Working on several images at once, while the caller's thread hears of them in their order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from threading import Thread

from ..core.threads.cancel import HEARTBEAT, Cancel, Cancelled
from ..core.threads.control import Progress
from .outcome import Outcome

_STEPS = 1000  # of progress, per source


@dataclass
class Lane:
    """One image's work."""

    width: float  # its share of the batch, in sources
    tell: Callable[[], object] = lambda: None  # for work on the caller's thread, which must report meanwhile
    done: float = 0.0  # of that
    stop: Cancel = field(default_factory=Cancel)
    outcome: Future[Outcome] = field(default_factory=Future)

    def pulse(self) -> None:
        self.stop.check()
        self.tell()

    def advance(self, done: int, total: int) -> None:
        """The last step waits until the file stands."""
        self.done = 0.99 * done / total
        self.pulse()


class Lanes:
    """``note`` gets each outcome, and ``progress`` that of the whole batch. Both are called on this thread."""

    def __init__(self, note: Callable[[Outcome], None], progress: Progress | None) -> None:
        self._note, self._progress = note, progress
        self.sources = 1  # until they are counted
        self._unreported: deque[Lane] = deque()
        self._reported = 0.0
        self._steps = 0  # these never go back

    def start(self, work: Callable[[Lane], Outcome], width: float) -> None:
        """Begin it on a thread of its own."""
        lane = Lane(width)

        def run() -> None:
            if not lane.outcome.set_running_or_notify_cancel():
                return
            try:
                lane.outcome.set_result(work(lane))
            except BaseException as error:
                lane.outcome.set_exception(error)

        self._unreported.append(lane)
        Thread(target=run, name="napari-nlmeans", daemon=True).start()

    def run(self, work: Callable[[Lane], Outcome], width: float) -> None:
        """Do it on this thread."""
        lane = Lane(width, self.pulse)
        self._unreported.append(lane)
        lane.outcome.set_result(work(lane))
        self.pulse()

    def add(self, outcome: Outcome, width: float) -> None:
        """An outcome that took no work, and only waits for its turn."""
        self.run(lambda _: outcome, width)

    def pulse(self) -> None:
        try:
            while self._unreported and self._unreported[0].outcome.done():
                lane = self._unreported.popleft()
                self._note(lane.outcome.result())
                self._reported += lane.width
            reached = self._reported + sum(lane.width * lane.done for lane in self._unreported)
            self._steps = max(self._steps, int(reached * _STEPS))
            if self._progress:
                self._progress(self._steps, self.sources * _STEPS)
        except Exception as error:
            raise Cancelled from error  # a lost cluster, or the caller's own error: no fault of the file at hand

    def finish(self) -> None:
        self._reported = self.sources
        self.pulse()

    def wait_until(self, most: int) -> None:
        """Until no more than so many are at work."""
        while len(busy := self._busy()) > most:
            self.pulse()
            wait(busy, HEARTBEAT, FIRST_COMPLETED)
        self.pulse()

    def stop(self) -> None:
        """End all work, and wait until the unfinished outputs are cleared away."""
        for lane in self._unreported:
            lane.stop.set()
            lane.outcome.cancel()  # unless a thread has taken it up
        while busy := self._busy():
            wait(busy, HEARTBEAT)

    def _busy(self) -> list[Future[Outcome]]:
        return [lane.outcome for lane in self._unreported if not lane.outcome.done()]
