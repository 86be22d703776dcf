"""The table of formats, and what can be told from a file's name or first bytes."""

import importlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

StrPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Format:
    """A format and its modules, which are imported on first use.

    A reader has ``read(path) -> list[Record]``, with lazy arrays. A writer has ``check(path, record)``, which refuses
    what the format cannot hold, and either ``save(path, record)`` or, if it can be filled in any order,
    ``filling(path, record, chunks, pulse)``.
    """

    suffixes: tuple[str, ...]
    reader: str
    writer: str | None = None
    result_suffix: str = ""  # for formats that are not written, or only on request
    magic: tuple[tuple[int, bytes], ...] = ()
    stands_alone: bool = False  # a file is a whole acquisition, so numbered ones are not taken for slices

    def module(self, *, writing: bool = False) -> Any:
        return importlib.import_module(f"{__package__}.formats.{self.writer if writing else self.reader}")


ZARR = Format((".ome.zarr", ".zarr"), "zarr_reader", "zarr_writer")
DICOM = Format(
    (".dcm", ".dicom", ".ima"), "dicom.reader", "dicom.writer", result_suffix=".tif", magic=((128, b"DICM"),)
)
FORMATS = (
    DICOM,  # first, since its preamble may hold a TIFF header
    Format(
        (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".btf", ".ome.btf"),
        "tiff.reader",
        "tiff.writer",
        magic=((0, b"II*\0"), (0, b"MM\0*"), (0, b"II+\0"), (0, b"MM\0+")),
    ),
    Format((".lsm", ".stk"), "tiff.reader", result_suffix=".tif"),
    ZARR,
    Format((".ome.zarr.zip", ".zarr.zip", ".ozx"), "zarr_reader", result_suffix=".ome.zarr"),
    Format((".nii", ".nii.gz"), "nifti", "nifti"),
    Format((".mrc", ".map", ".rec", ".st", ".mrcs", ".ali"), "mrc", "mrc"),
    Format((".map.gz", ".mrc.gz"), "mrc", result_suffix=".mrc"),
    Format((".png",), "png", "png", magic=((0, b"\x89PNG\r\n\x1a\n"),)),
    Format((".npy",), "npy", "npy", magic=((0, b"\x93NUMPY"),)),
    Format((".jpg", ".jpeg"), "jpeg", result_suffix=".png", magic=((0, b"\xff\xd8\xff"),)),
    # OME-TIFF has fields for what a microscope notes, and NIfTI for the orientation of a NRRD volume.
    Format((".czi",), "vendor.czi", result_suffix=".ome.tif", stands_alone=True, magic=((0, b"ZISRAWFILE"),)),
    Format((".nd2",), "vendor.nd2", result_suffix=".ome.tif", stands_alone=True),
    Format((".lif",), "vendor.lif", result_suffix=".ome.tif", stands_alone=True),
    Format((".ims",), "vendor.imaris", result_suffix=".ome.tif", stands_alone=True),
    Format((".h5", ".hdf5", ".hdf"), "vendor.hdf5", result_suffix=".tif"),
    Format((".nrrd", ".nhdr"), "nrrd", result_suffix=".nii.gz", magic=((0, b"NRRD000"),)),
)
BY_SUFFIX = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}
READ_SUFFIXES = tuple(BY_SUFFIX)
WRITE_SUFFIXES = tuple(suffix for suffix, kind in BY_SUFFIX.items() if kind.writer)
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def split_name(path: StrPath) -> tuple[str, str]:
    """A file's stem and suffix, as spelt: ``("brain", ".nii.gz")``. The end of a DICOM UID is no suffix."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 (resolve() would follow a link to another name)
    known = [len(suffix) for suffix in BY_SUFFIX if path.name.lower().endswith(suffix)]
    if known:
        return path.name[: -max(known)], path.name[-max(known) :]
    return (path.name, "") if path.suffix[1:].isdigit() or path.is_dir() else (path.stem, path.suffix)


def suffix_of(path: StrPath) -> str:
    return split_name(path)[1].lower()


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in ZARR_MARKERS)


def identify(path: Path) -> Format | None:
    """The format of a file, by suffix or else by its first bytes, or of a zarr folder."""
    if path.is_dir():
        return ZARR if is_zarr(path) or suffix_of(path) in ZARR.suffixes else None
    if suffix_of(path) in BY_SUFFIX:
        return BY_SUFFIX[suffix_of(path)]
    if not path.is_file() or path.name.upper() == "DICOMDIR":
        return None
    if suffix_of(path) == ".zip":
        import zipfile

        try:
            with zipfile.ZipFile(path) as archive:
                zipped = any(name.rpartition("/")[2] in ZARR_MARKERS for name in archive.namelist())
        except zipfile.BadZipFile:
            zipped = False
        return BY_SUFFIX[".zarr.zip"] if zipped else None
    with path.open("rb") as file:
        head = file.read(132)
    return next((kind for kind in FORMATS if any(head.startswith(mark, at) for at, mark in kind.magic)), None)


def is_image(path: StrPath) -> bool:
    """Whether a file, or a zarr folder, looks readable. Goes by the suffix, or else the first bytes."""
    try:
        return identify(Path(path)) is not None
    except OSError:
        return False


def default_suffix(path: StrPath) -> str:
    """The suffix for a result of this input: its own if that can be written, else that of a lossless format."""
    kind, suffix = identify(Path(path)), suffix_of(path)
    if kind is None:
        return ".tif"
    if kind.result_suffix:
        return kind.result_suffix
    return suffix if suffix in kind.suffixes else kind.suffixes[0]


def natural(name: str) -> list[Any]:
    """A sort key that puts 2 before 10."""
    return [int(part) if i % 2 else part.lower() for i, part in enumerate(re.split(r"(\d+)", name))]


def images_in(folder: Path) -> list[Path]:
    """The images directly inside a folder, in natural order, without hidden files."""
    found = (path for path in folder.iterdir() if not path.name.startswith(".") and is_image(path))
    return sorted(found, key=lambda path: natural(path.name))
