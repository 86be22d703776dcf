"""How much of their light objects gained or lost, by brightness, and the verdict in words."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...messages import Controls
from ..findings import LostLight
from .scene import known_mean
from .spots import Values

_MOST_GROUPS, _LEAST_MEMBERS = 4, 10  # fewer members give a mean that is mostly noise
_LEAST_TO_JUDGE = 3  # objects; their spread is the only measure of the noise
_CONFIDENCE = 0.999  # one-sided. Several groups are tried, and a false alarm should stay rare.
_LEAST_LIGHT = 2.0  # standard errors by which a group's light must differ from none, to divide by it
_TOLERANCE = 0.1
_PICKED_TOLERANCE = 0.2  # for a loss: spots that are picked in noise seem about a tenth brighter than they are
_LEAST_OF_PICKED = 0.005  # of the brightest group's light
_LEAST_MEMORY = 0.3  # the correlation of a trace's successive frames, below which it is mostly noise
_LEAST_FRAMES = 30  # to measure that correlation
_LEAST_SWING = 0.85  # of the height of changes over time


@dataclass(frozen=True)
class Bias:
    """Of a group of objects in one channel."""

    channel: int
    count: int
    brightness: float  # the mean in the source, above the background
    change: float  # -0.25 if a quarter of the light was lost; NaN if there was no light to speak of
    error: float  # the standard error of the change; NaN with too few objects

    def _is_beyond(self, picked: bool) -> bool:
        return self.change < -(_PICKED_TOLERANCE if picked else _TOLERANCE) or self.change > _TOLERANCE

    @property
    def _is_sure(self) -> bool:
        from scipy.special import stdtrit

        return bool(abs(self.change) > stdtrit(self.count - 1, _CONFIDENCE) * self.error)


def bias_of(before: Values, after: Values, channel: int) -> Bias:
    """A ratio of sums, since a mean of ratios is ruled by the objects that noise has brought near 0."""
    count, light = len(before), float(before.mean())
    can_judge = count >= _LEAST_TO_JUDGE
    if light == 0 or (can_judge and abs(light) < _LEAST_LIGHT * np.std(before - after) / math.sqrt(count)):
        return Bias(channel, count, light, math.nan, math.nan)
    kept = float(after.mean()) / light
    error = np.std(after - kept * before, ddof=1) / math.sqrt(count) / abs(light) if can_judge else math.nan
    return Bias(channel, count, light, kept - 1, float(error))


def by_brightness(before: Values, after: Values, channel: int) -> list[Bias]:
    """From faint to bright, in groups of equal size.

    Objects are ranked by the result. Ranking by the source would fill the faint group with those that noise had
    dimmed, and a perfect denoiser would seem to brighten them. The noise that a denoiser removes is nearly
    independent of what it leaves, so it averages out in each of these groups.
    """
    groups = min(max(len(before) // _LEAST_MEMBERS, 1), _MOST_GROUPS)
    ranked = np.argsort(after, kind="stable")
    return [bias_of(before[members], after[members], channel) for members in np.array_split(ranked, groups)]


def swing_kept(traces: Values) -> float:
    """The share of the height of changes over time that the result kept. NaN if the traces show only noise.

    Each frame is weighted by the source's frames beside it, which share its signal and not its noise.
    """
    if traces.shape[-1] < _LEAST_FRAMES:
        return math.nan
    before, after = np.nan_to_num(traces - known_mean(traces)[..., None])
    beside = (before[:, :-2] + before[:, 2:]) / 2
    signal = (before[:, 1:-1] * beside).sum(axis=1)
    is_active = signal > _LEAST_MEMORY * (before**2).sum(axis=1)
    if not is_active.any():
        return math.nan
    return float((after[:, 1:-1] * beside)[is_active].sum() / signal[is_active].sum())


@dataclass(frozen=True)
class Judgement:
    """Of the objects in one channel."""

    overall: Bias
    groups: list[Bias]
    swing: float
    width: float  # to offer for `preserve`
    picked: bool  # the objects were found in the source

    def _named(self) -> list[tuple[str, Bias]]:
        everyone = f"the {self.overall.count:,} objects" if self.overall.count > 1 else "the object"
        named = [(everyone, self.overall)]
        if len(self.groups) > 1:
            ranks = zip(["faintest", *["middling"] * (len(self.groups) - 2), "brightest"], self.groups, strict=True)
            named += [(f"the {rank} {bias.count:,} of {everyone}", bias) for rank, bias in ranks]
        return named

    def _worst(self) -> tuple[str, Bias] | None:
        """Of the groups that have surely changed by too much.

        Where noise differs widely within an image, some of its peaks are picked too. They hold next to no light.
        """
        named = self._named()
        least = _LEAST_OF_PICKED * max(abs(bias.brightness) for _, bias in named) * self.picked
        judged = [(name, bias) for name, bias in named if abs(bias.brightness) >= least]
        changed = [(name, bias) for name, bias in judged if bias._is_beyond(self.picked) and bias._is_sure]
        return max(changed, key=lambda entry: abs(entry[1].change), default=None)

    def objection(self) -> LostLight | None:
        """What `verdict` objects to, if anything, as a finding for a run's own check."""
        width = round(self.width, 1)
        if changed := self._worst():
            return LostLight(max(1 + changed[1].change, 0), width)
        return LostLight(max(self.swing, 0), width, over_time=True) if self.swing < _LEAST_SWING else None

    def verdict(self, controls: Controls) -> str:
        """One sentence."""
        remedy = f"to measure them, denoise with {controls.preserve:{self.width:.2g}}"
        named = self._named()
        everyone, overall = named[0]
        if changed := self._worst():
            name, worst = changed
            amount = f"lost {min(-worst.change, 1):.0%} of" if worst.change < 0 else f"gained {worst.change:.0%} on"
            return f"{name.capitalize()} {amount} their light: {remedy}."
        if self.swing < _LEAST_SWING:
            return f"Changes over time lost {min(1 - self.swing, 1):.0%} of their height: {remedy}."
        if math.isnan(overall.change):
            return f"There is too little light above the background in {everyone} to judge by."
        summary = f"The light of {everyone} changed by {round(100 * overall.change):+d}%"
        if math.isnan(overall.error):
            return f"{summary}, but so few cannot tell a bias from noise."
        if any(bias._is_beyond(self.picked) or math.isnan(bias.change) for _, bias in named):
            return f"{summary}, but noise leaves it open whether each brightness kept its light."
        if any(bias.change < -_TOLERANCE for _, bias in named):
            limit = f"{_PICKED_TOLERANCE:.0%}"
            return f"{summary}; picking them in the noisy source may explain the loss, which is under {limit}."
        if len(self.groups) == 1:
            return f"{summary}, which is within {_TOLERANCE:.0%}; they are too few to group by brightness."
        return f"{summary}, and by no more than {_TOLERANCE:.0%} at any brightness."
