"""What became of each image in a batch."""

from __future__ import annotations

import copy
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..core.messages import PYTHON, Controls, InputError, explain
from ..core.workbench import Verdict
from ..recipe import Recipe
from .previews import Preview

_MOST_NAMED = 20  # files in one line of a summary; `to_dict` has them all
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """One image of one input. It is "skipped" if an earlier run of the same job has written its output."""

    input: Path
    output: Path | None
    status: Literal["done", "skipped", "failed", "copied", "passed over"]
    message: str = ""  # what was found and done, or what went wrong
    series: str | None = None  # only if the input holds several
    recipe: Recipe | None = None
    seconds: float = 0.0
    verdict: Verdict = field(default_factory=Verdict)  # a result that fails its own check is written all the same
    refusal: InputError | None = None  # the cause of a failure, if it names a control
    removed: Path | None = None  # the file with the input minus the result
    previews: tuple[Preview, ...] = field(default=(), repr=False)  # for a report

    @classmethod
    def failure(cls, input: Path, error: Exception, output: Path | None = None, series: str | None = None) -> Outcome:
        _log.debug("%s failed", input, exc_info=error)
        refusal = copy.copy(error) if isinstance(error, InputError) else None  # its traceback would hold the image
        return cls(input, output, "failed", explain(error), series, refusal=refusal)

    @property
    def name(self) -> str:
        return str(self.input) if self.series is None else f"{self.input} [{self.series}]"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the result failed its own check, and what to try."""
        return self.verdict.warnings()

    def remark(self, controls: Controls = PYTHON) -> str:
        """The message, and any warnings."""
        message = self.refusal.describe(controls) if self.refusal else self.message
        message = " ".join([message, *(limit.describe(controls) for limit in self.verdict.limits)])
        return message if self.verdict.passed else f"{message} Warning: {' '.join(self.verdict.warnings(controls))}"

    def describe(self, controls: Controls = PYTHON) -> str:
        remark = self.remark(controls)
        if self.status == "failed":
            cause = remark.removeprefix(f"{self.input.absolute()}: ").removeprefix(f"{self.input}: ")
            return f"{self.name}: {cause}"
        return f"{self.name} -> {self.output}: {remark}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "input": str(self.input),
            "series": self.series,
            "output": None if self.output is None else str(self.output),
            "removed": None if self.removed is None else str(self.removed),
            "status": self.status,
            "message": self.message,
            "warnings": list(self.warnings),
            "seconds": round(self.seconds, 3),
            "recipe": None if self.recipe is None else self.recipe.to_dict(),
        }


@dataclass(frozen=True)
class Summary:
    """`outcomes` has the images that were to be denoised, and every failure. The other files found are apart."""

    outcomes: tuple[Outcome, ...]
    copied: tuple[Outcome, ...] = ()
    passed_over: tuple[Outcome, ...] = ()

    def _with(self, status: str) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.status == status]

    @property
    def done(self) -> list[Outcome]:
        return self._with("done")

    @property
    def skipped(self) -> list[Outcome]:
        return self._with("skipped")

    @property
    def failed(self) -> list[Outcome]:
        return self._with("failed")

    @property
    def warned(self) -> list[Outcome]:
        """Those whose result failed its own check."""
        return [outcome for outcome in self.outcomes if outcome.warnings]

    @property
    def ok(self) -> bool:
        """Whether every output now stands."""
        return not self.failed

    def counts(self) -> str:
        counts = f"{len(self.done)} denoised"
        if warned := sum(bool(outcome.warnings) for outcome in self.done):
            counts += f" ({warned} with a warning)"
        counts += f", {len(self.skipped)} already done, {len(self.failed)} failed"
        for what, others in (("copied unchanged", self.copied), ("passed over", self.passed_over)):
            if others:
                counts += f", {len(others)} {what}"
        return counts

    def describe(self, controls: Controls = PYTHON) -> str:
        """The counts, and then a line for each warning, each failure and each reason for not denoising."""
        lines = [f"{outcome.name}: Warning: {' '.join(outcome.verdict.warnings(controls))}" for outcome in self.warned]
        lines += [outcome.describe(controls) for outcome in self.failed]
        lines += by_reason("Copied unchanged", self.copied) + by_reason("Passed over", self.passed_over)
        return "\n  ".join([f"{self.counts()}:", *lines]) if lines else f"{self.counts()}."

    def to_dict(self) -> dict[str, Any]:
        return {
            "done": len(self.done),
            "skipped": len(self.skipped),
            "failed": len(self.failed),
            "warned": len(self.warned),
            "results": [outcome.to_dict() for outcome in self.outcomes],
            "copied": [outcome.to_dict() for outcome in self.copied],
            "passed_over": [outcome.to_dict() for outcome in self.passed_over],
        }


def by_reason(what: str, outcomes: Sequence[Outcome]) -> list[str]:
    """A line for each message, with the files that have it."""
    groups: dict[str, list[str]] = {}
    for outcome in outcomes:
        groups.setdefault(outcome.message, []).append(outcome.name)
    lines = []
    for reason, names in groups.items():
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        lines.append(f"{what} ({reason}): {', '.join(names[:_MOST_NAMED])}{more}")
    return lines
