"""Judging filters without a clean image, by Stein's unbiased risk estimate (SURE) on a bounded sample.

For a filter f and noise n, the mean squared error is ``|y - f(y)|^2 - |n|^2 + 2 cov(n, f(y))``. The last term, how much
of its own noise a pixel keeps, is measured by adding a little more noise of the same kind and seeing how much of that
comes through (Ramani, Blu and Unser 2008). The added noise is seeded, so every choice can be repeated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..filters.linear import blur
from ..filters.tile import Filter, Floats, Tile
from ..noise.measure.sample import Sampler
from ..noise.steps.reduce import enlarged_noise
from ..noise.steps.stage import Stage
from ..threads.cancel import Cancel
from ..threads.control import Control
from .parts.context import Context
from .parts.pieces import Piece, sample_pieces
from .parts.series.smoothness import changes_smoothly

_PROBE = 0.1  # of the noise: enough to step over a filter's discrete choices, and small enough to change them little
# When choosing, correlated noise is taken to have at least this share of its peak power at every frequency. Otherwise
# noise that the model misses would count as detail, in favour of the filters that keep it. Not so for the network,
# which would take a probe that is unlike the noise for detail, and keep it.
_WARY_FLOOR = 0.15
_MEAN_WIDTH = 1.5  # pixels: the blur that stands in for the true intensity, where the probe's size depends on that
_ERROR_SAMPLE = 2**18  # pixels
_LEAST_ERROR = 1e-3  # of the noise's variance: an estimate can fall under 0 by chance
_DOUBT = 0.02  # of the noise's variance: how well a noise model knows it at best
# Noise that a model misses passes for detail, so an option pays this much more for the noise that it keeps.
_MISSED = 0.12
_MOST_MIXING_STEPS = 300

Values = NDArray[np.float64]
Candidates = Callable[[Tile], Sequence[Floats]]  # one or more estimates of a tile's core


@dataclass(frozen=True)
class Risk:
    """What is needed for the estimated error of any weighted mean of some filters, in the image's squared units."""

    gram: Values  # mean products of what the filters removed
    kept: Values  # covariance of the noise with each result
    left: Values  # the power of the noise in each result
    noise: float

    def each(self) -> Values:
        return np.diag(self.gram) + 2 * self.kept - self.noise

    def apart(self, first: int, second: int) -> float:
        """The mean squared difference of two results."""
        return float(self.gram[first, first] + self.gram[second, second] - 2 * self.gram[first, second])

    def only(self, filters: Sequence[int]) -> Risk:
        return Risk(self.gram[np.ix_(filters, filters)], self.kept[list(filters)], self.left[list(filters)], self.noise)

    def possible(self) -> Risk:
        """No error is less than the noise that is left. A lower estimate means that noise unlike the probe was kept.

        A filter that only shrinks leaves no more than it keeps. What the probe shows beyond that is from its choices.
        """
        return replace(self, kept=self.kept + np.maximum(np.minimum(self.left, self.kept) - self.each(), 0))

    def doubting(self, doubts: Sequence[float]) -> Risk:
        """As if each filter kept this share of the noise more than the probe has shown."""
        return replace(self, kept=self.kept + np.multiply(doubts, self.noise))

    def least_error(self) -> float:
        """That of the best mix, kept above what chance can take off so small an estimate."""
        weights = self.best_mix()
        return max(float(weights @ self.gram @ weights + 2 * weights @ self.kept - self.noise), 0) + _DOUBT * self.noise

    def best_mix(self) -> Values:
        """Weights of 0 or more that sum to 1. Free ones gain little, and lose much if the noise model is off."""
        weights = np.eye(len(self.kept))[np.argmin(self.each())]
        for _ in range(_MOST_MIXING_STEPS):  # move weight from the worst part in use to the best
            slopes = self.gram @ weights + self.kept
            best = np.argmin(slopes)
            worst = np.argmax(np.where(weights > 0, slopes, -np.inf))
            curvature = self.gram[best, best] + self.gram[worst, worst] - 2 * self.gram[best, worst]
            if best == worst or curvature <= 0:
                break
            moved = min((slopes[worst] - slopes[best]) / curvature, weights[worst])
            weights[best] += moved
            weights[worst] -= moved
        return weights


