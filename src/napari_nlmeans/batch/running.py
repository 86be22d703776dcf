"""The run itself: read, plan, stream to the output, and carry on past what fails."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..core.threads.cancel import Cancelled, wait_for
from ..core.threads.control import Control, Progress, thread_count
from ..core.workbench import Plan, carry_out, run
from ..io.suffixes import StrPath, suffix_of
from ..recipe import Recipe
from . import cluster, receipts
from .adapting import Request, recipe_of
from .aligning import as_saved
from .copying import settle
from .lanes import Lane, Lanes
from .outcome import Outcome, Summary
from .sorting import EARLIER_RESULT, sort_out
from .targets import Targets, names_a_file
from .walking import Input, Walk, real

STEPS = 1000  # of progress, per source
_SMALL_PIXELS = 2**22  # a larger image has work for many threads by itself, and runs alone
_MOST_ON_A_CLUSTER = 64  # images at a time: this machine holds, writes and checks each


class _Meter:
    """Overall progress, which never goes back."""

    def __init__(self, progress: Progress | None) -> None:
        self.progress, self.done, self.total = progress, 0, STEPS

    def pulse(self) -> None:
        try:
            if self.progress:
                self.progress(self.done, self.total)
        except Exception as error:
            raise Cancelled from error  # past the handlers that take errors for a bad file's

    def reach(self, sources: float) -> None:
        self.done = max(self.done, int(sources * STEPS))
        self.pulse()


@dataclass(frozen=True)
class _Image:
    source: Input
    series: str | None
    original: io.Record
    record: io.Record  # under the axes that were asked for
    path: Path
    company: int  # the images that share the threads or the cluster, with this one


@dataclass
class _Batch:
    """Inputs are read and guarded, and outputs claimed, one after another. Only then do images go side by side."""

    request: Request
    targets: Targets
    lanes: Lanes
    overwrite: bool
    threads: int
    client: Any
    started: int = 0  # small images since the last large one

    def run(self, sources: Sequence[Input]) -> None:
        try:
            for index, source in enumerate(sources):
                self._source(source, later=len(sources) - index - 1)
            self.lanes.wait_until(0)
        finally:
            self.lanes.stop()

    def _source(self, source: Input, later: int) -> None:
        try:
            records = wait_for(lambda _: io.read(source.path), self.lanes.pulse)
        except Exception as error:
            self.lanes.add(Outcome.failure(source.path, error), 1)
            return
        self.targets.guard([file for record in records for file in record.files])
        has_raw_series = source.path.is_dir() and not all(record.recipe for record in records)
        width = 1 / len(records)
        for number, original in enumerate(records):
            name = original.name or str(number + 1)
            if original.recipe and (has_raw_series or not source.named):
                self.lanes.add(Outcome(source.path, None, "passed over", EARLIER_RESULT, name), width)
                continue
            series = name if len(records) > 1 else None
            try:
                record = self.request.labelled(original)
                path = self._claim(source, record, None if series is None else number)
            except Exception as error:
                self.lanes.add(Outcome.failure(source.path, error, series=series), width)
                continue
            at_once, company = self._places(record, left=later + len(records) - number)
            self.lanes.wait_until(at_once - 1)
            work = partial(self._outcome, _Image(source, series, original, record, path, company))
            if company == 1:
                self.lanes.run(work, width)
            else:
                self.lanes.start(work, width)

    def _claim(self, source: Input, record: io.Record, number: int | None) -> Path:
        dtype = self.request.dtype(record)
        return wait_for(lambda _: self.targets.claim(source, record, dtype, number), self.lanes.pulse)

    def _places(self, record: io.Record, left: int) -> tuple[int, int]:
        """How many images may be at work with this one counted, and how many will be. ``left`` counts it too."""
        if math.prod(record.shape) > _SMALL_PIXELS:
            self.started = 0
            return 1, 1
        at_once = self.threads
        if self.client is not None:
            at_once = min(cluster.capacity(self.client, self.lanes.pulse), _MOST_ON_A_CLUSTER)
        last_round = (self.started + left) % at_once
        self.started += 1
        return at_once, last_round if left <= last_round else at_once

    def _outcome(self, image: _Image, lane: Lane) -> Outcome:
        began, source, path, record = time.perf_counter(), image.source, image.path, image.record
        try:
            digest = wait_for(lambda cancel: self.request.digest(record, cancel.check), lane.pulse)
            if os.path.lexists(path) and not self.overwrite:
                recipe = wait_for(lambda cancel: receipts.recognise(path, record, digest, cancel.check), lane.pulse)
                return Outcome(source.path, path, "skipped", "Already done.", image.series, recipe)
            return replace(self._write(image, digest, lane), seconds=time.perf_counter() - began)
        except cluster.ClusterError:
            raise  # no fault of this file, and the rest would fare no better
        except Exception as error:
            return Outcome.failure(source.path, error, path, image.series)

    def _plan(self, image: _Image, threads: int, lane: Lane) -> Plan:
        """Fitting and tuning are most of a small image's work, so a cluster does those too."""
        record = image.record
        if self.client is None or image.company == 1 or not self.request.measures_noise:
            return wait_for(lambda cancel: self.request.plan(record, Control(threads, cancel=cancel)), lane.pulse)
        loaded = replace(record, array=wait_for(lambda _: np.asarray(record.array), lane.pulse), levels=())
        return cluster.call(partial(self.request.plan, loaded, Control(threads=1)), self.client, lane.pulse)

    def _write(self, image: _Image, digest: str, lane: Lane) -> Outcome:
        path, record, threads = image.path, image.record, max(self.threads // image.company, 1)
        like = as_saved(image.original, record, suffix_of(path))
        plan = self._plan(image, threads, lane)
        recipe = recipe_of(plan, record)
        like = replace(like, recipe=recipe.to_dict(), extra={**like.extra, "job": digest})
        engine = run if self.client is None else partial(cluster.run, client=self.client, company=image.company)
        with io.create(path, like, plan.dtype, overwrite=self.overwrite, check=lane.pulse, threads=threads) as out:
            # The check reads the working copy, which has the input's axes and is cheap to read in parts. The file that
            # it becomes may be in another order, or one compressed stream.
            verdict = carry_out(plan, record.array, out, Control(threads, lane.advance), engine).verdict
        receipts.seal(path, digest, recipe)
        return Outcome(image.source.path, path, "done", plan.summary(), image.series, recipe, verdict=verdict)


def _listed(paths: StrPath | Iterable[StrPath]) -> list[StrPath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def _wants_stacks(output: StrPath, request: Request) -> bool:
    """Numbered files may as well be unrelated pictures, so they are stacked only if something else says so."""
    axes = request.given.get("axes", "")
    along = request.given.get("along") or request.recipe.along or ""
    names_a_stack_axis = any(letter in "TZQ" for letter in f"{axes}{along}".upper())
    return names_a_file(output) or names_a_stack_axis


def run_batch(
    inputs: StrPath | Iterable[StrPath],
    output: StrPath,
    method: str | None = None,
    *,
    recipe: Recipe | None = None,
    refit: bool = False,
    suffix: str | None = None,
    stack: bool | None = None,
    overwrite: bool = False,
    protect: Iterable[StrPath] = (),
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    report: Callable[[Outcome], object] | None = None,
    **settings: Any,
) -> Summary:
    """Denoise files into files, block by block. An input is never changed, and an output is complete or absent.

    A file that fails is named in the summary, and the rest go on. Running the same job again does only what is missing.

    Parameters
    ----------
    inputs
        Files, patterns and folders; subfolders are searched and mirrored. Label images and sidecars in them are
        copied unchanged, and earlier results are passed over; a file that is named itself is always denoised.
    output
        A file if it ends in an image's suffix, and otherwise a folder.
    method, **settings
        Arguments of `denoise`. ``mask`` and ``sigma`` may name a file. ``axes``, ``spacing`` and ``dtype`` default to
        each file's own.
    recipe, refit
        As for `Recipe.apply`; other settings replace the recipe's.
    suffix
        The format of the results in a folder, such as ".ome.zarr". By default each input's own.
    stack
        Whether a folder of numbered slices is one image. By default it is if the output is one file, or if ``axes`` or
        ``along`` names a stack's axis.
    overwrite
        Replace existing outputs.
    protect
        A list of further files that count as inputs and are never replaced, such as a camera's maps.
    threads
        As for `denoise`. Small images share them, and run side by side.
    scheduler
        The address of a dask.distributed scheduler, or a client, to do the work.
    progress
        Called on this thread with ``(done, total)`` for the whole batch, several times a second. An exception that it
        raises stops the batch and is passed on; finished outputs stay.
    report
        Called with each `Outcome` on this thread, in the inputs' order.

    Returns
    -------
    Summary
        Its ``done``, ``skipped`` and ``failed`` list an outcome per image, and ``ok`` says that none failed.
        ``warned`` lists those that were written but failed their own check; each has its ``warnings``.
        ``copied`` and ``passed_over`` list the folders' other files, each with the reason as its ``message``.

    Raises
    ------
    ValueError, TypeError, OSError
        For what is no single file's fault: bad settings, an unreadable mask, a lost cluster.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> np.save("noisy.npy", np.random.default_rng(0).normal(100, 10, (48, 48)))
    >>> nlm.batch.run_batch("noisy.npy", "result.tif", "nlm").describe()
    '1 denoised, 0 already done, 0 failed.'
    """
    meter = _Meter(progress)
    inputs = _listed(inputs)
    if not inputs:
        raise ValueError("There are no inputs. Name at least one file or folder.")
    if not names_a_file(output) and real(output) in map(real, inputs):
        raise ValueError(f"{output}: this folder is an input, and inputs are never overwritten. Choose another.")
    outcomes: list[Outcome] = []
    others: dict[str, list[Outcome]] = {"copied": [], "passed over": []}

    def note(outcome: Outcome) -> None:
        others.get(outcome.status, outcomes).append(outcome)
        if report and outcome.status not in others:
            report(outcome)

    try:
        threads = thread_count(threads)
        chosen = wait_for(
            lambda cancel: Request(recipe, refit, {"method": method, **settings}, cancel.check), meter.pulse
        )
        stacks = _wants_stacks(output, chosen) if stack is None else stack
        skip = None if names_a_file(output) else output
        found = wait_for(
            lambda cancel: sort_out(inputs, Walk(stack=stacks, skip=skip, check=cancel.check), cancel.check),
            meter.pulse,
        )
        sources = found.sources
        targets = Targets(output, found, suffix, [*chosen.files, *map(Path, _listed(protect))])
        meter.total = STEPS * max(len(sources), 1)
        with contextlib.nullcontext() if scheduler is None else cluster.connect(scheduler, meter.pulse) as client:
            _Batch(chosen, targets, Lanes(note, meter.reach), overwrite, threads, client).run(sources)
        for aside in found.asides:
            note(settle(aside, targets, overwrite, meter.pulse))
        meter.reach(max(len(sources), 1))
    except Cancelled as cancelled:
        raise cancelled.__cause__ or cancelled from None
    return Summary(tuple(outcomes), tuple(others["copied"]), tuple(others["passed over"]))
