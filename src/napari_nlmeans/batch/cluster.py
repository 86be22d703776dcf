"""A plan on a dask.distributed cluster.

Workers compute, and deliver a zarr's chunks where they see its disk. Only this process changes the output, so a worker
that dies, lags behind a cancelled job or sees another disk can never damage it. A few tasks per worker thread are under
way at a time, whatever the size.
"""

from __future__ import annotations

import logging
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..core.arrays.boxes import Box, extent, inside
from ..core.arrays.reading import Window, read
from ..core.threads.cancel import wait_for
from ..core.threads.control import Control
from ..core.workbench import Plan, independent_blocks, region
from ..io.inbox import Inbox, Parcel, inbox_for

T = TypeVar("T")
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.01
_TASKS_PER_THREAD = 2
_FEW_BLOCKS = 16  # so few go out tile by tile even to a small cluster, which may yet grow
_submitting = threading.Lock()  # the filters for warnings belong to the whole process
_log = logging.getLogger(__name__)


class ClusterError(ConnectionError):
    """The cluster cannot be reached, or cannot finish the job."""


@contextmanager
def connect(scheduler: Any, pulse: Callable[[], object]) -> Iterator[Any]:
    """A client for a scheduler's address or its JSON file. A client that is passed in is left open."""
    if hasattr(scheduler, "submit"):
        yield scheduler
        return
    try:
        import distributed
    except ImportError as error:
        raise ClusterError("A cluster needs distributed. Install it with: pip install distributed") from error
    address = str(scheduler).strip()
    if not address:  # distributed would quietly start a cluster of its own
        raise ClusterError("The scheduler's address is empty. It looks like tcp://HOST:8786.")
    if address.endswith(".json") and not Path(address).is_file():
        raise ClusterError(f"{address}: there is no such scheduler file.")
    where = {"scheduler_file" if address.endswith(".json") else "address": address}

    def open_client(_: object) -> Any:
        try:
            return distributed.Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False, direct_to_workers=False)
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"No scheduler answers at {address} ({error}). Check that it runs; an address is like tcp://HOST:8786."
            ) from error

    client = wait_for(open_client, pulse)
    try:
        yield client
    finally:
        try:
            client.close(timeout=0.5)
        except OSError:
            _log.debug("The scheduler did not answer the farewell.", exc_info=True)


class _Task:
    """Work for a worker. It is an object so that dask neither searches it for futures nor hashes its pixels."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.work, self.version = work, __version__

    def __call__(self) -> Any:
        if self.version != __version__:
            raise ClusterError(
                f"A worker has napari-nlmeans {__version__}, but this is {self.version}. Use one release."
            )
        return self.work()


class _Region:
    """Computes a box on up to ``threads`` of a worker's threads, and gives its pixels unless it can deliver them."""

    def __init__(self, plan: Plan, image: Any, box: Box, threads: int | None, inbox: Inbox | None) -> None:
        outer = plan.around(box)
        cut: dict[str, Any] = {
            name: Window(companion[outer], outer)
            for name in ("mask", "sigma_map")
            if (companion := getattr(plan, name)) is not None
        }
        self.plan, self.box, self.outer = replace(plan, **cut), box, outer
        self.threads, self.inbox = threads, inbox
        in_memory = isinstance(image, np.ndarray) or hasattr(image, "dask")
        self.image = Window(read(image, outer), outer) if in_memory else image

    def __call__(self) -> NDArray[Any] | Parcel:
        from distributed import get_worker

        try:
            window = Window(read(self.image, self.outer), self.outer)
        except FileNotFoundError as error:
            raise ClusterError(f"A worker cannot find the input ({error}). Put it on a disk that all share.") from error
        own = get_worker().state.nthreads
        values = region(self.plan, window, self.box, Control(min(self.threads or own, own)))
        parcel = self.inbox.deliver(self.box, values) if self.inbox else None
        return values if parcel is None else parcel


@dataclass
class _Block:
    """Whole chunks of the output, which come back at once or tile by tile."""

    box: Box
    parts: list[Box]
    arrived: int = 0
    values: Any = None

    def take(self, part: Box, values: NDArray[Any], out: Any) -> None:
        if part == self.box:
            out[part] = values
            return
        if self.values is None:
            self.values = np.empty(extent(self.box), values.dtype)
        self.values[inside(part, self.box)] = values
        self.arrived += 1
        if self.arrived == len(self.parts):
            out[self.box] = self.values