@dataclass(frozen=True)
class Trial:
    """Tries filters on a sample of one channel, under its noise model."""

    sampler: Sampler
    stage: Stage
    context: Context
    build: Callable[[Context, Mapping[str, Any]], Filter]  # the method's filter for some parameters
    control: Control = field(default_factory=Control)
    frames: int = 0  # of the searched series that a crop must hold, for filters that learn from many

    @property
    def budget(self) -> int:
        """Pixels for choosing among filters. It follows the job, so that a single frame does not wait for it."""
        return int(np.clip(self.context.pixels // 16, 2**15, 2**16))

    def best(
        self, options: Sequence[Mapping[str, Any]], given: Mapping[str, Any], budget: int = 2**15
    ) -> dict[str, Any]:
        """The option with the least estimated error, less the parameters that the caller gave."""
        given = {name: value for name, value in given.items() if value is not None}
        distinct: list[dict[str, Any]] = []
        for option in options:
            open_part = {name: value for name, value in option.items() if name not in given}
            if open_part not in distinct:
                distinct.append(open_part)
        if len(distinct) == 1:
            return {}
        risk = self.of_filters([self.build(self.context, {**option, **given}) for option in distinct], budget)
        return {} if risk is None else distinct[int(np.argmin(risk.each() + _MISSED * risk.kept))]

    def of_filters(self, filters: Sequence[Filter], budget: int, floor: float = _WARY_FLOOR) -> Risk | None:
        """The risk on about ``budget`` pixels. None if there is nothing to judge."""

        return self._risk(lambda tile: [self.stage.filtering(inner).apply(tile) for inner in filters], budget, floor)

    def of_family(self, make: Callable[[], Sequence[Filter]], budget: int) -> Risk | None:
        """For filters that share most of their work. ``make`` gives a new set, of which each is applied to one tile."""

        def candidates(tile: Tile) -> list[Floats]:
            return [self.stage.filtering(inner).apply(tile) for inner in make()]

        return self._risk(candidates, budget, 0.0)

    def changes_smoothly(self) -> bool:
        """Whether the searched series is like a movie, rather than like a diffusion scan."""
        layout, planes = self.sampler.layout, self.sampler.by_planes()
        axis = layout.searched[0] if layout.series is None else layout.series
        return planes is None or axis in planes.plane or changes_smoothly(planes, axis)

    def error(self, inner: Filter, *, on_pixel_values: bool) -> float:
        """One filter's mean squared error, on a larger sample."""
        unit = np.float32(self.stage.transform.unit)

        def without_steps(tile: Tile) -> list[Floats]:
            return [inner.apply(tile.holding(tile.data * unit)) / unit]

        if on_pixel_values:
            risk = self._risk(without_steps, _ERROR_SAMPLE, 0.0, stabilised=False)
        else:
            risk = self.of_filters([inner], _ERROR_SAMPLE, 0.0)
        return math.nan if risk is None else max(float(risk.each()[0]), _LEAST_ERROR * risk.noise)

    def _risk(self, candidates: Candidates, budget: int, floor: float, *, stabilised: bool = True) -> Risk | None:
        pieces = sample_pieces(self.sampler, self.stage, budget, self.frames)
        count = sum(int(piece.judged.sum()) for piece in pieces)
        if not count:
            return None

        def sums_of(index: int, cancel: Cancel) -> Risk:
            piece = pieces[index]
            probe = self._probe(piece, seed=index, floor=floor)
            tile = replace(piece.tile, stop=cancel.flag, share=share)
            probed_tile = tile.holding(tile.data + np.float32(_PROBE) * probe)
            results = piece.judged_of(candidates(tile))
            response = piece.judged_of(candidates(probed_tile)) - results

            pixels = tile.crop()[piece.judged]
            added = tile.crop(probe)[piece.judged].astype(np.float64)
            granularity = self.stage.transform.granularity(tile.crop())[piece.judged] if stabilised else 1
            removed = pixels - results
            return Risk(
                gram=np.einsum("kn,jn->kj", removed, removed),
                kept=np.einsum("kn,n->k", response, added * granularity) / _PROBE,
                left=np.einsum("kn,kn->k", response, response) / _PROBE**2,
                noise=float(np.einsum("n,n->", added, added)),
            )

        with self.control.sharing(len(pieces)) as share:
            sums = self.control.map(sums_of, range(len(pieces)))
        scale = self.stage.transform.unit**2 / count
        return Risk(
            gram=np.sum([part.gram for part in sums], axis=0) * scale,
            kept=np.sum([part.kept for part in sums], axis=0) * scale,
            left=np.sum([part.left for part in sums], axis=0) * scale,
            noise=sum(part.noise for part in sums) * scale,
        )

    def _probe(self, piece: Piece, *, seed: int, floor: float) -> Floats:
        """Noise like the model's."""
        transform, whole = self.stage.transform, Tile.whole(piece.tile.data)
        probe = np.random.default_rng(seed).integers(0, 2, whole.data.shape, np.int8) * np.float32(2) - 1
        probe = self.stage.whiten.coloured(probe, floor)
        if self.stage.enlarged > 1:
            probe = enlarged_noise(probe, self.stage.enlarged)
        if self.stage.filtered_samples < self.stage.samples:
            probe = np.broadcast_to(probe[:, :1], probe.shape)
        if transform.skewed:
            mean = blur(self.context.lengths(_MEAN_WIDTH, 0.0)).apply(whole)
            probe = probe * transform.stein(whole.data, mean)
        return probe * piece.tile.level
