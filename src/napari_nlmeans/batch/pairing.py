"""Finding the other part of a complex image among a batch's inputs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from .. import io

_OTHER_PART = {"magnitude": "phase", "phase": "magnitude", "real": "imaginary", "imaginary": "real"}


class Pairs:
    def __init__(self) -> None:
        self._members: dict[tuple[str, str], set[tuple[Path, int]]] = {}  # each a file, and a number among its images

    def add(self, path: Path, records: Sequence[io.Record]) -> None:
        for number, record in enumerate(records):
            if record.part and record.pair_key:
                self._members.setdefault((record.pair_key, record.part), set()).add((path, number))

    def partner(self, record: io.Record, path: Path, beside: Sequence[io.Record]) -> tuple[io.Record | None, str]:
        """The other part of a record from `path`, whose images are ``beside``; or else perhaps a remark."""
        if not (record.part and record.pair_key):
            return None, ""
        self.add(path, beside)
        other_part = _OTHER_PART[record.part]
        alike, others = (self._members.get((record.pair_key, part), set()) for part in (record.part, other_part))
        if not others:
            return None, ""
        if len(alike) > 1 or len(others) > 1:
            return None, f"It is denoised alone, since it is not clear which {other_part} image belongs to it."
        other_path, number = next(iter(others))
        other = (beside if other_path == path else io.read(other_path))[number]
        if (other.shape, other.axes) != (record.shape, record.axes):
            return None, f"It is denoised alone, since its {other_part} image has another shape."
        return other, ""
