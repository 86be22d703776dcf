"""Compile the default method's kernels while the user is still choosing an image."""

import contextlib
import threading
from functools import cache

import numpy as np

from ...core.threads.control import Control
from ...core.workbench import Settings, carry_out, make_plan

_THREAD = "napari-nlmeans compiler"
_SIDE = 96  # pixels: enough for the noise to be measured as in a real frame


def _denoise_a_small_frame() -> None:
    photons = np.random.default_rng(0).poisson(np.linspace(2, 60, _SIDE), (_SIDE, _SIDE))
    frame = (100 + 2 * photons).astype(np.uint16)
    control = Control(threads=1)  # the process would wait at its exit for a pool's threads
    with contextlib.suppress(Exception):  # a real run meets the same fault, and reports it
        carry_out(make_plan(frame, Settings("auto"), control=control), frame, None, control)


@cache
def compile_ahead() -> threading.Thread:
    """Start once in a process, on a thread that nothing waits for."""
    thread = threading.Thread(target=_denoise_a_small_frame, name=_THREAD, daemon=True)
    thread.start()
    return thread


def is_compiling() -> bool:
    return any(thread.name == _THREAD for thread in threading.enumerate())
