"""A plan as a dask array."""

from __future__ import annotations

import itertools
import uuid
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.array.overlap import ensure_minimum_chunksize, overlap_internal
from numpy.typing import NDArray

from ..arrays.reading import Window, read
from ..plan.plan import Plan
from ..threads.control import Control
from .running import region


def _block(block: NDArray[Any], plan: Plan, block_info: Any = None) -> NDArray[Any]:
    box = tuple(slice(*ends) for ends in block_info[None]["array-location"])
    block = read(block, (slice(None),) * block.ndim)  # fills in a masked one
    return region(plan, Window(block, plan.around(box)), box, Control(threads=1))


def defer(plan: Plan, image: da.Array) -> da.Array:
    """The lazy result, in the image's own chunks. Chunks thinner than the margin are merged for the computation."""
    layout = plan.layout
    depth = {i: min(margin, layout.shape[i]) for i, margin in enumerate(plan.margin)}

    def merged(axis: int, own: tuple[int, ...]) -> tuple[int, ...]:
        if axis == plan.stack_axis:  # frames that are tested together
            own = normalize_chunks(plan.tile_shape[axis], (layout.shape[axis],))[0]
        return (layout.shape[axis],) if layout.axes[axis] == "S" else ensure_minimum_chunksize(max(depth[axis], 1), own)

    chunks = tuple(itertools.starmap(merged, enumerate(image.chunks)))
    padded = overlap_internal(image.rechunk(chunks), depth)
    meta = np.empty((0,) * image.ndim, plan.dtype)
    name = f"denoise-{uuid.uuid4().hex}"
    return da.map_blocks(_block, padded, plan=plan, chunks=chunks, meta=meta, name=name).rechunk(image.chunks)
