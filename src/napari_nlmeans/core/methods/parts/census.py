"""Counting the objects in what a filter removed, beside those that chance gives, to set their thresholds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...filters.tile import Floats, Share, Tile, trailing
from .context import Context
from .objects import RAMP, SIGNS, Shape, shapes_for

# Thresholds are lower where objects abound. These are the shares of false ones that are allowed among those put back:
_FALSE_OF_BEST = 0.45  # for the shape that finds most
_FALSE_OF_EVIDENT = 0.15  # for the others. Faint texture never gets below this, and is left to the filter.
_LOWEST = 2.7  # standard deviations
_ALONE = 5.0  # for an object without company: pure noise passes it about once in a megapixel
_SURE = 4.0  # standard errors, by which there must be more objects than noise gives
_SHUFFLES = 2
_SHUFFLE_REACH = 10  # pixels
_LEAST_SPREAD = 0.8  # of the scores, over that of white noise


def _peaks(score: Floats, spatial: Sequence[bool], least: float) -> dict[str, Floats]:
    """Per sign, the heights of the local extremes. A line meets its own mirror image, so a border is left out."""
    has_border = [used and length > 8 for used, length in zip(spatial, score.shape[2:], strict=True)]
    is_inner = np.zeros(score.shape, bool)
    is_inner[trailing(slice(3, -3) if bordered else slice(None) for bordered in has_border)] = True
    strides = [math.prod(score.shape[axis + 3 :]) for axis, bordered in enumerate(has_border) if bordered]
    neighbours = np.array(
        [np.dot(shifts, strides) for shifts in itertools.product((-1, 0, 1), repeat=len(strides))], int
    )
    values = score.ravel()
    places = np.flatnonzero((np.abs(score) > least) & is_inner)
    heights = {}
    for word, sign in SIGNS.items():
        own = places[sign * values[places] > 0]
        around = sign * values[own[:, None] + neighbours]
        heights[word] = sign * values[own][sign * values[own] >= around.max(axis=1)]
    return heights


@dataclass(frozen=True)
class _Census:
    """The heights of one kind's peaks in what was removed, and in `_SHUFFLES` times as much noise."""

    found: Floats
    by_chance: Floats
    spread: float  # of the scores
    noise: float

    @property
    def alone(self) -> float:
        return max(_ALONE * max(self.spread, self.noise), float(self.by_chance.max(initial=0)) + RAMP)

    def counts(self, threshold: float) -> tuple[int, float]:
        """How many objects pass, and how many of them are false."""
        return int(np.sum(self.found > threshold)), float(np.sum(self.by_chance > threshold)) / _SHUFFLES

    def threshold(self, false_share: float) -> float:
        for threshold in np.arange(_LOWEST * self.spread, self.alone, 0.05):
            count, false = self.counts(threshold)
            if false <= false_share * count and count - false > _SURE * math.sqrt(false + 2):
                return float(threshold)
        return self.alone

    @property
    def evident(self) -> float:
        """The number of true objects above the strict threshold; 0 if that is the one for objects without company."""
        threshold = self.threshold(_FALSE_OF_EVIDENT)
        count, false = self.counts(threshold)
        return count - false if threshold < self.alone else 0.0


def _shuffled(removed: Floats, spatial: Sequence[bool], rng: np.random.Generator) -> Floats:
    """Each pixel is drawn from its surroundings, so that every place keeps its own level of noise."""
    sources: list[NDArray[np.intp]] = list(np.indices(removed.shape, sparse=True))
    for axis, used in enumerate(spatial, start=2):
        if used:
            shifts = rng.integers(-_SHUFFLE_REACH, _SHUFFLE_REACH + 1, removed.shape, np.int8)
            sources[axis] = (sources[axis] + shifts) % removed.shape[axis]
    return removed[tuple(sources)]


def _usual(scores: Sequence[Floats]) -> float:
    """A robust measure of their spread."""
    low, high = np.quantile(np.concatenate([score.ravel()[::7] for score in scores]), (0.2, 0.8))
    return max(float(high - low), 1e-6)


def _censuses(shape: Shape, samples: Sequence[Floats], shuffled: Sequence[Floats], noise: float) -> dict[str, _Census]:
    """One per sign."""
    real, chance = ([shape.score.apply(Tile.whole(each)) for each in group] for group in (samples, shuffled))
    # Above 1 if the noise is still correlated, and else a little under 1, since filters keep its coarsest part.
    excess = max(_usual(real) / _usual(chance), _LEAST_SPREAD)
    center = np.float32(np.mean([score.mean() for score in chance]))
    least, spatial = _LOWEST * excess * noise, shape.context.spatial
    found = [_peaks(score, spatial, least) for score in real]
    false = [_peaks(center + np.float32(excess) * (score - center), spatial, least) for score in chance]
    censuses = {}
    for word in SIGNS:
        heights, by_chance = (np.concatenate([each[word] for each in group]) for group in (found, false))
        censuses[word] = _Census(heights, by_chance, excess * noise, noise)
    return censuses


def thresholds_for(
    samples: Sequence[Floats], context: Context, noise: float, *, wary: bool, share: Share = map
) -> dict[str, float]:
    """From what was removed from some tiles, whose noise has the standard deviation ``noise``.

    Shuffling their pixels leaves the noise with its tails and destroys the objects, which shows what chance gives.
    ``wary`` keeps every threshold at that for an object without company.
    """
    rng = np.random.default_rng(0)
    shuffled = [_shuffled(each, context.spatial, rng) for each in samples for _ in range(_SHUFFLES)]
    shapes = shapes_for(context)
    by_shape = list(share(lambda shape: _censuses(shape, samples, shuffled, noise), shapes))

    thresholds = {}
    for word in SIGNS:
        of_sign = {f"{word}_{shape.name}": each[word] for shape, each in zip(shapes, by_shape, strict=True)}
        best = max(of_sign.values(), key=lambda census: census.evident)
        for kind, census in of_sign.items():
            is_best = census is best and census.evident > 0
            false_share = _FALSE_OF_BEST if is_best else _FALSE_OF_EVIDENT
            thresholds[kind] = round(census.alone if wary else census.threshold(false_share), 2)
    return thresholds
