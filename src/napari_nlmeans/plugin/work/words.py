"""The panels' words: what messages call their controls, the line under the button, and a result's name."""

from __future__ import annotations

from collections.abc import Container

from ...core import methods
from ...core.messages import Controls, Name
from ...core.workbench import Plan
from .job import BEST, FAST

PANELS = Controls(
    axes=Name("the fields under Axes", "the labelling {}"),
    along=Name("the search under Axes", "the search along {}"),
    method=Name("Method", "the method '{}'"),
    preserve=Name("Width, under For measuring", "For measuring, at a width of {} pixels"),
    sigma="a Known sigma under Noise",
    strength="the strength",
    camera="as a Calibrated camera",
    refit="under Noise",
    no_mask="under Region",
    overwrite="Replace existing results",
    measure_noise="Set Noise to Automatic",
)
_NICKNAMES = {BEST: "Best", FAST: "Fast"}


def method_name(method: str) -> str:
    """As the Denoise panel shows it."""
    return _NICKNAMES.get(method) or methods()[method].title


def _search(plan: Plan) -> str:
    along = plan.layout.along
    return " and ".join(words for letter, words in (("Z", "in 3-D"), ("T", "across time")) if letter in along)


def _departures(plan: Plan) -> list[str]:
    """What was asked for beyond the method, where it is not the default."""
    settings = plan.settings
    words = [
        "for measuring" if settings.preserve else "",
        _search(plan),
        f"strength {settings.strength:g}" if settings.strength != 1 else "",
        "in a region" if plan.mask is not None else "",
    ]
    return [each for each in words if each]


def outcome(plan: Plan, layer_count: int, seconds: float, *, passed: bool) -> str:
    """What was done, and whether the check passed."""
    subject = "denoised" if layer_count == 1 else f"{layer_count} layers denoised"
    how = ", ".join([method_name(plan.method.name), *_departures(plan)])
    if all(stage.model is not None and stage.idle for stage in plan.stages) and layer_count == 1:
        return "Done: no noise was found, so the image is unchanged."
    check = "The check passed." if passed else "The check found a problem."
    return f"Done in {seconds:.1f} s: {subject} with {how}. {check}"


def result_name(source_name: str, plan: Plan, taken: Container[str]) -> str:
    """It says what was not the default and, if that does not tell it from another layer, which run it is."""
    method = [] if plan.method.name == BEST else [method_name(plan.method.name)]
    details, plain = [*method, *_departures(plan)], f"{source_name} denoised"
    name = f"{plain} ({', '.join(details)})" if details else plain
    run = 1
    while name in taken:
        run += 1
        name = f"{plain} ({', '.join([*details, f'run {run}'])})"
    return name
