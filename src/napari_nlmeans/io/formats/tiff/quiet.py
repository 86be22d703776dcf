"""tifffile logs each oddity that it works around, for each file of a set. What matters here is raised instead."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_log = logging.getLogger(__name__)
_is_ours = ContextVar("reading", default=False)  # so that other callers of tifffile keep their log


def _demote(entry: logging.LogRecord) -> bool:
    if _is_ours.get():
        _log.debug("%s", entry.getMessage())
    return not _is_ours.get()


logging.getLogger("tifffile").addFilter(_demote)


@contextmanager
def quietly() -> Iterator[None]:
    """Pass what tifffile logs in this thread to our own log, for debugging."""
    token = _is_ours.set(True)
    try:
        yield
    finally:
        _is_ours.reset(token)
