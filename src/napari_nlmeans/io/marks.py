"""What a scan's name and sidecars say: which part of a complex image it is, and whether it is a diffusion series.

The names are those of BIDS and of the converter dcm2niix.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from .record import Record
from .suffixes import split_name

# The words of DICOM's Image Type, which sidecars repeat. A whole word wins over a letter.
_TYPE_WORDS = {
    **{"PHASE": "phase", "REAL": "real", "IMAGINARY": "imaginary", "MAGNITUDE": "magnitude"},
    **{"P": "phase", "R": "real", "I": "imaginary", "M": "magnitude"},
}
_NAME_WORDS = {
    **dict.fromkeys(("mag", "magnitude"), "magnitude"),
    **dict.fromkeys(("ph", "phase", "phasediff"), "phase"),
    **dict.fromkeys(("imag", "imaginary"), "imaginary"),
    "real": "real",
}
_BIDS_PART = re.compile(r"(.*?)_part-(mag|phase|real|imag)(_.*|)")
_LAST_WORD = re.compile(rf"(|.*_)({'|'.join(_NAME_WORDS)})(\d?|_t\d+)")  # dcm2niix may add a trigger time
_STANDARD_NAME = re.compile(r".*_part-.*|sub-[^_]+(_[a-z]+-[^_]+)*_[^_]+|.*_ph(_t\d+)?")
_SCAN_SUFFIXES = (".nii", ".nii.gz", ".nrrd", ".nhdr")  # elsewhere, "_ph" is phase contrast
_SAME_ACQUISITION = ("DeviceSerialNumber", "PatientID", "ProtocolName", "EchoTime", "InversionTime", "CoilString")
_BIDS_DEPTH = 4  # dataset, subject, session, kind of data


def part_of_type(words: Iterable[str]) -> str | None:
    """The part that an MR image's type names, after its first two words."""
    found = set(words)
    return next((part for word, part in _TYPE_WORDS.items() if word in found), None)


def marked(path: Path, record: Record) -> Record:
    """The record of the file at `path`, with what its name and sidecars add."""
    record = replace(record, diffusion=record.diffusion or _has_b_values(path, record))
    if record.dtype.kind == "c":
        return replace(record, part=None)
    stem, suffix = split_name(path)
    is_scan = suffix.lower() in _SCAN_SUFFIXES
    sidecar = _sidecar(path.with_name(f"{stem}.json")) if is_scan else {}
    named_part, shared_name = _from_name(stem, is_scan)
    others = (name for name in _names_of_parts(shared_name, is_scan) if name != stem)
    has_partner = any(os.path.lexists(path.with_name(name + suffix)) for name in others)
    # By itself, "phase" or "real" in a name proves nothing: there is an arterial phase too.
    is_standard = _STANDARD_NAME.fullmatch(stem)
    part = part_of_type(_type_words(sidecar)) or (named_part if is_standard or has_partner else None) or record.part
    if has_partner and not named_part:
        part = part or "magnitude"
    if part is None:
        return record
    # Siemens gives magnitude and phase a series each, so dcm2niix's names for them differ by more than the mark.
    taken = str(sidecar.get("AcquisitionTime", "")).partition(".")[0]
    if taken and not has_partner:
        shared_name = repr([taken, record.shape, *map(sidecar.get, _SAME_ACQUISITION)])
    return replace(record, part=part, pair_key=f"{path.parent}/{shared_name}")


def _from_name(stem: str, is_scan: bool) -> tuple[str | None, str]:
    """The part that a name gives, and the name without that mark."""
    if found := _BIDS_PART.fullmatch(stem):
        return _NAME_WORDS[found[2]], found[1] + found[3]
    if is_scan and (found := _LAST_WORD.fullmatch(stem)):
        if found[2] == "phasediff":  # of two echoes, so no one magnitude belongs to it
            return "phase", stem
        if found[2] == "phase" and "_task-" in stem and not found[3]:  # older BIDS has it beside "_bold"
            return "phase", f"{found[1]}bold"
        return _NAME_WORDS[found[2]], found[1].removesuffix("_") + found[3]
    return None, stem


def _names_of_parts(shared: str, is_scan: bool) -> Iterator[str]:
    """The names that `_from_name` would take for the parts of one image."""
    head, _, last = shared.rpartition("_")
    names = [shared, f"{head}_phase"]
    for word in _NAME_WORDS:
        names += [f"{head}_part-{word}_{last}", f"{shared}_part-{word}"]
        if is_scan:
            names += [word + shared, f"{shared}_{word}", f"{head}_{word}_{last}", f"{shared[:-1]}_{word}{shared[-1:]}"]
    return (name for name in names if name and _from_name(name, is_scan)[1] == shared)


def _sidecar(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}  # an absent or mangled sidecar is no reason to withhold the pixels
    return content if isinstance(content, dict) else {}


def _type_words(sidecar: dict[str, Any]) -> list[str]:
    words = sidecar.get("ImageType")
    if sidecar.get("Modality", "MR") != "MR":
        return []
    return [*map(str, words[2:] if isinstance(words, list) else ()), str(sidecar.get("ComplexImageComponent"))]


def _has_b_values(path: Path, record: Record) -> bool:
    """Whether a file beside it lists a b-value for each volume, and not only zeros."""
    volumes = {length for letter, length in zip(record.axes, record.shape, strict=True) if letter in "TQ"} - {1}
    for table in _b_value_files(path) if volumes else ():
        try:
            values = [float(word) for word in table.read_text("utf-8-sig").replace(",", " ").split()]
        except (OSError, ValueError):
            continue
        return len(values) in volumes and any(values)
    return False


def _b_value_files(path: Path) -> Iterator[Path]:
    """The places where they may be, nearest first."""
    stem = split_name(path)[0]
    for name in (stem, _from_name(stem, is_scan=True)[1]):
        yield from (path.with_name(name + suffix) for suffix in (".bval", ".bvals"))
    yield from (path.with_name(name) for name in ("bvals", "bval"))  # FSL's
    if stem.startswith("sub-") and stem.endswith("_dwi"):  # BIDS lets a file serve all images that have its entities
        for folder in path.parents[:_BIDS_DEPTH]:
            tables = sorted(folder.glob("*dwi.bval"), key=lambda table: -len(table.name))
            yield from (table for table in tables if set(table.stem.split("_")) <= set(stem.split("_")))
