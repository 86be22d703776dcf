"""The numbers in the names of a series of files: counters, and positions with a sign or a fraction."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

# The word before a number says what it counts.
_LETTERS = {
    **dict.fromkeys(("z", "zpos", "depth", "focus", "slice", "plane"), "Z"),
    **dict.fromkeys(("t", "tp", "time", "frame"), "T"),
    **dict.fromkeys(("c", "ch", "channel"), "C"),
}
_MEASURES = ("z", "zpos", "depth", "focus", "t", "time")  # words that a position may follow, and not only a count
_UNIT = re.compile(r"[_ ]?(um|µm|μm|nm|mm|microns?|ms|s|min|h)(?![a-z])")
_NUMBER = re.compile(r"([-+]?\d+(?:[.,p]\d+)*)")  # 0.5, 0,5 and 0p5 are all in use
_SEPARATORS = "_-=. "


@dataclass(frozen=True)
class Counter:
    """A number that varies: the axis that it names, if any, and its value in each name."""

    letter: str | None
    values: list[Decimal]

    @property
    def steps(self) -> list[Decimal]:
        return sorted(set(self.values))


def counters_in(names: Sequence[str]) -> list[Counter] | None:
    """None unless the names differ only in numbers, and hold each combination of them once."""
    parts = [_NUMBER.split(name.lower().replace("\N{MINUS SIGN}", "-")) for name in names]
    if len({tuple(name[::2]) for name in parts}) != 1:
        return None
    counters = []
    for at in range(1, len(parts[0]), 2):
        before, after = "".join(parts[0][:at]), parts[0][at + 1]
        counters += _read([name[at] for name in parts], before, after)
    counters = [counter for counter in counters if len(counter.steps) > 1]
    places = set(zip(*(counter.values for counter in counters), strict=True)) or {()}
    return counters if math.prod(len(counter.steps) for counter in counters) == len(places) == len(names) else None


def _read(numbers: list[str], before: str, after: str) -> list[Counter]:
    """One place in all names, as one counter or as several."""
    word = re.split(r"[^a-z]", before.rstrip(_SEPARATORS))[-1]
    is_measure = word in _MEASURES or bool(_UNIT.match(after))
    groups = [re.split(r"[.,p]", number.lstrip("+-")) for number in numbers]
    may_be_fraction = is_measure or not re.search("[,p]", "".join(numbers))
    if len({len(group) for group in groups}) == 1 and (not may_be_fraction or _are_counters(groups, is_measure)):
        columns = [[Decimal(digits) for digits in column] for column in zip(*groups, strict=True)]
    elif max(map(len, groups)) <= 2:
        columns = [[Decimal(".".join(group)) for group in groups]]
    else:
        return []
    if _has_signs(numbers, columns[0], before, word):
        columns[0] = [value.copy_sign(-1 if n[0] == "-" else 1) for n, value in zip(numbers, columns[0], strict=True)]
    return [Counter(None if i else _LETTERS.get(word), column) for i, column in enumerate(columns)]


def _are_counters(groups: list[list[str]], is_measure: bool) -> bool:
    """Whether digits with dots between them are separate numbers, as in 1.9, 1.10, and no decimal fractions."""
    if len(groups[0]) != 2:
        return True
    tails = [tail for _, tail in groups]
    if len(set(map(len, tails))) > 1:  # a fraction of free length does not end in 0, unless that is all of it
        return not is_measure and any(len(tail) > 1 and tail.endswith("0") for tail in tails)
    counts = sorted({int(tail) for tail in tails})
    is_grid = len({head for head, _ in groups}) * len(counts) == len(set(map(tuple, groups)))
    return not is_measure and is_grid and counts[-1] - counts[0] == len(counts) - 1


def _has_signs(numbers: list[str], sizes: list[Decimal], before: str, word: str) -> bool:
    """Whether hyphens are minus signs, as in z-15, z-10, and no separators, as in z-1, z-2 or cell-5, cell-10."""
    if not all(number[0] == "-" for number in numbers) or before.endswith(tuple(_SEPARATORS)) or not before:
        return True
    steps = sorted(set(sizes))
    is_padded = any(re.match(r"-0\d", number) for number in numbers)
    is_count = all(step == int(step) for step in steps) and any(b - a == 1 for a, b in itertools.pairwise(steps))
    return word in _MEASURES and _LETTERS[word] == "Z" and not ("-" in before or is_padded or is_count or 0 in steps)
