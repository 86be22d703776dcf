"""The hint that neighbouring slices or frames could be used."""

from __future__ import annotations

import logging
import threading
from collections.abc import Mapping
from typing import Any

from .. import io
from ..batch import Outcome, Summary
from ..batch.adapting import Request
from ..core import methods
from ..core.arrays.axes import is_unnamed_stack, named_stack
from ..core.threads.cancel import Cancelled
from ..core.threads.control import Control
from ..core.workbench import Gain, along_neighbours, estimated_gain, neighbours_in
from .console import interruptibly

LONG_JOB = 8.0  # seconds. An estimate takes a few, whatever the image's size, so a shorter job goes without.
PATIENCE = 0.5  # of the job's time, after which the estimate is given up
_NOT_IN_A_RECIPE = ("mask", "sigma", "noise")  # or not always: maps are not stored
_log = logging.getLogger(__name__)


def neighbours_hint(summary: Summary, given: Mapping[str, Any]) -> str | None:
    """For the first image that went slice by slice and has neighbours. ``given`` are the arguments of the run."""
    if given.get("along"):
        return None
    for outcome in summary.done:
        recipe = outcome.recipe
        if recipe is None or recipe.axes is None or recipe.shape is None or len(recipe.along or "YX") != 2:
            continue
        is_unnamed = is_unnamed_stack(recipe.shape, recipe.axes)
        axes = named_stack(recipe.axes, "T") if is_unnamed else recipe.axes
        along = along_neighbours(recipe.shape, axes, methods()[recipe.method])
        if along is None:
            continue

        if is_unnamed:
            sentences = [f"Hint: if this is a time-lapse, --axes {axes} --along {along} uses neighbouring frames."]
        else:
            sentences = [f"Hint: --along {along} uses neighbouring {neighbours_in(along)}."]
        is_worth_estimating = len(summary.outcomes) == 1 and outcome.seconds >= LONG_JOB and not given.get("scheduler")
        gain = _gain_in_time(outcome, axes, along, given) if is_worth_estimating else None
        sentences.append(gain.describe() if gain else "That often removes more noise.")
        if is_unnamed:
            sentences.append(f"For a Z-stack, give --axes {named_stack(recipe.axes, 'Z')} --along ZYX.")
        return " ".join(sentences)
    return None


def _gain_in_time(outcome: Outcome, axes: str, along: str, given: Mapping[str, Any]) -> Gain | None:
    """The result is written by now, so no failure here may pass for the job's."""
    control = Control(given.get("threads"))
    again = {name: given.get(name) for name in _NOT_IN_A_RECIPE}

    def estimate() -> Gain:
        (record,) = io.read(outcome.input)
        plans = []
        for search in ({}, {"axes": axes, "along": along}):
            request = Request(outcome.recipe, False, {**again, **search}, control.cancel.check)
            plans.append(request.plan(request.labelled(record), control)[0])
        return estimated_gain(plans[0], plans[1], record.array, control=control)

    deadline = threading.Timer(PATIENCE * outcome.seconds, control.cancel.set)
    deadline.daemon = True
    deadline.start()
    try:
        return interruptibly(estimate)
    except (Cancelled, Exception):
        _log.debug("The gain of %s was not estimated", outcome.input, exc_info=True)
        return None
    finally:
        deadline.cancel()
        control.cancel.set()
