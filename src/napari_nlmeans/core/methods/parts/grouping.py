"""One pass of collaborative filtering, and its hand-over to the kernel."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays.axes import LARGE_JOB
from ...arrays.boxes import Box
from ...filters.tile import Floats, Tile, Triple, triple

if TYPE_CHECKING:
    from ...kernels.groups import Scratch, Search

_LARGEST_VALUE = 1e12  # in sigma; a patch's summed squared differences then stay under the kernel's largest key
_LEAST_TOTAL = np.float32(1e-20)  # to divide by where a stopped kernel left no weight

# The Gram matrix squares a group's contrast, and its trace over the ridge bounds the condition number. Past this bound
# the group is solved in float64. In float32 the inverse's eigenvalues would stray from 0..1, and sharpening sends any
# that lie outside -0.5..1.5 to infinity. On edges, lines and spots 30 to 3,000 sigma high, float32 was off by
# at most 0.02 sigma with this bound and 0.1 sigma with 3e4, and gave NaN with 1e5.
_MAX_SINGLE_CONDITION = 1e4
# Along Z, Y and X. A band takes a few ms, and a frame of 512 x 512 has 36. Each band copies its surroundings, so those
# of a larger job, which has pieces enough, are wider.
_BAND_WIDTHS = (24, 57, 128)
_USUAL_LENGTH = 512


def band_widths(shape: Triple, pixels: int) -> Triple:
    """For a job of so many pixels, whose searched axes have this shape."""
    factors = np.clip(np.divide(shape, _USUAL_LENGTH), 1, 2) * (2 if pixels >= LARGE_JOB and shape[0] == 1 else 1)
    return triple(np.multiply(_BAND_WIDTHS, factors).tolist())


class _Band(NamedTuple):
    box: Box  # in the tile
    references: tuple[NDArray[np.intp], ...]  # in the box


@lru_cache(maxsize=32)
def _window(samples: int, patch: Triple, taper: float) -> Floats:
    window = np.einsum("s,z,y,x->szyx", np.ones(samples), *(np.kaiser(width, taper) for width in patch))
    return window.astype(np.float32).ravel()


@lru_cache(maxsize=64)
def _offsets(patch: Triple, shape: tuple[int, ...]) -> NDArray[np.intp]:
    """Of a patch's pixels, over all samples, in a flattened image."""
    return np.ravel_multi_index(tuple(np.indices((shape[0], *patch))), shape).ravel()


@lru_cache(maxsize=32)
def _runs(size: int, row: int) -> NDArray[np.intp]:
    """The bounds of the runs in a patch of ``size`` values, whose rows are ``row`` long."""
    from ...kernels.runs import RUN

    return np.array([*(t for t in range(size) if t % row % RUN == 0), size], np.intp)


