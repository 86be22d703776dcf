"""One image's way from its record to its outputs."""

from __future__ import annotations

import os
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..core.arrays.reading import working_type
from ..core.threads.cancel import wait_for
from ..core.threads.control import Control
from ..core.workbench import Plan, carry_out, run, verdict_on
from ..io.arrays import Combined, chunks_of, stream
from ..io.staging import stage_for
from ..io.suffixes import suffix_of
from ..io.writing import creating, scratch
from ..recipe import Recipe
from . import cluster, receipts
from .adapting import Request, recipe_of
from .aligning import as_saved, in_axes_of
from .lanes import Lane
from .outcome import Outcome
from .phases import Whole, whole_of
from .previews import previews


@dataclass(frozen=True)
class Image:
    source: Path
    series: str | None
    original: io.Record
    record: io.Record  # under the axes that were asked for
    partner: io.Record | None  # the other part of a complex image
    dtype: np.dtype[Any]
    path: Path
    removed: Path | None
    remarks: tuple[str, ...]


@dataclass(frozen=True)
class Shared:
    """What all images of a batch are done with."""

    request: Request
    overwrite: bool
    threads: int
    client: Any
    for_report: bool


def as_difference(record: io.Record) -> io.Record:
    """The metadata that still hold for what was removed from an image."""
    return replace(record, part=None, diffusion=False, labels=False, alpha=False, display_ranges=())


