"""The values of an MRC file: its modes, the sign of its bytes, and gzip."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Box, LazyArray, Raw
from ..errors import FileError
from ..inflating import Gzipped

RGB_MODE = 16
_FOUR_BIT_MODE = 101
_TYPES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2", RGB_MODE: "u1", _FOUR_BIT_MODE: "u1"}
_IMOD_OFFSET = 152  # of IMOD's stamp, which its flags follow
_IMOD_STAMP = 1146047817
_IMOD_SIGNED_BYTES = 1  # a flag
_SIGNED_VERSIONS = (20140, 20141)  # MRC2014 settled that bytes are signed
_SAMPLE_SIDE = 512


def is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def pixels(path: Path, header: Any, shape: tuple[int, ...]) -> LazyArray:
    """The file's pixels, with the samples of an RGB file on a last axis."""
    mode = int(header.mode)
    if mode not in _TYPES:
        raise FileError(f"{path}: MRC mode {mode} is not read, only modes {', '.join(map(str, _TYPES))}")
    stored = partial(Gzipped if is_packed(path) else Raw, path, offset=header.nbytes + int(header.nsymbt))
    if mode == RGB_MODE:
        return stored((*shape, 3), "u1")
    if mode == _FOUR_BIT_MODE:
        return _Nibbles(stored((*shape[:-1], (shape[-1] + 1) // 2), "u1"), shape)
    array = stored(shape, np.dtype(_TYPES[mode]).newbyteorder(header.mode.dtype.byteorder))
    return stored(shape, "u1") if mode == 0 and _has_unsigned_bytes(header, array) else array


def _has_unsigned_bytes(header: Any, signed: LazyArray) -> bool:
    """By IMOD's flag, else the header's range, else its version, else by which reading has the smaller jumps."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, count=2, offset=_IMOD_OFFSET)
    if stamp == _IMOD_STAMP:
        return not flags & _IMOD_SIGNED_BYTES
    if header.dmin < header.dmax:
        if header.dmin < 0:
            return False
        if 127 < header.dmax <= 255:
            return True
    if int(header.nversion) in _SIGNED_VERSIONS or not signed.size:
        return False
    middle = tuple(length // 2 for length in signed.shape[:-2])
    sample = signed[(*middle, slice(_SAMPLE_SIDE), slice(_SAMPLE_SIDE))]
    as_signed, as_unsigned = (np.abs(np.diff(sample.view(kind).astype(int))).sum() for kind in ("i1", "u1"))
    return bool(as_unsigned < as_signed)


class _Nibbles(LazyArray):
    """Two pixels to a byte, the low half first."""

    def __init__(self, packed: LazyArray, shape: tuple[int, ...]) -> None:
        super().__init__(shape, "u1")
        self._packed = packed

    def _read(self, box: Box) -> Any:
        rows = self._packed[box[:-1]]
        pairs = np.stack([rows & 0x0F, rows >> 4], axis=-1)
        return pairs.reshape(*rows.shape[:-1], -1)[..., box[-1]]
