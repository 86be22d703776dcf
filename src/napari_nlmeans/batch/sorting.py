"""A first look into each input: what is denoised, what is set aside, and which files they are all read from."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from .. import io
from ..io.errors import NoImageError
from ..io.suffixes import DICOM, StrPath, identify, images_in
from .labels import is_label_image
from .pairing import Pairs
from .receipts import is_result
from .sources import gather, place_of, set_apart
from .walking import Aside, Input, Walk

EARLIER_RESULT = "an earlier result; name it to denoise it again"
LABEL_IMAGE = "a label image; to denoise it, name it and its kind of noise"
_log = logging.getLogger(__name__)


@dataclass
class Sorted:
    sources: list[Input] = field(default_factory=list)
    asides: list[Aside] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # all that must never change
    folders: set[Path] = field(default_factory=set)  # in these, only results may be replaced
    pairs: Pairs = field(default_factory=Pairs)


def sort_out(inputs: Iterable[StrPath], walk: Walk, *, named_labels: bool) -> Sorted:
    """With ``named_labels``, a label image is set aside even if the user has named it."""
    found = gather(inputs, walk)
    result = Sorted(folders=walk.folders)
    read_with: dict[Path, Path] = {}  # for each file of a set, the one through which it is read
    result_stems = set()
    for source in found:
        walk.check()
        if place_of(source.path) in read_with:
            result.asides.append(Aside(source.path, f"read as part of {read_with[place_of(source.path)]}"))
            continue
        alone = len(found) == 1 and source.named and not source.path.is_dir() and not named_labels
        try:
            records = [] if alone else _look_into(source.path)
        except NoImageError:
            records = []
            if not source.named or (len(found) > 1 and _slices_of(source.path)):
                files = _slices_of(source.path) or [source.path]
                result.files += files
                result.asides += [Aside(path, "a side file, which holds no image") for path in files]
                continue
        members = [file for record in records for file in record.files]
        read_with |= {place_of(file): source.path for file in members}
        if records and not source.named and all(is_result(source.path, record, walk.check) for record in records):
            result.asides.append(Aside(source.path, EARLIER_RESULT))
            result_stems.add(source.path.with_name(io.split_name(source.path)[0]))
            continue
        slices = _slices_of(source.path)
        result.files += [source.path, *members, *slices]
        if records and all(record.files for record in records):
            unread = [path for path in slices if place_of(path) not in read_with and identify(path) is DICOM]
            result.asides += [Aside(path, "a DICOM file that is in no series of images") for path in unread]
        if records and (named_labels or not source.named) and _are_labels(source.path, records):
            result.asides += _label_copies(source, members or slices)
        else:
            result.sources.append(source)
            result.pairs.add(source.path, records)
    denoised = {place_of(source.path) for source in result.sources}
    for aside in walk.asides:
        if place_of(aside.path) in denoised:
            continue  # the user has named it as well
        if aside.name and aside.path.with_suffix("") in result_stems:
            aside = Aside(aside.path, "the sidecar of an earlier result")
        elif not aside.name and place_of(aside.path) in read_with:
            aside = replace(aside, reason=f"read as part of {read_with[place_of(aside.path)]}")
        result.asides.append(aside)
    result.asides = list(dict.fromkeys(result.asides))
    result.files += [aside.path for aside in walk.asides if aside.name or not aside.path.is_dir()]
    result.sources = set_apart(result.sources)
    return result


def _look_into(path: Path) -> list[io.Record]:
    try:
        return io.read(path, lazy=True)
    except NoImageError:
        raise
    except Exception:
        _log.debug("%s cannot be read", path, exc_info=True)
        return []  # it fails again in its turn, and the summary then names it


def _are_labels(path: Path, records: list[io.Record]) -> bool:
    try:
        return all(is_label_image(path, record) for record in records)
    except (ValueError, OSError):
        return False  # damaged pixels, which denoising reports


def _slices_of(path: Path) -> list[Path]:
    """The files of a folder that is one input. Any of them may be a link to somewhere else."""
    try:
        return images_in(path) if path.is_dir() and not io.is_image(path) else []
    except OSError:
        return []


def _label_copies(source: Input, members: list[Path]) -> list[Aside]:
    if source.path.is_dir() and not io.is_image(source.path):
        return [Aside(file, LABEL_IMAGE, source.name / file.name) for file in members]
    return [Aside(source.path, LABEL_IMAGE, source.name.with_name(source.path.name))] + [
        Aside(file, LABEL_IMAGE, source.name.with_name(file.name))
        for file in members
        if place_of(file) != place_of(source.path)
    ]
