"""What the header of an MR image says about its contrast, in the standard's elements or in its maker's own."""

import struct
from collections.abc import Sequence
from typing import Any

_GE_COMPONENT = (0x0043, 0x102F)
_GE_COMPONENTS = {0: "MAGNITUDE", 1: "PHASE", 2: "REAL", 3: "IMAGINARY"}
# By the start of a maker's name: the element with the b-value, and its layout if a file states no types.
_B_VALUES = {
    "SIEMENS": ((0x0019, 0x100C), None),
    "GE": ((0x0043, 0x1039), None),
    "PHILIPS": ((0x2001, 0x1003), "<f"),
    "UIH": ((0x0065, 0x1009), "<d"),
}
_GE_FLAG = 10**9  # some versions add this to the b-value


def is_echo_planar(data: Any) -> bool:
    return "EP" in (data.get("ScanningSequence") or "") or data.get("EchoPlanarPulseSequence") == "YES"


def private_component(data: Any) -> list[str]:
    """GE names the part of a complex image by a number, and not in the image's type."""
    if _GE_COMPONENT not in data or not str(data.get("Manufacturer")).startswith("GE"):
        return []
    value = data[_GE_COMPONENT].value
    return [_GE_COMPONENTS.get(int.from_bytes(value, "little") if isinstance(value, bytes) else value, "")]


def private_b_value(data: Any) -> float | None:
    maker = str(data.get("Manufacturer")).upper()
    tag, layout = next((place for name, place in _B_VALUES.items() if maker.startswith(name)), (None, None))
    if tag is None or tag not in data or (maker.startswith("GE") and not is_echo_planar(data)):
        return None
    try:
        value = data[tag].value
        if isinstance(value, bytes):
            value = struct.unpack(layout, value) if layout else value.split(b"\\")
        return float(value[0] if isinstance(value, Sequence) else value) % _GE_FLAG
    except (ValueError, TypeError, IndexError, struct.error):
        return None