def difference_type(record: io.Record, dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.result_type(working_type(record.dtype), working_type(dtype))


def outcome_of(image: Image, shared: Shared, company: int, lane: Lane) -> Outcome:
    """``company`` images share the threads or the cluster, with this one counted."""
    try:
        return _Work(image, shared, company, lane).outcome()
    except cluster.ClusterError:
        raise  # no fault of this file, and the rest would fare no better
    except Exception as error:
        return Outcome.failure(image.source, error, image.path, image.series)


class _Work:
    def __init__(self, image: Image, shared: Shared, company: int, lane: Lane) -> None:
        self.image, self.shared, self.company, self.lane = image, shared, company, lane
        self.began, self.threads = time.perf_counter(), max(shared.threads // company, 1)
        self.whole: Whole | None = wait_for(lambda stop: whole_of(image.record, image.partner, stop.check), lane.pulse)
        self.noisy = image.record if self.whole is None else replace(image.record, array=self.whole.array, levels=())
        self.digest = wait_for(lambda stop: shared.request.digest(self.noisy, stop.check), lane.pulse)
        self.lacks_removed = image.removed is not None and not self._stands(image.removed, f"{self.digest}-removed")

    def outcome(self) -> Outcome:
        image = self.image
        if not (recipe := self._stands(image.path, self.digest)):
            try:
                return replace(self._denoise(), seconds=time.perf_counter() - self.began)
            except FileExistsError:  # another run was quicker
                if not (recipe := self._stands(image.path, self.digest)):
                    raise
        return self._already_done(recipe)

    def _stands(self, path: Path, job: str) -> Recipe | None:
        """The recipe of an output that this job has written before."""
        if self.shared.overwrite or not os.path.lexists(path):
            return None
        return wait_for(lambda stop: receipts.recognise(path, self.image.record, job, stop.check), self.lane.pulse)

    def _plan(self) -> tuple[Plan, list[str]]:
        """Fitting and tuning are most of a small image's work, so a cluster does those too."""
        request, client, pulse = self.shared.request, self.shared.client, self.lane.pulse
        plan = partial(request.plan, dtype=self.image.dtype)
        if self.whole is not None:
            plan = partial(request.plan, dtype=self.noisy.dtype, measured_in=self.whole.measured_in)
        if client is None or self.company == 1 or not request.measures_noise:
            return wait_for(lambda stop: plan(self.noisy, Control(self.threads, cancel=stop)), pulse)
        loaded = replace(self.noisy, array=wait_for(lambda _: np.asarray(self.noisy.array), pulse), levels=())
        return cluster.call(partial(plan, loaded, Control(threads=1)), client, pulse)

    def _creating(self, path: Path, like: io.Record, dtype: np.dtype[Any], job: str, recipe: Recipe) -> Any:
        like = replace(like, recipe=recipe.to_dict(), extra={**like.extra, "job": job})
        pulse, overwrite = self.lane.pulse, self.shared.overwrite
        receipt = receipts.Receipt(path, job, recipe, pulse)
        return creating(path, like, dtype, overwrite=overwrite, check=pulse, threads=self.threads, seal=receipt)

    def _like(self, path: Path) -> io.Record:
        return as_saved(self.image.original, self.image.record, suffix_of(path))

    def _copy(self, array: Any, out: Any) -> None:
        for box, block in stream(array, array.dtype, chunks_of(out)):
            self.lane.pulse()
            out[box] = block

    def _denoise(self) -> Outcome:
        image, client = self.image, self.shared.client
        plan, remarks = self._plan()
        recipe = recipe_of(plan, image.record, image.dtype)
        engine = run if client is None else partial(cluster.run, client=client, company=self.company)
        control = Control(self.threads, self.lane.advance)
        # The check and the extras read the working copy, which has the input's axes and is cheap to read in parts. The
        # file that it becomes may be in another order, or one compressed stream.
        with self._creating(image.path, self._like(image.path), image.dtype, self.digest, recipe) as out:
            if self.whole is None:
                verdict = carry_out(plan, self.noisy.array, out, control, engine).verdict
            else:
                with stage_for(image.path.absolute().with_suffix(".complex")) as place:
                    both = scratch(place, self.noisy)
                    verdict = carry_out(plan, self.noisy.array, both, control, engine).verdict
                    self._copy(self.whole.part_of(both, image.dtype), out)
                remarks.append(self.whole.remark)
            message = " ".join([plan.summary(), *remarks, *image.remarks])
            done = Outcome(image.source, image.path, "done", message, image.series, recipe, verdict=verdict)
            return self._with_extras(done, recipe, out)

    def _already_done(self, recipe: Recipe) -> Outcome:
        image = self.image
        outcome = Outcome(image.source, image.path, "skipped", "Already done.", image.series, recipe)
        if not (self.lacks_removed or self.shared.for_report):
            return replace(outcome, removed=image.removed)
        saved = in_axes_of(wait_for(lambda _: io.read(image.path)[0], self.lane.pulse), self._like(image.path))
        if self.shared.for_report:  # which must hold every verdict, also after a run that was stopped
            plan, _ = self._plan()
            control = Control(self.threads, self.lane.advance)
            if self.whole is None:
                verdict = wait_for(lambda stop: verdict_on(plan, self.noisy.array, saved, stop), self.lane.pulse)
            else:  # the file holds one part only
                verdict = carry_out(plan, self.noisy.array, None, control).verdict
            outcome = replace(outcome, verdict=verdict, message=f"Already done. {plan.summary()}")
        return self._with_extras(outcome, recipe, saved)

    def _with_extras(self, outcome: Outcome, recipe: Recipe, result: Any) -> Outcome:
        """Write what was removed, and draw the pictures for a report."""
        image, turn = self.image, self.whole and self.whole.turn
        dtype = difference_type(image.record, image.dtype)

        def difference(before: Any, after: Any) -> Any:
            removed = np.subtract(before, after, dtype=dtype)
            return turn.shortest(removed) if turn else removed

        removed = Combined(difference, [image.record.array, result], dtype)
        if image.removed is not None and self.lacks_removed:
            job, like = f"{self.digest}-removed", as_difference(self._like(image.removed))
            try:
                with self._creating(image.removed, like, dtype, job, recipe) as out:
                    self._copy(removed, out)
            except FileExistsError:  # another run was quicker
                if not self._stands(image.removed, job):
                    raise
            self.lacks_removed = False
        pictures = previews(image.record, result, removed) if self.shared.for_report else ()
        return replace(outcome, removed=image.removed, previews=pictures)
