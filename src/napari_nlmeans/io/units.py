"""Units of length and time: each file's spelling to one that pint, and OME-Zarr, understand."""

import re
import unicodedata

# name: (metres or seconds, OME symbol, other spellings)
_LENGTHS = {
    "picometer": (1e-12, "pm", ()),
    "angstrom": (1e-10, "Å", ("a", "ångström")),
    "nanometer": (1e-9, "nm", ()),
    "micrometer": (1e-6, "µm", ("um", "micron", "microns")),
    "millimeter": (1e-3, "mm", ()),
    "centimeter": (1e-2, "cm", ()),
    "inch": (0.0254, "in", ("inches",)),
    "meter": (1.0, "m", ()),
    "kilometer": (1e3, "km", ()),
}
_TIMES = {
    "picosecond": (1e-12, "ps", ()),
    "nanosecond": (1e-9, "ns", ()),
    "microsecond": (1e-6, "µs", ("us", "usec")),
    "millisecond": (1e-3, "ms", ("msec",)),
    "second": (1.0, "s", ("sec",)),
    "minute": (60.0, "min", ()),
    "hour": (3600.0, "h", ("hr",)),
    "day": (86400.0, "d", ()),
}
_UNITS: dict[str, tuple[float, str, tuple[str, ...]]] = {**_LENGTHS, **_TIMES}


def _fold(text: str) -> str:
    # NFKC merges the micro sign with Greek mu, and the two code points for Å.
    return unicodedata.normalize("NFKC", text).strip().lower().replace("metre", "meter")


_NAMES = {_fold(s): name for name, (_, sign, others) in _UNITS.items() for s in (name, name + "s", sign, *others)}


def canonical(unit: object) -> str | None:
    """The full name of a unit; None for pixels and for anything unknown."""
    # ImageJ escapes what is not ASCII.
    return _NAMES.get(_fold(re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(unit))))


def for_axis(unit: str | None, letter: str) -> str | None:
    """The full name of a unit if it suits the axis: a time for T, a length for Z, Y and X."""
    name = canonical(unit)
    if letter == "T" and name in _TIMES:
        return name
    if letter in "ZYX" and name in _LENGTHS:
        return name
    return None


def symbol(name: str) -> str:
    return _UNITS[name][1]


def convert(value: float, unit: str | None, target: str | None) -> float:
    """`value` in the unit `target`; unchanged if either unit is unknown."""
    source, goal = canonical(unit), canonical(target)
    return value * _UNITS[source][0] / _UNITS[goal][0] if source and goal and source != goal else value


def is_default_dpi(dpi: float) -> bool:
    """Programs that know no pixel size write a screen's or a printer's dots per inch."""
    return round(dpi) in (72, 96, 150, 300)
