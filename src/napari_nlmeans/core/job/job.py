"""A whole job: plan, run and check. Every front end's results come from `carry_out`."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays.axes import own_axes
from ..arrays.complex_parts import as_complex, as_parts
from ..arrays.reading import Array, check_image, check_memory, working_type
from ..engine.running import run
from ..messages import explain
from ..plan.plan import Fitted, Plan
from ..plan.settings import Settings
from ..quality.check import check_plan, check_result, with_limits
from ..quality.findings import DenoisingWarning, Unchecked, Verdict
from ..threads.cancel import Cancel, wait_for
from ..threads.control import Control
from .neighbours import plan_job
from .second_opinion import confirmed

Engine = Callable[[Plan, Array, Array, Control], Array]  # as `run`; a cluster has its own
_log = logging.getLogger(__name__)


class Result(NamedTuple):
    pixels: Array
    plan: Plan
    verdict: Verdict


def do_job(image: Any, settings: Settings, fitted: Fitted | None = None, *, out: Array, control: Control) -> Result:
    """For a Python caller, who gets the verdict as a warning. A dask array stays lazy, unless there is an ``out``.

    The panels keep their plans for previews, and a batch may make its plans on a cluster, so those two call `make_plan`
    and `carry_out` themselves.
    """
    settings = replace(settings, axes=own_axes(image)) if settings.axes is None else settings
    image = check_image(image, complex_too=True)
    if out is not None:
        _check_out(out, image, settings.dtype)
        settings = replace(settings, dtype=out.dtype)
    stays_lazy = out is None and type(image).__module__.startswith("dask")
    if out is None and not stays_lazy:  # before the noise fit, which may search a huge image for long
        dtype = working_type(image.dtype) if settings.dtype is None else settings.dtype
        fix = "Stream it to disk: pass a zarr array as out=."
        check_memory(math.prod(image.shape) * dtype.itemsize, "The result", fix)
    plan, choice = plan_job(image, settings, fitted, control)
    if choice:
        _log.info("%s", choice.reason)
    if stays_lazy:
        from ..engine.lazy import defer

        lazy = defer(plan, as_parts(image))
        result = Result(as_complex(lazy) if plan.settings.is_complex else lazy, plan, check_plan(plan))
    else:
        result = carry_out(plan, image, out, control, is_shown=False)
    if not result.verdict.passed:
        warnings.warn(result.verdict.describe(), DenoisingWarning, stacklevel=3)
    return result


def carry_out(
    plan: Plan, image: Array, out: Array, control: Control, engine: Engine = run, *, is_shown: bool = True
) -> Result:
    """Run a plan, into ``out`` or else into memory, and check the result. Progress ends only after the check.

    A verdict that ``is_shown`` even when it passes also says what can be measured.
    """
    total = math.prod(plan.layout.shape)

    def report(done: int) -> None:
        control.cancel.check()
        if control.progress:
            control.progress(done, total)

    unfinished = replace(control, progress=lambda done, _: report(min(done, total - 1)))
    pixels = engine(plan, as_parts(image), as_parts(out), unfinished)
    if plan.settings.is_complex:
        pixels = as_complex(pixels) if out is None else out
    verdict = wait_for(
        lambda cancel: verdict_on(plan, image, pixels, cancel, is_shown=is_shown), pulse=lambda: report(total - 1)
    )
    report(total)
    return Result(pixels, plan, verdict)


def verdict_on(plan: Plan, image: Array, pixels: Array, cancel: Cancel, *, is_shown: bool = True) -> Verdict:
    """A check that breaks down is one more finding, and costs nobody a finished result."""
    if not hasattr(pixels, "__getitem__"):  # an ``out`` that can only be written
        return check_plan(plan)
    image, pixels = as_parts(image), as_parts(pixels)
    try:
        verdict = confirmed(check_result(plan, image, pixels, cancel, is_shown), plan, image, pixels, cancel)
        return with_limits(verdict, plan, image, cancel) if is_shown else verdict
    except Exception as error:
        _log.debug("The check of a result failed", exc_info=True)
        return Verdict((*check_plan(plan).findings, Unchecked(explain(error))))


def _check_out(out: Any, image: Array, dtype: np.dtype[Any] | None) -> None:
    if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")) or hasattr(out, "dask"):
        raise TypeError(f"out must be a NumPy, memmap or zarr array, not {type(out).__name__}.")
    if tuple(out.shape) != tuple(image.shape):
        raise ValueError(f"out has the shape {tuple(out.shape)}, but the image has {tuple(image.shape)}.")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only. Pass an array that can be written to.")
    if _shares_storage(out, image):
        raise ValueError("out shares its memory or file with the image, which is never written to. Pass another array.")
    if dtype is not None and dtype != out.dtype:
        raise ValueError(f"dtype is {dtype}, but out holds {out.dtype}. Leave dtype out.")


def _shares_storage(out: Any, image: Array) -> bool:
    if out is image:
        return True
    if isinstance(out, np.ndarray) and isinstance(image, np.ndarray) and np.shares_memory(out, image):
        return True
    for name in ("filename", "store_path"):  # one memmap or zarr store, opened twice
        place = getattr(out, name, None)
        if place is not None and str(place) == str(getattr(image, name, None)):
            return True
    return False
