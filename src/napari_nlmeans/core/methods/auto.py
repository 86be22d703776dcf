"""The best blind result: the network and the non-local filters, weighted to leave the least estimated error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays.axes import LARGE_JOB
from ..description import Parameter, by_name
from ..filters.components import LEAST_FRAMES
from ..filters.linear import blur
from ..filters.tile import UNCHANGED, Filter, Floats, Tile, add_margins, widest
from ..noise.kinds import Gaussian, Impulse, Rician, Speckle
from ..noise.steps.restore import RestoreMean
from . import collaborative, nlm
from .method import Method
from .parts.blotches import without_blotches
from .parts.by_network import at_strength, by_network, within_the_noise
from .parts.context import Context
from .parts.family import Family, mixed
from .parts.flukes import without_flukes
from .parts.frames import after_merging
from .parts.grain import with_some_grain
from .parts.scales import halved
from .parts.series.low_rank import frames_per_window, low_rank
from .parts.witnesses import HALF_SCALE, NETWORK, NON_LOCAL, RAW, UNGUARDED, WITNESSES, witnessed

if TYPE_CHECKING:
    from .tuning import Risk, Trial

FRAME_PARTS = (NETWORK, NON_LOCAL, HALF_SCALE, RAW)
_TRIED = (*FRAME_PARTS, *UNGUARDED.values())
# Low rank for a movie or for a diffusion scan, on its own and then smoothed in space.
MOVIE_PARTS = ("movie", "movie_nlm", "movie_blur")
SERIES_PARTS = ("series", "series_nlm", "series_blur")
UNMERGED = "unmerged"  # the network on each frame as it is, for what moves too fast for all the others
PARTS = (*FRAME_PARTS, *MOVIE_PARTS, *SERIES_PARTS, UNMERGED)

EFFORTS = ("full", "lean")
# Search widths of the lean effort, by the number of spatial axes: at full and at half scale.
_LEAN_SEARCH = {1: (61, 61), 2: (21, 15), 3: (7, 7)}
_LEAN_GROUP, _REFINED_GROUP = 32, 48
# Factors on the strength at those scales. Each part smooths less than it would alone, since averaging smooths too.
_STRENGTHS = {"full": (0.97, 0.88), "lean": (1.03, 0.96)}
_UNTUNED = {NETWORK: 0.6, NON_LOCAL: 0.4}
_USUAL_SHARE = 0.5  # of the network, where the witnesses agree
_TO_THE_FILTERS = np.array([-1, 0.4, 0.6, 0])  # among `FRAME_PARTS`: what it gives up goes to both scales
_ALIKE = 0.17  # of the noise left. A blend goes half way to that share if the whole way would change it by so much.
_CAREFUL_SHARE = 0.22  # the least for the filter at full scale, where the noise is all streaks
_SERIES_SAMPLES, _OF_SERIES = (2**16, 2**17), 256  # the least and most pixels; between those, one in so many
# Shares of the noise; see `_doubts`.
_DOUBT_OF_LAW, _DOUBT_OF_PHOTONS, _DOUBT_OF_CORRELATED = 0.006, 0.008, 0.03
_DOUBT_OF_STREAKS, _DOUBT_OF_UNEVEN, _DOUBT_OF_RAW = 0.2, 0.2, 0.15
_FULL_EFFORT_PAYS = 1.06  # it takes three times as long, and so must lower the error by this factor: 0.25 dB
_SECOND_WITNESS_PAYS = 1.035  # 0.15 dB
_AGREEING = 1e-3  # of the noise: the mean square by which a witness gives way where the two agree
_LEAST_SHARE = 0.04  # a part under this is not worth its time
_FRAME_PARTS_PAY = 1.1  # beside low rank they take ten times as long, and so must lower the error by this factor
_SERIES_WINDOWS = {1: (24, 64), 2: (6, 10), 3: (3, 6)}  # the mean of two sizes gains 0.25 dB over one between them
_WIDER_MEAN = 2.0  # than usual: the network misses only a little of the light, and next to no noise should come back
_LEFT_BY_LOW_RANK = 0.5  # of the noise's standard deviation, for the filter that follows it


def _is_worth_refining(context: Context) -> bool:
    """For refinements that gain 0.1 dB together. A volume or a large job would wait too long for them."""
    return context.slots[0] == " " and context.space == 2 and context.pixels < LARGE_JOB


def _lean(context: Context, scale: int) -> Filter:
    group = _REFINED_GROUP if _is_worth_refining(context) else _LEAN_GROUP
    return collaborative.lean(context, _LEAN_SEARCH[context.space][scale], group)


def _fine(context: Context, effort: str) -> Filter:
    context = replace(context, strength=_STRENGTHS[effort][0] * context.strength)
    return collaborative.build(context) if effort == "full" else _lean(context, 0)


def _coarse(context: Context, effort: str) -> Filter:
    """Faint, smooth structure stands further out of the noise at half the size."""
    plane = (False, *context.spatial[1:])
    sizes = [ratio if used else max(ratio / 2, 1) for ratio, used in zip(context.coarseness, plane, strict=True)]
    coarse = replace(context, coarseness=tuple(sizes), strength=context.strength * _STRENGTHS[effort][1])
    return halved(_lean(coarse, 1), plane)


def _learned(context: Context) -> Filter:
    return at_strength(by_network(context), context)


def _frame_parts(context: Context, effort: str, names: Sequence[str]) -> Family:
    """Both witnesses run whatever the names, since each guards the other."""
    evened, fine = context.stage.evened, _fine(context, effort)
    coarse = evened(_coarse(context, effort))
    parts = {NETWORK: _learned(context) if context.space > 1 else coarse, NON_LOCAL: evened(fine)}  # it needs planes
    return witnessed(context, {**parts, HALF_SCALE: coarse} if HALF_SCALE in names else parts, names)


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
        return [reduced.crop() if step is UNCHANGED else reduced.by_planes(step.apply) for step in steps]

    cost = first.cost + sum(step.cost for step in steps)
    return Family(apply, len(steps), replace(first, halo=add_margins(first.halo, reach), cost=cost))


def _per_frame(context: Context, spatial: Callable[[Context], Filter]) -> Filter:
    """Along time, frames are merged first, and that needs the noise evened out."""
    if not context.slots.lstrip().startswith("T") or context.ndim < 2:
        return spatial(context)
    return replace(after_merging(replace(context, stage=Context().stage), spatial), on_intensities=False)


def _in_frames(context: Context, shares: dict[str, float], effort: str) -> Filter:
    return with_some_grain(_blended(context, shares, effort), context)


def _blended(context: Context, shares: dict[str, float], effort: str) -> Filter:
    if context.pixels >= LARGE_JOB and context.space > 1:  # see `_with_one_witness`
        if list(shares) == [NETWORK]:
            return within_the_noise(_learned(context), context)
        if set(shares) <= {NON_LOCAL, HALF_SCALE}:
            scales = [(_fine if name == NON_LOCAL else _coarse)(context, effort) for name in shares]
            return context.stage.evened(mixed(scales, list(shares.values())))
    names = [name for name in FRAME_PARTS if name in shares]
    blend = within_the_noise(_frame_parts(context, effort, names).blended([shares[name] for name in names]), context)
    return without_flukes(without_blotches(blend, context), context) if _is_worth_refining(context) else blend


def _is_movie_of_planes(context: Context) -> bool:
    return context.slots[0] == "T" and context.space == 2


def _unmerged(context: Context) -> Filter:
    in_frames = replace(context, slots=context.slots.replace("T", " "))
    restore = RestoreMean(context.stage.transform, rows=False, photons=context.stage.photons, grain=_WIDER_MEAN)
    return restore.around(within_the_noise(_learned(in_frames), in_frames))


def build(context: Context, blend: dict[str, float] | None, effort: str | None) -> Filter:
    def shares_of(names: Sequence[str]) -> dict[str, float]:
        return {name: share for name, share in (blend or _UNTUNED).items() if share and name in names}

    filters, weights = [], []
    if shares := shares_of(FRAME_PARTS):
        filters.append(_per_frame(context, partial(_in_frames, shares=shares, effort=effort or "full")))
        weights.append(sum(shares.values()))
    for names in (MOVIE_PARTS, SERIES_PARTS):
        if (shares := shares_of(names)) and context.frames >= LEAST_FRAMES:
            filters.append(_low_rank_parts(context, list(shares)).blended(list(shares.values())))
            weights.append(sum(shares.values()))
    if (shares := shares_of([UNMERGED])) and _is_movie_of_planes(context):
        filters.append(_unmerged(context))
        weights.append(shares[UNMERGED])
    if not filters:  # the blend is for a series, and this is none
        return build(context, None, effort)
    if any(each.on_intensities for each in filters):
        filters = list(map(context.stage.evened, filters))
    return mixed(filters, weights)


def _members_in_frames(context: Context, effort: str, names: Sequence[str] = FRAME_PARTS) -> list[Filter]:
    """Merging is not shared, and comes first; the parts then see the same tile."""
    members: list[Filter] = []

    def member(index: int, spatial: Context) -> Filter:
        if not members:
            members.extend(_frame_parts(spatial, effort, names).members())
        return members[index]

    return [_per_frame(context, partial(member, index)) for index in range(len(names))]


def _blend(names: Sequence[str], weights: Iterable[float]) -> dict[str, Any]:
    shares = zip(names, weights, strict=True)
    return {"blend": {name: round(float(share), 3) for name, share in shares if share >= _LEAST_SHARE}}


def _blend_for_series(trial: Trial, effort: str) -> dict[str, Any]:
    """In a volume the parts for frames are left out: their halo, times the series, would not fit in memory."""
    context = trial.context
    names = MOVIE_PARTS if trial.changes_smoothly() else SERIES_PARTS
    merged = () if context.batch_frames else FRAME_PARTS
    unmerged = {UNMERGED: _unmerged(context)} if _is_movie_of_planes(context) else {}

    def members() -> list[Filter]:
        in_frames = _members_in_frames(context, effort) if merged else []
        return [*_low_rank_parts(context, names).members(), *in_frames, *unmerged.values()]

    budget = int(np.clip(context.pixels // _OF_SERIES, *_SERIES_SAMPLES))
    risk = replace(trial, frames=frames_per_window(context)).of_family(members, budget)
    if risk is None:
        return {"blend": {names[0]: 1.0}}
    alone = risk.only(range(len(names)))
    if risk.least_error() * _FRAME_PARTS_PAY < alone.least_error():
        return _blend((*names, *merged, *unmerged), risk.best_mix())
    return _blend(names, alone.best_mix())


def _effort(trial: Trial) -> str:
    """Large groups pay on textures that repeat, as in photographs, and hardly at all on cells and tissue."""
    context, model = trial.context, trial.stage.model
    if context.space != 2 or context.over_time or model is None:
        return "lean"
    if model.correlation or model.kind not in (Gaussian.name, Impulse.name, Rician.name, Speckle.name):
        return "lean"
    if context.pixels < LARGE_JOB:
        return "full"
    risk = trial.of_filters([_fine(context, effort) for effort in EFFORTS], trial.budget)
    pays = risk is not None and risk.only([0]).least_error() * _FULL_EFFORT_PAYS < risk.only([1]).least_error()
    return "full" if pays else "lean"


def _doubts(trial: Trial, risk: Risk) -> list[float]:
    """For `_TRIED`. Noise that the model misses counts as detail, in favour of the parts that keep it. The
    network goes by no model, so the others must beat it by more than the model's error.

    The model of even, white noise is exact. A detector's law is less so, the more with single photons. That of
    correlated or uneven noise is less so again, and least where it is both, as streaks are.
    """
    stage = trial.stage
    photons = risk.noise / stage.transform.unit**2 if math.isfinite(stage.photons) else math.inf  # on average
    of_correlated = _DOUBT_OF_CORRELATED * stage.colouring * stage.grain**2
    doubt = _DOUBT_OF_PHOTONS * photons**-2 + of_correlated + _DOUBT_OF_STREAKS * stage.streakiness
    doubt += _DOUBT_OF_LAW * stage.transform.skewed + _DOUBT_OF_UNEVEN * (stage.model.uneven if stage.model else 0)
    doubts = {NETWORK: 0.0, NON_LOCAL: doubt, HALF_SCALE: doubt + 2 * of_correlated, RAW: doubt + _DOUBT_OF_RAW}
    doubts |= {unguarded: doubts[name] for name, unguarded in UNGUARDED.items()}
    return [doubts[name] for name in _TRIED]


def _hedged(risk: Risk, streakiness: float) -> dict[str, Any]:
    """Doubts favour the network. Where that changes the result little, the mean of both witnesses is better.

    One frame cannot tell streaks of noise from a specimen's grain, and the estimates are then of little worth. So the
    part that removes least gets a fixed say.
    """
    shares = risk.best_mix()
    step = max(shares[0] - _USUAL_SHARE, 0) * _TO_THE_FILTERS
    allowed, change = _ALIKE * risk.left[0], step @ risk.gram @ step
    shares += step * (1 - streakiness) * allowed / (allowed + change or 1)
    lacking = np.clip(_CAREFUL_SHARE * streakiness - shares[1], 0, shares[0])
    shares[:2] += -lacking, lacking
    return _blend(FRAME_PARTS, shares)


def _with_one_witness(tried: Risk, both: Risk, hedged: dict[str, float]) -> dict[str, Any]:
    """Two take twice as long. A large job does with one that its sample did not correct, if that costs little."""
    alone = [
        (names, tried.only([_TRIED.index(UNGUARDED[name]) for name in names]))
        for witness, names in zip(WITNESSES, [(NETWORK,), (NON_LOCAL, HALF_SCALE)], strict=True)
        if tried.apart(_TRIED.index(witness), _TRIED.index(UNGUARDED[witness])) < _AGREEING * tried.noise
    ]
    for names, own in sorted(alone, key=lambda pair: pair[1].least_error()):
        if own.least_error() < _SECOND_WITNESS_PAYS * both.least_error():
            return _blend(names, own.best_mix())
    return {"blend": dict.fromkeys(WITNESSES, _LEAST_SHARE) | hedged}


def _blend_for_frames(trial: Trial, effort: str) -> dict[str, Any]:
    risk = trial.of_family(partial(_members_in_frames, trial.context, effort, _TRIED), trial.budget)
    if risk is None:
        return {}
    tried = risk.possible().doubting(_doubts(trial, risk))
    both = tried.only(range(len(FRAME_PARTS)))
    hedged = _hedged(both, trial.stage.streakiness)
    return _with_one_witness(tried, both, hedged["blend"]) if trial.context.pixels >= LARGE_JOB else hedged


def tune(trial: Trial, blend: Any, effort: str | None) -> dict[str, Any]:
    context = trial.context
    tuned: dict[str, Any] = {} if effort else {"effort": _effort(trial)}
    effort = effort or tuned["effort"]
    if not blend and context.frames >= LEAST_FRAMES:
        tuned |= _blend_for_series(trial, effort)
    elif not blend:
        tuned |= _blend_for_frames(trial, effort)
    return tuned


METHOD = Method(
    "auto",
    "Automatic",
    "The best result with nothing to set. A small network, collaborative filtering and, along time, low rank are "
    "blended in the proportions that leave the least estimated error (SURE). Where they differ, the more careful one "
    "wins, and whatever stands out in the raw data keeps its light.",
    "Herbreteau and Kervrann (2022), ICIP, 3376-3380; Ramani, Blu and Unser (2008), IEEE Transactions on Image "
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
    uses_network=True,
    gives_back=lambda _: True,
    action="a blend of filters",
)