@dataclass(frozen=True)
class GroupPass:
    """``patch`` and ``step`` are widths and ``search`` radii. The noise has the standard deviation ``sigma``."""

    patch: Triple
    search: Triple
    step: Triple
    group: int  # patches per group
    sigma: float
    nearness: float  # the cost of distance in the plane, per squared pixel, in units of the noise's variance
    threshold: float = 0.0  # in a first pass: the cut, as a multiple of the largest eigenvalue that noise would give
    sharpen: int = 0  # steps that bring the shrinkage closer to a hard threshold
    taper: float = 2.0  # beta of the Kaiser window that weights a patch's pixels when it is put back
    bands: Triple = _BAND_WIDTHS

    @property
    def halo(self) -> Triple:
        """A pixel lies in a patch, which is matched to a reference, whose window holds the rest of the group."""
        return triple([2 * s + p - 1 for s, p in zip(self.search, self.patch, strict=True)])

    @property
    def cost(self) -> float:
        """Rough nanoseconds per pixel."""
        size, window = math.prod(self.patch), math.prod(2 * s + 1 for s in self.search)
        products = self.group**2 * (2 * size + self.group * (2 + 2 * self.sharpen))
        return (0.05 * (size * window + products) + 2 * size * self.group) / math.prod(self.step)

    def _references(self, tile: Tile, axis: int, patch: int) -> NDArray[np.intp]:
        """The corners, on the whole image's grid, of the patches whose groups can reach the core."""
        last, core, reach = tile.shape[axis] - patch, tile.core[axis], self.search[axis]
        corners = np.arange(max(core.start - reach - patch + 1, 0), min(core.stop + reach, last + 1), dtype=np.intp)
        on_grid = (corners + tile.origin[axis]) % min(self.step[axis], patch) == 0
        at_edge = (corners == last) & (tile.shape[axis] - core.stop < self.halo[axis] + 1)
        return corners[on_grid | at_edge]

    def _search(self, shape: tuple[int, ...], patch: Triple, *, guided: bool) -> Search:
        from ...kernels.groups import Search
        from ...kernels.simd import LANES, round_up

        samples, depth, height, width = shape
        size = samples * math.prod(patch)
        # The Gram matrix of pure noise has eigenvalues up to the upper edge of the Marchenko-Pastur law.
        noise_edge = (math.sqrt(size) + math.sqrt(self.group)) ** 2
        ridge = float(size) if guided else self.threshold * noise_edge
        return Search(
            last_z=depth - patch[0],
            last_y=height - patch[1],
            last_x=width - patch[2],
            z_stride=height * width,
            y_stride=width,
            radius_z=self.search[0],
            radius_y=self.search[1],
            radius_x=self.search[2],
            group=self.group,
            width=LANES if self.group <= LANES else round_up(self.group, 2),
            guided=guided,
            ridge=ridge,
            sharpen=self.sharpen,
            nearness=self.nearness * size,
            max_single_trace=_MAX_SINGLE_CONDITION * ridge,
        )

    def _scratch(self, size: int, width: int) -> Scratch:
        """Working memory for patches of ``size`` values, in matrices whose rows are ``width`` long."""
        from ...kernels.groups import Scratch
        from ...kernels.runs import RUN, WORD
        from ...kernels.simd import LANES, aligned, round_up

        rows = (2 * self.search[0] + 1) * (2 * self.search[1] + 1)
        pitch = round_up(2 * self.search[2] + 1)
        keys = rows * pitch + WORD
        number_bits = ((rows + 4) * pitch).bit_length()  # this settles near ties, so stored recipes depend on it
        height = round_up(size + RUN)
        return Scratch(
            keys=aligned(keys),
            numbers=np.arange(keys, dtype=np.int32).view(np.float32),
            high_bits=np.full(LANES, -1 << number_bits, np.int32).view(np.float32),
            columns=aligned(pitch),
            starts=np.zeros(keys // LANES, np.intp),
            members=np.zeros(width, np.intp),
            rows=np.arange(height, dtype=np.intp) * width,
            guide=aligned(height * width),
            noisy=aligned(height * width),
            estimate=aligned(height * width),
            mix=aligned(width * width),
            square=aligned(width * width),
            cube=aligned(width * width),
            spare=aligned(width),
            patches=aligned(height * width),
        )

    def __call__(self, tile: Tile, guide: Floats | None = None) -> Floats:
        """Filter the tile, with groups and coefficients from ``guide``: an earlier estimate, or the tile itself."""
        patch = triple([min(p, n) for p, n in zip(self.patch, tile.shape, strict=True)])
        references = [self._references(tile, axis, patch[axis]) for axis in range(3)]
        bands = self._bands(tile, references, patch)
        sigma = np.float32(self.sigma)

        def in_band(task: tuple[int, _Band]) -> tuple[Floats, Floats]:
            n, band = task
            part: tuple[Any, ...] = (n, slice(None), *band.box)
            return self._filtered(tile.data[part], None if guide is None else guide[part], band, patch, tile.stop)

        tasks = list(itertools.product(range(len(tile.data)), bands))
        removed, total = np.zeros((2, *tile.data.shape), np.float32)
        for (n, band), (own_removed, own_total) in zip(tasks, tile.share(in_band, tasks), strict=True):
            removed[(n, slice(None), *band.box)] += own_removed
            total[(n, slice(None), *band.box)] += own_total
        return tile.crop() - sigma * tile.crop(removed) / np.maximum(tile.crop(total), _LEAST_TOTAL)

    def _bands(self, tile: Tile, references: list[NDArray[np.intp]], patch: Triple) -> list[_Band]:
        """The references in parts that can be filtered side by side, each with the pixels that its groups reach.

        They lie on the whole image's grid, so that a pixel's terms are summed in the same order in every tile.
        """
        per_axis = []
        for axis, corners in enumerate(references):
            band_of_corner = (corners + tile.origin[axis]) // self.bands[axis]
            per_axis.append([corners[band_of_corner == band] for band in np.unique(band_of_corner)])
        bands = []
        for parts in itertools.product(*per_axis):
            box = tuple(
                slice(max(int(part[0]) - reach, 0), min(int(part[-1]) + reach + width, length))
                for part, reach, width, length in zip(parts, self.search, patch, tile.shape, strict=True)
            )
            bands.append(_Band(box, tuple(part - cut.start for part, cut in zip(parts, box, strict=True))))
        return bands

    def _filtered(
        self, image: Floats, guide: Floats | None, band: _Band, patch: Triple, stop: NDArray[np.uint8]
    ) -> tuple[Floats, Floats]:
        """The weighted sums of the noise that a band's groups find, and of the weights."""
        from ...kernels.groups import filter_groups
        from ...kernels.simd import aligned, round_up

        samples, count = len(image), image.size
        offsets = _offsets(patch, image.shape)
        search = self._search(image.shape, patch, guided=guide is not None)
        scratch = self._scratch(len(offsets), search.width)

        def flattened(pixels: Floats) -> Floats:
            """In units of the noise, with room for the vectors that reach past the last pixel."""
            values = aligned(count + len(scratch.columns))
            np.divide(pixels, np.float32(self.sigma), out=values[:count].reshape(image.shape))
            return np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE, out=values)

        noisy, removed = flattened(image), aligned(count + len(scratch.columns))
        weights = aligned(round_up(count // samples))
        total = aligned(len(weights) + int(offsets[-1]) + count)
        references = np.stack(np.broadcast_arrays(*np.ix_(*band.references)), axis=-1).reshape(-1, 3)
        run = partial(
            filter_groups,
            noisy=noisy,
            guide=noisy if guide is None else flattened(guide),
            patch=offsets,
            runs=_runs(len(offsets), patch[2]),
            window=_window(samples, patch, self.taper),
            search=search,
            scratch=scratch,
            removed=removed,
            weights=weights,
            total=total,
            stop=stop,
        )
        if left := run(references=references, doubles=None):
            run(references=references[-left:], doubles=np.empty((4, max(len(offsets), search.width) * search.width)))
        return removed[:count].reshape(image.shape), total[:count].reshape(image.shape)
