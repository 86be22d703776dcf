"""Talking to the terminal: results on stdout; progress and errors on stderr."""

from __future__ import annotations

import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from ..core.threads.cancel import wait_for
from ..recipe.schema import as_json

T = TypeVar("T")
_STOPPING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]  # Windows has no SIGHUP


def print_json(value: Any) -> None:
    """Strict JSON: infinity is the text "inf", and what is undefined is null."""
    strict = json.loads(json.dumps(as_json(value)), parse_constant=lambda _: None)  # for NaN and -Infinity
    click.echo(json.dumps(strict, indent=2))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def interruptibly(work: Callable[[], T]) -> T:
    """Python hears Ctrl-C only on the main thread, and not while that is in a long native call such as the compiler."""
    return wait_for(lambda _: work(), lambda: None)


@contextmanager
def _held_signals() -> Iterator[Callable[[], None]]:
    """Hold back Ctrl-C until the yielded function is called, unless it comes twice.

    Raised in the middle of a write, it would leave zarr's own thread to make the unfinished output again after it was
    cleared away.
    """
    numbers = _STOPPING if threading.current_thread() is threading.main_thread() else ()
    handlers = {int(number): handler for number in numbers if callable(handler := signal.getsignal(number))}
    held: list[int] = []

    def release() -> None:
        if held:
            handlers[held[0]](held[0], None)

    def hold(number: int, _: object) -> None:
        release()
        held.append(number)

    for number in handlers:
        signal.signal(number, hold)
    try:
        yield release
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    release()


@contextmanager
def progress_bar(*, quiet: bool) -> Iterator[tuple[Callable[[int, int], None], Callable[[str, bool], None]]]:
    """Yield a progress callback, and a function that prints a line (to stderr if told so) without tearing the bar.

    Meanwhile Ctrl-C acts at the next call of that callback.
    """
    from tqdm import tqdm

    tqdm.set_lock(threading.RLock())  # its own includes a semaphore for other processes, which a hard exit would leak
    tqdm.monitor_interval = 0
    with (
        _held_signals() as release,
        tqdm(
            total=1,
            leave=True,
            desc="Denoising",
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left",
            file=sys.stderr,
            disable=quiet,
            dynamic_ncols=True,
            miniters=0,
            smoothing=0,
            mininterval=0.1 if sys.stderr.isatty() else 10,  # a log needs few lines
        ) as bar,
    ):

        def progress(done: int, total: int) -> None:
            release()
            bar.total = total
            bar.update(done - bar.n)

        def say(line: str, err: bool) -> None:
            bar.clear()
            bar.leave &= not err  # a full bar as the last line would read as success
            click.echo(line, err=err)

        try:
            yield progress, say
        except BaseException:
            bar.leave = False
            raise
