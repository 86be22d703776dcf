"""What belongs with the images of a BIDS dataset, and what in it is not for denoising."""

from __future__ import annotations

import re
from pathlib import Path

from .. import io

COPIED_FOLDERS = ("code", "derivatives", "stimuli")
SOURCE_FOLDER = "sourcedata"
IGNORE_FILE = ".bidsignore"
_SIDECAR_SUFFIXES = (".json", ".bval", ".bvec", ".bvals", ".bvecs")
_NO_INTENSITIES = re.compile(r"sub-.*_(phasediff|fieldmap|photo)")


def is_root(folder: Path) -> bool:
    return (folder / "dataset_description.json").is_file()


def is_subject(folder: Path) -> bool:
    """Whether a folder is a subject's, or one of its sessions or kinds of data."""
    return any(re.fullmatch(r"sub-[0-9A-Za-z+]+", name) for name in folder.resolve().parts[-3:])


def is_sidecar(path: Path, image_stems: set[str]) -> bool:
    """Converters write these beside their images, also outside a dataset."""
    return path.suffix.lower() in _SIDECAR_SUFFIXES and path.stem in image_stems


def holds_no_intensities(path: Path) -> bool:
    """Field maps and photographs are no scans."""
    return bool(_NO_INTENSITIES.fullmatch(io.split_name(path)[0]))
