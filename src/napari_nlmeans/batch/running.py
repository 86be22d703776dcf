"""The run itself: read, plan, stream to the output, and carry on past what fails."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..core.arrays.axes import is_auto
from ..core.messages import PYTHON, Controls
from ..core.threads.cancel import Cancelled, wait_for
from ..core.threads.control import Progress, thread_count
from ..io.suffixes import StrPath
from ..recipe import Recipe
from . import cluster
from .adapting import Request
from .copying import settle
from .labels import is_label_image
from .lanes import Lanes
from .outcome import Outcome, Summary
from .pairing import Pairs
from .report import check_name, write_report
from .sorting import EARLIER_RESULT, LABEL_IMAGE, sort_out
from .targets import Targets, names_a_file
from .walking import Input, Walk, real
from .working import Image, Shared, as_difference, difference_type, outcome_of

_SMALL_PIXELS = 2**22  # a larger image has work for many threads by itself, and runs alone
_MOST_ON_A_CLUSTER = 64  # images at a time: this machine holds, writes and checks each


@dataclass
class _Batch:
    """Inputs are read and guarded, and outputs claimed, one after another. Only then do images go side by side."""

    shared: Shared
    targets: Targets
    removed: Targets | None
    pairs: Pairs
    lanes: Lanes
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
        for targets in filter(None, (self.targets, self.removed)):
            targets.guard([file for record in records for file in record.files])
        has_raw_series = source.path.is_dir() and not all(record.recipe for record in records)
        width = 1 / len(records)
        for number, original in enumerate(records):
            name = original.name or str(number + 1)
            if original.recipe and (has_raw_series or not source.named):
                self.lanes.add(Outcome(source.path, None, "passed over", EARLIER_RESULT, name), width)
                continue
            series = name if len(records) > 1 else None
            try:
                image = wait_for(partial(self._prepare, source, records, number, series), self.lanes.pulse)
            except Exception as error:
                self.lanes.add(Outcome.failure(source.path, error, series=series), width)
                continue
            if image is None:
                self.lanes.add(Outcome(source.path, None, "passed over", LABEL_IMAGE, series), width)
                continue
            at_once, company = self._places(image.record, left=later + len(records) - number)
            self.lanes.wait_until(at_once - 1)
            work = partial(outcome_of, image, self.shared, company)
            if company == 1:
                self.lanes.run(work, width)
            else:
                self.lanes.start(work, width)

    def _prepare(
        self, source: Input, records: Sequence[io.Record], number: int, series: str | None, _: object
    ) -> Image | None:
        """Claim an image's outputs. None for labels among a file's other images."""
        request, original = self.shared.request, records[number]
        was_not_sorted_out = self.targets.single or series is not None
        if was_not_sorted_out and not request.names_noise and is_label_image(source.path, original):
            if series is None:
                raise ValueError(f"This is {LABEL_IMAGE}.")
            return None
        record, index = request.labelled(original), None if series is None else number
        dtype, on_type = self._saved_type(record)
        path, removed = self.targets.claim(source, record, dtype, index), None
        if self.removed is not None:
            removed = self.removed.claim(source, as_difference(record), difference_type(record, dtype), index)
        partner, on_pair = self.pairs.partner(original, source.path, records) if request.may_pair else (None, "")
        remarks = tuple(filter(None, (on_pair, on_type)))
        return Image(source.path, series, original, record, partner, dtype, path, removed, remarks)

    def _saved_type(self, record: io.Record) -> tuple[np.dtype[Any], str]:
        """With a remark, if rounding is a concern."""
        wanted, own = self.shared.request.saved_type(record), record.dtype.newbyteorder("=")
        if not wanted.reason:
            return wanted.dtype, ""
        for dtype in (wanted.dtype, np.dtype(np.float32)):
            if self.targets.can_hold(record, dtype):
                return dtype, f"{wanted.reason} So it is saved as {dtype}."
        if wanted.is_vital:
            raise ValueError(f"{wanted.reason} This format holds no fractions. Write TIFF, or ask for the dtype {own}.")
        return own, f"{wanted.reason} This format holds no fractions, but TIFF does."

    def _places(self, record: io.Record, left: int) -> tuple[int, int]:
        """How many images may be at work with this one counted, and how many will be. ``left`` counts it too."""
        if math.prod(record.shape) > _SMALL_PIXELS:
            self.started = 0
            return 1, 1
        at_once = self.shared.threads
        if self.shared.client is not None:
            at_once = min(cluster.capacity(self.shared.client, self.lanes.pulse), _MOST_ON_A_CLUSTER)
        last_round = (self.started + left) % at_once
        self.started += 1
        return at_once, last_round if left <= last_round else at_once


def _listed(paths: StrPath | Iterable[StrPath]) -> list[StrPath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def _wants_stacks(output: StrPath, request: Request) -> bool:
    """Numbered files may as well be unrelated pictures, so they are stacked only if something else says so."""
    axes = request.given.get("axes", "")
    along = request.given.get("along") or request.recipe.along or ""
    names_a_stack_axis = any(letter in "TZQ" for letter in f"{axes}{'' if is_auto(along) else along}".upper())
    return names_a_file(output) or names_a_stack_axis


def _check_outputs(inputs: list[StrPath], output: StrPath, removed: StrPath | None) -> None:
    for path in [output] if removed is None else [output, removed]:
        if not names_a_file(path) and real(path) in map(real, inputs):
            raise ValueError(f"{path}: this folder is an input, and inputs are never overwritten. Choose another.")
    if removed is not None and real(removed) == real(output):
        raise ValueError(f"{removed}: the results go there. Choose another place for what was removed.")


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
    removed: StrPath | None = None,
    report_path: StrPath | None = None,
    controls: Controls = PYTHON,
    **settings: Any,
) -> Summary:
    """Denoise files into files, block by block. An input is never changed, and an output is complete or absent.

    A file that fails is named in the summary, and the rest go on. Running the same job again does only what is missing.

    Parameters
    ----------
    inputs
        Files, patterns and folders; subfolders are searched and mirrored. Label images and sidecars in them are
        copied unchanged, and earlier results are passed over unless they are named. Magnitude and phase go together.
    output
        A file if it ends in an image's suffix, and otherwise a folder.
    method, **settings
        Arguments of `denoise`. ``mask`` and ``sigma`` may name a file. ``axes``, ``spacing`` and ``dtype`` default to
        each file's own, but a result is saved as floating point where rounding would harm it.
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
    removed
        A file or a folder, like ``output``, for each input minus its result.
    report_path
        An HTML page to write, with pictures, the noise and the verdict of each image.
    controls
        What that page calls the settings. It is for the command line and the panels.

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
    inputs = _listed(inputs)
    if not inputs:
        raise ValueError("There are no inputs. Name at least one file or folder.")
    _check_outputs(inputs, output, removed)
    if report_path is not None:
        check_name(Path(report_path), overwrite)
    outcomes: list[Outcome] = []
    others: dict[str, list[Outcome]] = {"copied": [], "passed over": []}

    def note(outcome: Outcome) -> None:
        others.get(outcome.status, outcomes).append(outcome)
        if report and outcome.status not in others:
            report(outcome)

    lanes = Lanes(note, progress)
    try:
        threads = thread_count(threads)
        chosen = wait_for(
            lambda cancel: Request(recipe, refit, {"method": method, **settings}, cancel.check), lanes.pulse
        )
        stacks = _wants_stacks(output, chosen) if stack is None else stack
        skip = None if names_a_file(output) else output
        sort = partial(sort_out, inputs, named_labels=skip is not None and not chosen.names_noise)
        found = wait_for(lambda stop: sort(Walk(stack=stacks, skip=skip, check=stop.check)), lanes.pulse)
        sources = found.sources
        protected = [*chosen.files, *map(Path, _listed(protect))]
        targets, differences = Targets(output, found, suffix, protected), None
        if removed is not None:
            takes_suffix = not names_a_file(removed) and targets.suffix != ".png"
            differences = Targets(removed, found, suffix if takes_suffix else None, protected)
            differences.share_names_with(targets)
        if report_path is not None and real(report_path) in {real(aside.path) for aside in found.asides if aside.name}:
            raise ValueError(f"{report_path}: this is one of the inputs, which are never overwritten. Choose another.")
        lanes.sources = max(len(sources), 1)
        with contextlib.nullcontext() if scheduler is None else cluster.connect(scheduler, lanes.pulse) as client:
            shared = Shared(chosen, overwrite, threads, client, for_report=report_path is not None)
            _Batch(shared, targets, differences, found.pairs, lanes).run(sources)
        for aside in found.asides:
            note(settle(aside, targets, overwrite, lanes.pulse))
        lanes.finish()
    except Cancelled as cancelled:
        raise cancelled.__cause__ or cancelled from None
    summary = Summary(tuple(outcomes), tuple(others["copied"]), tuple(others["passed over"]))
    if report_path is not None:
        write_report(Path(report_path), summary, controls, None if removed is None else Path(removed))
    return summary
