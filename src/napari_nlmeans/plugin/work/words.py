"""The panels' words: what messages call their controls, the line under the button, and a result's name."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace

from ...core import methods
from ...core.messages import Controls, Name
from ...core.workbench import Plan, Verdict, neighbours_in
from .job import AUTO


def method_name(method: str) -> str:
    return methods()[method].title


class _MethodName(Name):
    def __format__(self, value: str) -> str:
        return super().__format__(value and method_name(value))


PANELS = Controls(
    axes=Name("the fields under Axes", "the labelling {}"),
    along=Name("the search under Axes", "the search along {}"),
    method=_MethodName("Method", "the method {}"),
    preserve=Name("Width, under For measuring", "For measuring, at a width of {} pixels"),
    sigma="a Known sigma under Noise",
    strength="the strength",
    camera="as a Calibrated camera",
    refit="under Noise",
    no_mask="under Region",
    overwrite="Replace existing results",
    measure_noise="Set Noise to Automatic",
)


def _departures(plan: Plan) -> list[str]:
    """What was asked for beyond the method, where it is not the default."""
    settings, used = plan.settings, neighbours_in(plan.layout.along)
    words = [
        "for measuring" if settings.preserve else "",
        f"neighbouring {used}" if used else "",
        f"strength {settings.strength:g}" if settings.strength != 1 else "",
        "in a region" if plan.mask is not None else "",
    ]
    return [each for each in words if each]


def outcome(plans: Sequence[Plan], seconds: float, *, are_channels: bool) -> str:
    """What was done."""
    if all(stage.model is not None and stage.idle for plan in plans for stage in plan.stages):
        return "Done: no noise was found, so the image is unchanged."
    subject = "denoised" if len(plans) == 1 else f"{len(plans)} {'channels' if are_channels else 'layers'} denoised"
    how = ", ".join([method_name(plans[0].method.name), *_departures(plans[0])])
    return f"Done in {seconds:.1f} s: {subject} with {how}."


def judgement(verdict: Verdict, names: Sequence[str]) -> str:
    """The verdict on these layers. Where they were checked as channels, it calls each by its name."""
    words = verdict.describe(PANELS)
    return re.sub(r"\b[Cc]hannel (\d+)\b", lambda found: names[int(found[1])], words) if len(names) > 1 else words


def details(plan: Plan) -> str:
    """The noise, and the settings that a user could have typed. The recipe has the rest."""
    tuned = tuple(
        {name: value for name, value in chosen.items() if not isinstance(value, Mapping) and name != "effort"}
        for chosen in plan.tuned
    )
    return replace(plan, tuned=tuned).summary()


def result_name(source_name: str, plan: Plan, taken: Container[str]) -> str:
    """It says what was not the default and, if that does not tell it from another layer, which run it is."""
    method = [] if plan.method.name == AUTO else [method_name(plan.method.name)]
    details, plain = [*method, *_departures(plan)], f"{source_name} denoised"
    name = f"{plain} ({', '.join(details)})" if details else plain
    run = 1
    while name in taken:
        run += 1
        name = f"{plain} ({', '.join([*details, f'run {run}'])})"
    return name