def _submit(work: Callable[[], Any], client: Any) -> Any:
    with _submitting, warnings.catch_warnings():
        # The advice is to scatter the pixels, but those are lost with the worker that holds them.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_Task(work), pure=False)


def _result(future: Any, pulse: Callable[[], object]) -> Any:
    from distributed import KilledWorker

    try:
        return wait_for(lambda _: future.result(), pulse)
    except KilledWorker as error:
        raise ClusterError("Workers died on one block again and again. Give each more memory per thread.") from error
    except CancelledError as error:
        raise ClusterError("The scheduler went away, or cancelled the job.") from error
    except ModuleNotFoundError as error:
        raise ClusterError(f"The cluster lacks a package ({error}). Install napari-nlmeans on all of it.") from error


def _threads(client: Any, pulse: Callable[[], object]) -> int:
    try:
        return sum(wait_for(lambda _: client.nthreads(), pulse).values())
    except Exception as error:  # what a lost connection raises depends on the moment at which it broke
        raise ClusterError(f"The scheduler went away ({error}).") from error


def capacity(client: Any, pulse: Callable[[], object]) -> int:
    """How many tasks should be under way."""
    return _TASKS_PER_THREAD * max(_threads(client, pulse), 1)


class _Census:
    """The cluster's threads, counted anew every second, since workers come and go."""

    def __init__(self, client: Any, pulse: Callable[[], object]) -> None:
        self._client, self._pulse = client, pulse
        self._count: int | None = None
        self._counted = -math.inf

    def threads(self) -> int:
        if self._count is None or time.monotonic() > self._counted + 1:
            count = _threads(self._client, self._pulse)
            if not count and self._count != 0:
                _log.warning("The cluster has no workers. Waiting for some.")
            self._count, self._counted = count, time.monotonic()
        return self._count


def call(work: Callable[[], T], client: Any, pulse: Callable[[], object]) -> T:
    """The result of work that a worker does."""
    census, future = _Census(client, pulse), _submit(work, client)
    try:
        while not future.done():
            pulse()
            census.threads()
            time.sleep(_POLL_SECONDS)
        return _result(future, pulse)
    finally:
        future.release()


def parts_of(plan: Plan, boxes: list[Box], threads: int) -> list[list[Box]]:
    """Per block, its tasks. Where blocks are few these are its tiles: the same as on one machine, bit for bit."""
    if len(boxes) >= max(_TASKS_PER_THREAD * threads, _FEW_BLOCKS):
        return [[box] for box in boxes]
    return [list(plan.tiles(box)) for box in boxes]


def run(plan: Plan, image: Any, out: Any, control: Control, *, client: Any, company: int = 1) -> Any:
    """Fill ``out`` with the plan's pixels. With no workers it waits for some, as a job queue requires.

    ``company`` images share the cluster, with this one counted.
    """
    total, done = math.prod(plan.layout.shape), 0
    running: dict[Any, tuple[_Block, Box]] = {}

    def pulse() -> None:
        if control.progress:
            control.progress(done, total)

    census, boxes = _Census(client, pulse), independent_blocks(plan, image, out)
    blocks = map(_Block, boxes, parts_of(plan, boxes, census.threads() // company))
    waiting = [(block, part) for block in blocks for part in block.parts][::-1]
    tasks = len(waiting)

    def submit(inbox: Inbox | None) -> None:
        threads = math.ceil(census.threads() / company)
        threads_each = math.ceil(threads / tasks) or None
        while waiting and len(running) < _TASKS_PER_THREAD * max(threads, 1):  # an adaptive cluster awaits work
            block, part = waiting.pop()
            work = _Region(plan, image, part, threads_each, inbox if part == block.box else None)
            running[_submit(work, client)] = block, part
            pulse()

    with inbox_for(out) as inbox:
        try:
            while waiting or running:
                pulse()
                submit(inbox)
                future = next((future for future in running if future.done()), None)
                if future is None:
                    time.sleep(_POLL_SECONDS)
                    continue
                # If its worker has died since, this lasts until another has computed the block again.
                result = _result(future, pulse)
                block, part = running.pop(future)
                future.release()
                if inbox and isinstance(result, dict):
                    inbox.accept(result)
                else:
                    block.take(part, result, out)
                done += math.prod(extent(part))
            pulse()
        finally:
            for future in running:
                future.release()
    return out
