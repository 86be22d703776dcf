"""A walk through folders, which accounts for every file: as an input, as one to copy, or as one passed over."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from .. import io
from ..io.suffixes import DICOM, StrPath, identify, natural
from . import bids
from .receipts import RECEIPT_END


@dataclass(frozen=True)
class Input:
    """Something for `io.read`, and the name of its result: relative to the output folder, and without a suffix."""

    path: Path
    name: PurePath
    named: bool = field(default=True, compare=False)  # by the user, and not just found in a folder


@dataclass(frozen=True)
class Aside:
    """A file that is not denoised. With a name, relative to the output folder, it is copied there."""

    path: Path
    reason: str
    name: PurePath | None = None


def real(path: StrPath) -> Path:
    return Path(os.path.realpath(path))


def stem_of(path: Path) -> PurePath:
    """A result's name for a path. The root folder has none of its own."""
    return PurePath(io.split_name(path)[0] or "stack")


def _split_images(folder: Path, images: list[Path], stack: bool) -> tuple[bool, list[Path]]:
    """Whether the folder itself is an input, and the images in it that are inputs of their own.

    A folder's DICOM files are one input, since only their headers tell the series.
    """
    not_dicom = [path for path in images if identify(path) is not DICOM]
    dicom_count = len(images) - len(not_dicom)
    if dicom_count > 1:  # a lone DICOM file keeps its name
        return True, not_dicom
    if stack and not dicom_count and io.is_dataset(folder):
        return True, []
    return False, images


class Walk:
    """Gives the inputs, and collects the rest in `asides`. `folders` are all that it came to, links resolved."""

    def __init__(self, *, stack: bool, skip: StrPath | None, check: Callable[[], object]) -> None:
        self.asides: list[Aside] = []
        self.folders: set[Path] = set()
        self._stack, self.check = stack, check
        self._output = None if skip is None else real(skip)
        self._seen: set[Path] = set()

    def through(self, folder: Path, name: PurePath) -> list[Input]:
        """The inputs in a folder and below it. Their names mirror the subfolders."""
        self._seen = set()
        return list(self._folder(folder, name, in_bids=bids.is_subject(folder), copy_all=False, top=True))

    def _folder(self, folder: Path, name: PurePath, *, in_bids: bool, copy_all: bool, top: bool) -> Iterator[Input]:
        self.check()
        self._seen.add(real(folder))
        self.folders.add(real(folder))
        whole_folder = Input(folder, name if name.parts else stem_of(folder), named=top)
        try:
            is_root = bids.is_root(folder)
            in_bids = in_bids or is_root or bids.is_subject(folder)
            entries = self._visible(folder, name)
            images = [] if copy_all else [path for path in entries if io.is_image(path)]
            folder_is_input, own_inputs = _split_images(folder, images, self._stack and not copy_all)
            rest = sorted(set(entries) - set(images), key=lambda path: natural(path.name))
            subfolders = [path for path in rest if path.is_dir()]
        except OSError:
            yield whole_folder  # reading it fails in the same way, and the summary then names it
            return
        if folder_is_input:
            yield whole_folder
        for path in own_inputs:
            if real(path) == self._output:
                self.asides.append(Aside(path, "the output"))
            elif bids.holds_no_intensities(path):
                self.asides.append(Aside(path, "a field map or photograph", name / path.name))
            else:
                yield Input(path, name / io.split_name(path)[0], named=False)
        stems = {io.split_name(path)[0] for path in own_inputs}
        self.asides += [_other_file(path, name, stems, in_bids) for path in rest if not path.is_dir()]
        for subfolder in subfolders:
            if reason := self._why_not_enter(subfolder, is_root):
                self.folders.add(real(subfolder))
                self.asides.append(Aside(subfolder, reason))
            else:
                copied = copy_all or (is_root and subfolder.name in bids.COPIED_FOLDERS)
                yield from self._folder(subfolder, name / subfolder.name, in_bids=in_bids, copy_all=copied, top=False)

    def _visible(self, folder: Path, name: PurePath) -> list[Path]:
        entries = sorted(folder.iterdir(), key=lambda path: natural(path.name))
        for path in entries:
            if path.name == bids.IGNORE_FILE:
                self.asides.append(Aside(path, "part of the BIDS dataset", name / path.name))
            elif path.name.startswith(".") and not path.name.endswith(RECEIPT_END):
                self.asides.append(Aside(path, "hidden"))
        return [path for path in entries if not path.name.startswith(".")]

    def _why_not_enter(self, folder: Path, in_bids_root: bool) -> str | None:
        if real(folder) == self._output:
            return "the output"
        if real(folder) in self._seen:
            return "the same folder as another, through a link"
        if in_bids_root and folder.name == bids.SOURCE_FOLDER:
            return "the BIDS dataset's source data"
        return None


def _other_file(path: Path, folder_name: PurePath, image_stems: set[str], in_bids: bool) -> Aside:
    if not path.is_file():
        return Aside(path, "a broken link or no ordinary file")
    if bids.is_sidecar(path, image_stems):
        return Aside(path, "a sidecar", folder_name / path.name)
    if in_bids:
        return Aside(path, "part of the BIDS dataset", folder_name / path.name)
    return Aside(path, "not in a readable image format")
