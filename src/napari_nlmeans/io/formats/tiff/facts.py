"""What a TIFF says about an image, whichever program wrote it."""

from dataclasses import dataclass, field
from typing import Any

from ...units import is_default_dpi

NOTE_TAG = 65111  # in the range that TIFF leaves to anyone


@dataclass
class Facts:
    geometry: dict[str, tuple[Any, Any, Any]] = field(default_factory=dict)  # per letter: spacing, unit, origin
    name: str = ""
    names: list[str] = field(default_factory=list)  # of the channels
    colours: list[str | None] = field(default_factory=list)
    ranges: list[tuple[float, float] | None] = field(default_factory=list)
    wavelengths: list[float | None] = field(default_factory=list)
    times: list[float] = field(default_factory=list)  # in seconds, from any moment
    inverted: bool = False
    scaling: tuple[float, float] = (1, 0)  # slope and intercept, from stored values to true ones
    extra: dict[str, Any] = field(default_factory=dict)


def pixel_sizes(page: Any) -> dict[str, float]:
    sizes = {}
    for letter in "XY":
        pixels, length = page.tags.valueof(f"{letter}Resolution", (0, 0))[:2]
        if pixels and length:
            sizes[letter] = length / pixels
    return sizes


def from_resolution(page: Any) -> Facts:
    unit = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}.get(page.resolutionunit)
    sizes = pixel_sizes(page)
    if all(size == 1 or (unit == "inch" and is_default_dpi(1 / size)) for size in sizes.values()):
        return Facts()
    return Facts({letter: (size, unit, None) for letter, size in sizes.items()})
