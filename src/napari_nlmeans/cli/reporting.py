"""The loop that `estimate` and `compare` share: measure each file, print as it comes, and carry on past failures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from .. import io
from ..batch import Outcome
from ..batch.outcome import by_reason
from ..batch.walking import Aside
from ..io.arrays import Box, LazyArray
from .console import interruptibly, print_json
from .controls import OPTIONS

Result = dict[str, Any]


class _Colours(LazyArray):
    def __init__(self, record: io.Record) -> None:
        shape = list(record.shape)
        shape[record.axes.index("S")] -= 1
        super().__init__(shape, record.dtype)
        self._source = record.array

    def _read(self, box: Box) -> Any:
        return self._source[box]


def without_alpha(record: io.Record) -> io.Record:
    """With only the pixels that are measured."""
    return replace(record, array=_Colours(record), alpha=False) if record.alpha and record.length("S") > 1 else record


def report_each(
    paths: Iterable[Path],
    measure: Callable[[io.Record, int, int], Result],
    show: Callable[[Result], None],
    as_json: bool,
    asides: Sequence[Aside] = (),
) -> None:
    """``measure`` takes an image, its index in its file, and the number of images there."""
    results: list[Result] = []

    def fail(path: Path, series: str | None, error: Exception) -> None:
        outcome = Outcome.failure(path, error, series=series)
        results.append({"input": str(path), "series": series, "error": outcome.message})
        click.echo(f"Error: {outcome.describe(OPTIONS)}", err=True)

    for path in paths:
        try:
            records = interruptibly(partial(io.read, path))
        except Exception as error:
            fail(path, None, error)
            continue
        for index, record in enumerate(records):
            series = record.name or str(index + 1) if len(records) > 1 else None
            try:
                found = interruptibly(partial(measure, record, index, len(records)))
            except Exception as error:
                fail(path, series, error)
                continue
            results.append({"input": str(path), "series": series, **found})
            if not as_json:
                click.echo(f"{path}" + (f" [{series}]" if series else ""))
                show(found)
    others = [Outcome(aside.path, None, "passed over", aside.reason) for aside in asides]
    for line in by_reason("Passed over", others):
        click.echo(line, err=True)
    if as_json:
        passed_over = {"passed_over": [outcome.to_dict() for outcome in others]} if others else {}
        print_json({"results": results, **passed_over})
    if any("error" in result for result in results):
        raise click.exceptions.Exit(1)
