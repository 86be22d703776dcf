"""The pixels of TIFF pages, decoded strip by strip or tile by tile.

tifffile's `aszarr` gives the same pixels in 1.3 to 3.5 times the time, the most for narrow strips, and ties each
release of tifffile to the internals of one zarr.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...arrays import Box, LazyArray, extent
from ...errors import blaming, check_length
from .quiet import quietly


@dataclass(frozen=True)
class _Place:
    """Where a page's strips or tiles are, and the page whose tags say how to decode them."""

    file: str
    tags_at: int
    offsets: Sequence[int]
    lengths: Sequence[int]
    jpeg_tables: bytes | None


def _place(frame: Any) -> _Place:
    handle = frame.parent.filehandle
    end = max(map(sum, zip(frame.dataoffsets, frame.databytecounts, strict=True)))
    if end > handle.size:
        check_length(Path(handle.path), end)
    return _Place(handle.path, frame.keyframe.offset, frame.dataoffsets, frame.databytecounts, frame.jpegtables)


class Pages(LazyArray):
    """Like pages. Its axes are `lead`, then a page's five: separate samples, depth, Y, X, interleaved samples."""

    def __init__(self, frames: Sequence[Any], lead: Sequence[int]) -> None:
        page = frames[0].keyframe
        super().__init__((*lead, *page.shaped), page.dtype)
        if page.is_tiled:
            piece = (page.tiledepth, page.tilelength, page.tilewidth)
        else:
            piece = (1, min(page.rowsperstrip or page.imagelength, page.imagelength), page.imagewidth)
        self._piece = (1, *piece, page.shaped[-1])
        self.chunks = (1,) * len(lead) + self._piece
        self._lead, self._blank = tuple(lead), page.nodata
        self._places = [_place(frame) for frame in frames]
        self._decoders: dict[tuple[str, int], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_decoders": {}}

    def _decoder(self, place: _Place) -> Any:
        key = (place.file, place.tags_at)
        if key not in self._decoders:
            # As LSM or ScanImage, it would load every page.
            with quietly(), tifffile.TiffFile(place.file, is_lsm=False, is_scanimage=False) as tiff:
                tiff.filehandle.seek(place.tags_at)
                page = tifffile.TiffPage(tiff, index=0)
                self._decoders[key] = (page.decode, page.jpegheader)
        return self._decoders[key]

    def _read(self, box: Box) -> Any:
        out = np.full(extent(box), self._blank, self.dtype)
        lead = len(self._lead)
        numbers = np.arange(len(self._places)).reshape(self._lead)[box[:lead]]
        overlaps = [_overlaps(cut, side) for cut, side in zip(box[lead:], self._piece, strict=True)]
        for position, number in np.ndenumerate(numbers):
            place = self._places[int(number)]
            with blaming(Path(place.file)):
                self._fill(out[position], place, overlaps)
        return out

    def _fill(self, out: Any, place: _Place, overlaps: list[list[tuple[int, slice, slice]]]) -> None:
        decode, jpeg_header = self._decoder(place)
        grid = [math.ceil(n / side) for n, side in zip(self.shape[-5:], self._piece, strict=True)]
        with Path(place.file).open("rb") as file:
            for overlap in itertools.product(*overlaps):
                cell, source, target = zip(*overlap, strict=True)
                index = int(np.ravel_multi_index(cell, grid))
                if not place.offsets[index] or not place.lengths[index]:
                    continue  # a sparse file leaves out blank tiles
                file.seek(place.offsets[index])
                data = file.read(place.lengths[index])
                piece = decode(data, index, jpegtables=place.jpeg_tables, jpegheader=jpeg_header)[0]
                out[target] = piece[np.newaxis][source]


def _overlaps(cut: slice, side: int) -> list[tuple[int, slice, slice]]:
    """Along one axis, each piece that a cut meets: its number, the part of it, and that part's place in the cut."""
    wanted = range(cut.start, cut.stop, cut.step or 1)
    found = []
    done = 0
    while done < len(wanted):
        number, start = divmod(wanted[done], side)
        count = min(len(range(start, side, wanted.step)), len(wanted) - done)
        part = slice(start, start + (count - 1) * wanted.step + 1, wanted.step)
        found.append((number, part, slice(done, done + count)))
        done += count
    return found
