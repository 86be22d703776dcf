"""The variance as a product: a law of the intensity, a level by place, a level by plane, and a spectrum.

Each factor is fitted to the table with the others held, a few times over. The weights follow, since it takes the noise
to say where the scene is flat.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...filters.tile import Floats
from ..request import AUTO, NoiseRequest
from .colouring import spectrum_from
from .laws import Bins, Law, law_for, scatter
from .levels import Cells, PlaneLevels, beyond, level_map
from .sample import Crops, Sampler
from .stack import Changes
from .table import Table, Values, among_neighbours, block_shape, cosines, in_blocks
from .texture import patchiness, trust_beside_texture

_ROUNDS = 3
_LEFT_OF_PATCHY = 0.15
_LEAST_UNEVEN = 0.08  # the spread of a map's logarithm under which it changes nothing
_CHANGE_ERROR = 0.1  # of the logarithm of the change between planes, over the noise
_LEAST_COUNT = 20  # independent values in all; with fewer, no noise shows
_ROUNDING = 1e-12  # of float32, as a variance in the crops' units


class ChangePower(NamedTuple):
    """Of the changes between planes, in each of the table's blocks."""

    by_frequency: Floats
    is_known: Values


@dataclass
class Product:
    table: Table
    crops: Crops
    sampler: Sampler
    request: NoiseRequest
    is_striped: tuple[bool, bool] = (False, False)  # rows and columns. Their frequencies are left out.

    spectrum: Values = field(init=False)  # up to Nyquist
    weights: Floats = field(init=False)
    bins: Bins = field(init=False)
    law: Law = field(init=False)
    level_map: Values | None = None  # on the grid of `cells`
    plane_levels: list[PlaneLevels] = field(default_factory=list)
    doubt: float = 0.0  # from 0 to 1

    def fit(self) -> bool:
        """Returns whether there is noise."""
        self.spectrum = np.ones(np.add(block_shape(self.crops), 1))
        variance = np.maximum(self.table.removed, np.quantile(self.table.removed, 0.2)).astype(np.float64)
        if not self.crops.rows and (weights := self._weights(variance)).any():
            self.table = replace(self.table, trust=trust_beside_texture(self.table, weights, self.cells))
        for round_ in range(_ROUNDS):
            self.weights = self._weights(variance)
            # A free curve, fitted first, would take up the differences between planes.
            if not self._fit_law(may_bend=round_ > 0 or not self.sampler.stack):
                return False
            if round_ == 0 and self.crops.stride == 1 and not self.plane_levels:
                self._fit_planes()
            if round_ < _ROUNDS - 1 and not self.crops.rows:
                self._fit_map()
                self._fit_spectrum()
            variance = self.variance
        return True

    def hold_back_if_patchy(self) -> None:
        """Doubt means less: fit again, to a part of the white floor under what was measured."""
        ratio, count = self._ratios()
        if self.level_map is not None:
            ratio = ratio * self.cells.at(self.level_map, self.table.place)
        self.doubt = patchiness(self.cells, self.table.place, ratio, count, float(self.weights.mean()))
        if self.doubt:
            left = (_LEFT_OF_PATCHY * self.in_blocks.min() / self.in_blocks) ** self.doubt
            cubed = self.table.cubed * left.min() ** 1.5 * (1 - self.doubt)  # a texture's skew says nothing of photons
            self.table = replace(self.table, noise=self.table.noise * left.astype(np.float32), cubed=cubed)
            self.fit()

    def power_of(self, changes: Changes) -> ChangePower:
        stride = self.crops.stride
        blocks = in_blocks(changes.values[:, ::stride, ::stride], block_shape(self.crops))[self.table.number]
        power = np.square(cosines(np.nan_to_num(blocks)))
        for each in self.plane_levels:
            if each.axis == changes.axis:  # half of a change is the other plane's noise
                step = each.at(changes.positions) - each.at(self.crops.corners[:, each.axis])
                power /= (1 + np.exp(step[self.table.crop, None, None])) / 2
        return ChangePower(power, np.isfinite(blocks).all(axis=(1, 2)))

    def excess_of(self, changes: ChangePower, share: float) -> float:
        """Their power over the fitted noise's, which this share of the blocks reach."""
        ratios = (changes.by_frequency.mean(axis=(1, 2)) / self.variance)[changes.is_known]
        return float(np.quantile(ratios, 1 - share)) if len(ratios) else 0.0

    def measure(self, changes: ChangePower) -> None:
        """Fit again, to changes that are noise alone, in place of what the network removed."""
        table, (power, is_known) = self.table, changes
        measures = {"noise": power, "scene": np.zeros_like(power), "removed": power.mean(axis=(1, 2))}
        cubed = table.cubed * self.excess_of(changes, 0.5) ** 1.5
        self.table = replace(table, **measures, cubed=cubed, trust=table.trust * is_known)
        self.plane_levels, self.level_map = [], None
        self.fit()

    def hold_to(self, changes: ChangePower) -> None:
        """Fit again, with no more noise at any frequency than there is change between planes."""
        table, (power, is_known) = self.table, changes
        weights = self.weights * (is_known / self.variance)[:, None, None]
        change, noise = (among_neighbours((weights * each).sum(axis=0)[None])[0] for each in (power, table.noise))
        error = _CHANGE_ERROR + 2 * np.sqrt(1 / (self.weights.sum(axis=0) + 1e-9))
        logs = beyond(np.log(np.clip((change + 1e-30) / np.maximum(noise, 1e-30), 1e-6, 1)), error)
        if logs.any():
            self.table = replace(table, noise=table.noise * np.exp(logs).astype(np.float32))
            self.fit()

    @property
    def cells(self) -> Cells:
        return Cells(tuple(self.sampler.layout.shape[axis] for axis in self.sampler.plane))

    @property
    def in_blocks(self) -> Values:
        """The spectrum at the frequencies of a block."""
        return self.spectrum[:-1, :-1]

    @property
    def levels(self) -> Values:
        """Each block's factor on the law's variance."""
        levels = np.ones(len(self.table)) if self.level_map is None else self.cells.at(self.level_map, self.table.place)
        for each in self.plane_levels:
            levels = levels * np.exp(each.at(self.crops.corners[self.table.crop, each.axis]))
        return levels

    @property
    def variance(self) -> Values:
        return self.law.variance(self.table.mean.astype(np.float64)) * self.levels

    def measured(self) -> tuple[Values, Values]:
        """Each block's variance, and the number of independent values that it rests on."""
        expected = np.tensordot(self.weights, self.in_blocks, 2) + 1e-30
        squares = np.tensordot(self.weights, np.square(self.in_blocks), 2) + 1e-30
        return np.einsum("byx,byx->b", self.weights, self.table.noise) / expected, expected**2 / squares

    def _weights(self, variance: Values) -> Floats:
        weights = self.table.weights(variance, self.in_blocks)
        weights[:, :, 0] *= not self.is_striped[0]
        weights[:, 0, :] *= not self.is_striped[1]
        return weights

    def _fit_law(self, *, may_bend: bool) -> bool:
        table, levels, (variance, count) = self.table, self.levels, self.measured()
        if count.sum() < _LEAST_COUNT or np.average(variance, weights=count) < _ROUNDING:
            return False
        mean = table.mean.astype(np.float64)
        self.bins = Bins.of(mean, variance / levels, count, table.cubed / levels**2)
        if table.has_empty_areas:
            self.bins = replace(self.bins, empty=float(np.nanmin(self.crops.whole)))
        if len(self.bins.mean):
            self.law = law_for(self.bins, self.crops, self.request.kind, may_bend=may_bend)
        return bool(len(self.bins.mean))

    def _ratios(self) -> tuple[Values, Values]:
        """Of each block's measured variance to the fitted one, and their counts."""
        variance, count = self.measured()
        return variance / self.variance, count / scatter(self.bins.third, self.variance)

    def _fit_planes(self) -> None:
        use = np.square(self.weights.mean(axis=0, dtype=np.float64)) ** 2
        for axis in self.sampler.stack:
            found = PlaneLevels.of(self.sampler, self.crops, axis, self.law.variance, self.in_blocks, use)
            if found.logs.any():
                ratio, count = self._ratios()
                counts, sums = (
                    np.bincount(self.table.crop, count * each, len(self.crops.values)) for each in (1, ratio)
                )
                found = found.confirmed(self.crops.corners[:, axis], sums / (counts + 1e-30), counts)
            if found.logs.any():
                self.plane_levels.append(found)
                self._fit_law(may_bend=False)

    def _fit_map(self) -> None:
        if self.sampler.has_planes and (self.request.varying or self.request.kind == AUTO):
            self.level_map = None
            found = level_map(self.cells, self.table.place, *self._ratios(), asked=self.request.varying)
            self.level_map = found if self.request.varying or np.log(found).std() > _LEAST_UNEVEN else None

    def _fit_spectrum(self) -> None:
        counts = self.weights.sum(axis=0, dtype=np.float64)
        power = np.tensordot(1 / self.variance, self.weights * self.table.noise, 1) / (counts + 1e-30)
        flatness = np.square(self.weights).sum(axis=0) / (counts + 1e-30)
        self.spectrum = spectrum_from(power, counts, flatness / (flatness.max() + 1e-30), self.doubt)
