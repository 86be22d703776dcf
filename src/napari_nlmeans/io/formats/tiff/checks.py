"""Refuse a damaged TIFF before tifffile fills its gaps with zeros, or memory with its claims."""

import math
import struct
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import tifffile

from ...arrays import CACHE_BYTES
from ...errors import FileError, check_length, require

_BEST_RATIO = 40_000  # Zstandard on a blank image
_UNCOMPRESSED = tifffile.COMPRESSION.NONE
_MOST_ABSENT_PLANES = 2_000_000  # that a stopped acquisition may have planned


def check_file(path: Path, tiff: Any) -> None:
    """tifffile only logs a broken chain of pages, and goes on with the pages that it has."""
    if not len(tiff.pages):
        raise FileError(f"{path}: truncated or damaged: it has no readable page")
    check_page(path, tiff.pages.first)
    if not (tiff.is_scanimage or tiff.is_ndpi or tiff.is_lsm or tiff.is_ndtiff):  # these list pages in their own ways
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        link = tiff.filehandle.read(tiff.tiff.offsetsize)
        if len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link)[0]:
            raise FileError(f"{path}: truncated or damaged: it breaks off after page {len(tiff.pages)}")
    if tiff.is_imagej and not tiff.is_ome:
        claimed = int(tiff.imagej_metadata.get("images", 1))
        first = tiff.pages.first
        is_raw = first.compression == _UNCOMPRESSED and first.planarconfig == tifffile.PLANARCONFIG.CONTIG
        if len(tiff.pages) < claimed and is_raw:  # above 4 GB, ImageJ writes one page and then the bare planes
            check_length(path, first.dataoffsets[0] + claimed * first.nbytes)


def check_page(path: Path, page: Any) -> None:
    pieces = math.prod(page.chunked)
    claimed = math.prod(page.chunks) * page.bitspersample // 8
    if len(page.dataoffsets) < pieces and not page.is_contiguous:
        raise FileError(f"{path}: damaged: its header claims a size, {page.shape}, that the file has no data for")
    if page.compression == _UNCOMPRESSED and all(page.databytecounts):
        check_length(Path(page.parent.filehandle.path), page.size * page.bitspersample // 8)
    elif claimed > CACHE_BYTES:
        check_length(path, claimed, ratio=_BEST_RATIO)
    if page.compression != _UNCOMPRESSED and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        require("imagecodecs", path)
        raise FileError(f"{path}: its compression, {page.compression!r}, is not supported")


def ome_members(path: Path, header: Element) -> set[Path]:
    """The other files that hold planes of this one's images. A file knows itself by its UUID, even if renamed."""
    links = header.iterfind(".//{*}TiffData/{*}UUID")
    names = {link.get("FileName") for link in links if link.text != header.get("UUID")}
    members = {path.parent / name for name in names if name} - {path}
    if absent := sorted(member.name for member in members if not member.is_file()):
        raise FileError(f"{path}: files of its set are missing: {len(absent)}, such as {absent[0]}")
    return members


def check_plane_count(path: Path, tiff: Any, header: Element | None, file_count: int) -> None:
    """tifffile makes a list of all the planes that a header claims."""
    claims = [0]
    if header is not None:
        stored = [pixels for pixels in header.iterfind(".//{*}Pixels") if pixels.find("{*}TiffData") is not None]
        claims.append(sum(math.prod(int(pixels.get(f"Size{a}", 1)) for a in "ZCT") for pixels in stored))
        runs = header.iterfind(".//{*}TiffData")
        claims.append(sum(int(run.get("PlaneCount", run.get("NumPlanes", 1))) for run in runs))
    if tiff.is_mmstack:
        summary = tiff.micromanager_metadata.get("Summary", {})
        claims.append(math.prod(int(summary.get(key, 1)) for key in ("Frames", "Slices", "Channels", "Positions")))
    if max(claims) > len(tiff.pages) * file_count + _MOST_ABSENT_PLANES:
        raise FileError(f"{path}: damaged: its header claims {max(claims):,} planes, but it has {len(tiff.pages):,}")
