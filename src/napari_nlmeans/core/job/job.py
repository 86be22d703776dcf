"""A whole job for a Python caller: plan, run or defer, and check."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays.reading import Array, check_image
from ..engine.running import run
from ..plan.plan import Findings, Plan
from ..plan.settings import Settings
from ..quality.check import DenoisingWarning, Verdict, check_result
from ..threads.control import Control
from .planning import make_plan


class Result(NamedTuple):
    pixels: Array
    plan: Plan
    verdict: Verdict


def carry_out(
    image: Any, settings: Settings, findings: Findings | None = None, *, out: Array = None, control: Control
) -> Result:
    """The result of a dask array stays lazy, unless there is an ``out`` to fill."""
    image = check_image(image)
    if out is not None:
        _check_out(out, image, settings.dtype)
        settings = replace(settings, dtype=out.dtype)
    plan = make_plan(image, settings, findings, control)
    if out is None and type(image).__module__.startswith("dask"):
        from ..engine.lazy import defer

        pixels, verdict = defer(plan, image), Verdict.before_run(plan)
    else:
        pixels = run(plan, image, out, control)
        can_be_read = hasattr(pixels, "__getitem__")
        verdict = check_result(plan, image, pixels, control.cancel) if can_be_read else Verdict.before_run(plan)
    if not verdict.passed:
        warnings.warn(verdict.describe(), DenoisingWarning, stacklevel=3)
    return Result(pixels, plan, verdict)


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
