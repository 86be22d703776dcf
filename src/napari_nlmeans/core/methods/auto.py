"""The best blind result: a blend of filters, weighted to leave the least estimated error."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..description import Parameter, by_name
from ..filters.components import LEAST_FRAMES
from ..filters.linear import blur
from ..filters.tile import UNCHANGED, Filter, Floats, Tile, Triple, add_margins, triple, widest
from ..noise.kinds import Gaussian, Impulse, Rician, Speckle
from . import collaborative, nlm
from .method import OBJECTS, Method
from .parts.context import Context
from .parts.family import Family, mixed
from .parts.frames import after_merging
from .parts.scales import halved
from .parts.series.events import with_events
from .parts.series.low_rank import frames_per_window, low_rank

if TYPE_CHECKING:
    from .tuning import Risk, Trial

FRAME_PARTS = ("collaborative", "half_scale", "quarter_scale", "blur_1", "blur_2", "blur_4", "raw")
# Low rank for a movie or for a diffusion scan, on its own and then smoothed in space.
MOVIE_PARTS = ("movie", "movie_nlm", "movie_blur")
SERIES_PARTS = ("series", "series_nlm", "series_blur")
PARTS = (*FRAME_PARTS, *MOVIE_PARTS, *SERIES_PARTS)

EFFORTS = ("full", "lean")
# Search widths and group sizes of the lean effort, by the number of spatial axes: at full, half and quarter scale.
_LEAN = {1: [(61, 32)] * 3, 2: [(21, 32), (15, 32), (15, 64)], 3: [(7, 32)] * 3}
# Factors on the strength at those scales. Each part smooths less than it would alone, since averaging smooths too.
_STRENGTHS = {"full": (0.95, 0.85, 0.95), "lean": (1.0, 0.88, 0.95)}
_SAMPLE = 2**17  # pixels
_DEPARTURE = {"full": 0.2, "lean": 0.27}  # the local mean square, over the noise's, at which a part gives way by half
_EFFORT_SAMPLE = 2**16
_LARGE_JOB = 2**22  # pixels: beside this, trying both efforts costs little
_FULL_EFFORT_PAYS = 1.06  # it takes three times as long, and so must lower the error by this factor: 0.25 dB
_LEAST_SHARE = 0.02  # a part under this is not worth its time
_FRAME_PARTS_PAY = 1.1  # beside low rank they take ten times as long, and so must lower the error by this factor
_SERIES_WINDOWS = {1: (24, 64), 2: (6, 10), 3: (3, 6)}  # the mean of two sizes gains 0.25 dB over one between them
_LEFT_BY_LOW_RANK = 0.5  # of the noise's standard deviation, for the filter that follows it


def _fine(context: Context, effort: str) -> Filter:
    context = replace(context, strength=_STRENGTHS[effort][0] * context.strength)
    return collaborative.build(context) if effort == "full" else collaborative.lean(context, *_LEAN[context.space][0])


def _other(name: str, context: Context, effort: str) -> Filter:
    if name.startswith("blur"):
        return blur(context.lengths(int(name[-1]) * context.strength, 0.0))
    plane = (False, *context.spatial[1:])
    times = 1 if name == "half_scale" else 2
    sizes = [ratio * 2**times if used else ratio for ratio, used in zip(context.coarseness, plane, strict=True)]
    strength = context.strength * _STRENGTHS[effort][times]
    coarse = replace(context, coarseness=tuple(max(size / 2**times, 1) for size in sizes), strength=strength)
    if effort == "full":
        inner = collaborative.build(coarse, search_size={1: 61, 2: (21, 15)[times - 1], 3: 9}[context.space])
    else:
        inner = collaborative.lean(coarse, *_LEAN[context.space][times])
    for _ in range(times):
        inner = halved(inner, plane)
    return inner


def _frame_parts(context: Context, names: Iterable[str], effort: str) -> Family:
    """Coarse scales and blurs suit most of a faint image, and would wipe out the few sharp things in it. So each gives
    way to the full-scale result wherever it departs from that by more than the noise left there can explain."""
    fine, local = _fine(context, effort), blur(context.lengths(1.5, 0.0))
    special = {PARTS[0]: fine, "raw": UNCHANGED}
    parts = [special.get(name) or _other(name, context, effort) for name in names]

    def apply(tile: Tile) -> list[Floats]:
        sharp = tile.then(fine.apply, local.halo)

        def guarded(part: Filter) -> Floats:
            change = sharp.holding(tile.then(part.apply, local.halo).data - sharp.data)
            energy = local.apply(change.holding(np.square(np.clip(change.data, -1e6, 1e6))))
            return sharp.crop() + change.crop() / (1 + np.square(energy / (_DEPARTURE[effort] * context.strength**2)))

        return [sharp.crop() if part is fine else tile.crop() if part is UNCHANGED else guarded(part) for part in parts]

    halo: Triple = add_margins(widest(part.halo for part in (fine, *parts)), local.halo)
    slack = triple([h - f + s for h, f, s in zip(halo, fine.halo, fine.slack, strict=True)])
    cost = sum(part.cost for part in {fine, *parts})
    return Family(apply, len(parts), Filter(Tile.crop, halo, cost, slack, shares_work=True))


def _low_rank_parts(context: Context, names: Sequence[str]) -> Family:
    if names[0] in MOVIE_PARTS:
        first = low_rank(context, smooth=True)
    else:
        sizes = [low_rank(context, smooth=False, window_size=size) for size in _SERIES_WINDOWS[context.space]]
        first = replace(mixed(sizes, [1.0] * len(sizes)), keeps_mean=True)
    in_frames = replace(context, slots=context.slots.replace("T", " "), strength=_LEFT_BY_LOW_RANK * context.strength)
    light_nlm = nlm.weighted_mean(
        replace(in_frames, sigma=in_frames.strength),
        patch_size=3,
        search_size=5,
        h=None,
        patch_sigma=None,
        subtract_noise=True,
        center=None,
    )
    afterwards = {
        "": UNCHANGED,
        "nlm": light_nlm.filter(),
        "blur": blur(context.lengths(0.8 * context.strength, 0.0)),
    }
    steps = [afterwards[name.partition("_")[2]] for name in names]
    reach = widest(step.halo for step in steps)

    def apply(tile: Tile) -> list[Floats]:
        reduced = tile.then(first.apply, reach)
        return [step.apply(reduced) for step in steps]

    cost = first.cost + sum(step.cost for step in steps)
    return Family(apply, len(steps), replace(first, halo=add_margins(first.halo, reach), cost=cost))


def _in_frames(context: Context, shares: dict[str, float], effort: str) -> Filter:
    if list(shares) == [PARTS[0]]:
        return _fine(context, effort)
    return _frame_parts(context, shares, effort).blended(list(shares.values()))


def build(context: Context, blend: dict[str, float] | None, effort: str | None) -> Filter:
    def shares_of(names: Sequence[str]) -> dict[str, float]:
        return {name: share for name, share in (blend or {PARTS[0]: 1.0}).items() if share and name in names}

    filters, weights = [], []
    if shares := shares_of(FRAME_PARTS):
        filters.append(after_merging(context, partial(_in_frames, shares=shares, effort=effort or "full")))
        weights.append(sum(shares.values()))
    for names in (MOVIE_PARTS, SERIES_PARTS):
        if (shares := shares_of(names)) and context.frames >= LEAST_FRAMES:
            reduced = _low_rank_parts(context, list(shares)).blended(list(shares.values()))
            filters.append(with_events(reduced, context) if names is MOVIE_PARTS else reduced)
            weights.append(sum(shares.values()))
    if not filters:  # the blend is for a series, and this is none
        return build(context, None, effort)
    return mixed(filters, weights)


def _members_in_frames(context: Context, effort: str) -> list[Filter]:
    """Merging is not shared, and comes first; the parts then see the same tile."""
    members: list[Filter] = []

    def member(index: int, spatial: Context) -> Filter:
        if not members:
            members.extend(_frame_parts(spatial, FRAME_PARTS, effort).members())
        return members[index]

    return [after_merging(context, partial(member, index)) for index in range(len(FRAME_PARTS))]


def _blend(names: Sequence[str], risk: Risk | None) -> dict[str, Any]:
    if risk is None:
        return {}
    shares = zip(names, risk.best_mix(), strict=True)
    return {"blend": {name: round(float(share), 3) for name, share in shares if share >= _LEAST_SHARE}}


def _blend_for_series(trial: Trial, effort: str) -> dict[str, Any]:
    """In a volume the parts for frames are left out: their halo, times the series, would not fit in memory."""
    context = trial.context
    names = MOVIE_PARTS if trial.changes_smoothly() else SERIES_PARTS
    for_frames = () if context.batch_frames else FRAME_PARTS

    def members() -> list[Filter]:
        return _low_rank_parts(context, names).members() + (_members_in_frames(context, effort) if for_frames else [])

    risk = replace(trial, frames=frames_per_window(context)).of_family(members, _SAMPLE)
    if risk is None:
        return {"blend": {names[0]: 1.0}}
    alone = risk.only(range(len(names)))
    if risk.least_error() * _FRAME_PARTS_PAY < alone.least_error():
        return _blend((*names, *for_frames), risk)
    return _blend(names, alone)


def _effort(trial: Trial) -> str:
    """Large groups pay on textures that repeat, as in photographs, and hardly at all on cells and tissue."""
    context, model = trial.context, trial.stage.model
    if context.space != 2 or context.over_time or model is None:
        return "lean"
    if math.prod(trial.sampler.layout.shape) < _LARGE_JOB:
        is_like_a_photograph = model.kind in (Gaussian.name, Impulse.name, Rician.name, Speckle.name)
        return "full" if is_like_a_photograph and not model.correlation else "lean"
    blend = {"collaborative": 0.5, "half_scale": 0.3, "quarter_scale": 0.2}
    risk = trial.of_filters([build(context, blend, effort) for effort in EFFORTS], _EFFORT_SAMPLE)
    pays = risk is not None and risk.only([0]).least_error() * _FULL_EFFORT_PAYS < risk.only([1]).least_error()
    return "full" if pays else "lean"


def tune(trial: Trial, blend: Any, effort: str | None) -> dict[str, Any]:
    context = trial.context
    tuned: dict[str, Any] = {} if effort else {"effort": _effort(trial)}
    effort = effort or tuned["effort"]
    if not blend and context.frames >= LEAST_FRAMES:
        tuned |= _blend_for_series(trial, effort)
    elif not blend:
        tuned |= _blend(FRAME_PARTS, trial.of_family(partial(_members_in_frames, context, effort), _SAMPLE))
    chosen = build(context, blend or tuned.get("blend"), effort)
    thresholds = {} if chosen.learns_from_series else trial.object_thresholds(chosen, _SAMPLE)
    return {**tuned, OBJECTS: thresholds} if thresholds else tuned


METHOD = Method(
    "auto",
    "Automatic",
    "The best result with nothing to set. Collaborative filtering at three scales, Gaussian blurs and, along time, low "
    "rank are blended in the proportions that leave the least estimated error (SURE) on a sample of the data.",
    "Herbreteau and Kervrann (2022), ECCV, 281-297; Ramani, Blu and Unser (2008), IEEE Transactions on Image "
    "Processing 17(9), 1540-1554",
    by_name(
        Parameter("blend", "weights", "The share of each part.", choices=PARTS, example={PARTS[0]: 1.0}),
        Parameter(
            "effort",
            "choice",
            "Lean uses smaller groups, and takes a third of the time.",
            choices=EFFORTS,
            example="full",
        ),
    ),
    build,
    family="auto",
    max_axes=4,
    symmetric=False,
    tune=tune,
    always_tuned=True,
    action="a blend of filters",
)
