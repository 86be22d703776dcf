"""Read TIFF of every flavour, through tifffile."""

import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...arrays import CACHE_BYTES, Combined, Opened, Raw, View
from ...errors import FileError
from ...layout import apply_note
from ...record import Record, guess_axes, known_axes
from ...rescale import rescale, true_dtype
from . import imagej, instruments, metamorph, ndtiff, ome, scanimage
from .checks import check_file, check_page, check_plane_count, ome_members
from .facts import NOTE_TAG, Facts, from_resolution
from .pixels import Pages
from .quiet import quietly
from .stacks import Stack, stacks

_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
_FLAVOURS = {"ome": "ome", "mmstack": "ome", "imagej": "imagej"}  # by tifffile's kind of series
_MEASUREMENTS = (*_FLAVOURS, "lsm", "stk")  # kinds whose palette is only for display


def read(path: Path) -> list[Record]:
    with quietly():
        return _read_as_member(path) or _read(path)


def _read_as_member(path: Path) -> list[Record]:
    """The whole set, if this file leaves its OME header to another one: a TIFF, or a companion of bare XML."""
    with tifffile.TiffFile(path, is_lsm=False, is_scanimage=False) as tiff:
        own = tiff.ome_metadata if len(tiff.pages) and not tiff.is_mmstack else None
    link = ElementTree.fromstring(own).find("{*}BinaryOnly") if own and "BinaryOnly" in own else None
    if link is None:
        return []
    main = path.with_name(PureWindowsPath(link.attrib["MetadataFile"]).name)
    if main.is_file():
        is_companion = main.suffix.lower() in (".ome", ".xml")
        header = main.read_text("utf-8", "replace") if is_companion else None
        if path.name in (header or tifffile.tiffcomment(main) or ""):
            records = _read(path if is_companion else main, header)
            return [replace(record, files=sorted({path, main, *record.files})) for record in records]
    message = f"{main}: is missing, or does not list all files that name it as their header. Those are read one by one"
    warnings.warn(message, stacklevel=1)
    return []


def _read(path: Path, companion: str | None = None) -> list[Record]:
    with tifffile.TiffFile(path, omexml=companion) as tiff:
        check_file(path, tiff)
        header = ElementTree.fromstring(tiff.ome_metadata) if tiff.ome_metadata else None
        members = ome_members(path, header) if header is not None and not tiff.is_mmstack else set()
        check_plane_count(path, tiff, header, len(members) + 1)
        images = [] if header is None else header.findall("{*}Image")
        found = _stacks(path, tiff)
        if images and not tiff.is_mmstack and any(_has_planes(image) for image in images[len(tiff.series) :]):
            raise FileError(
                f"{path}: truncated, or files of its set are missing: {len(tiff.series)} of {len(images)} series found"
            )
        for stack in found:
            if stack.kind in ("mmstack", "ndtiff"):  # which find their files by their names, and by an index
                members |= {path.with_name(frame.parent.filename) for frame in stack.frames.flat}
            if stack.kind == "ndtiff":
                members.add(path.with_name(ndtiff.INDEX))
        files = sorted({path, *members}) if members - {path} else []
        # By the whole set's size, or each of many small positions would stay in memory once it has been read.
        is_small = sum(np.prod(s.shape, dtype=float) * s.page.dtype.itemsize for s in found) <= CACHE_BYTES
        records = []
        for stack in found:
            facts = stack.facts or _facts(tiff, stack, images)
            facts.name = facts.name or (f"series {stack.number}" if len(found) > 1 else "")
            arrays = [_array(path, level, is_small) for level in (stack, *stack.levels)]
            record = replace(_record(stack, arrays, facts), files=files)
            records.append(apply_note(record, stack.page.tags.valueof(NOTE_TAG)))
        return records


def _stacks(path: Path, tiff: Any) -> list[Stack]:
    """By the program that wrote the file, unless another one has saved it since."""
    if tiff.is_ndtiff:
        return ndtiff.stacks(path, tiff)
    if tiff.is_scanimage and not (tiff.is_ome or tiff.is_imagej or tiff.is_shaped) and (stack := scanimage.stack(tiff)):
        return [stack]
    found = stacks(path, tiff)
    if tiff.is_metaseries and len(found) == 1 and found[0].kind != "stk":
        return [metamorph.described(tiff, found[0])]
    return found


def _has_planes(image: ElementTree.Element) -> bool:
    return image.find("{*}Pixels/{*}TiffData") is not None


def _array(path: Path, stack: Stack, is_small: bool) -> Any:
    page = stack.page
    check_page(path, page)
    array: Any
    if stack.offset is not None:
        array = Raw(path, stack.shape, page.dtype.newbyteorder(page.parent.byteorder), stack.offset)
    else:
        array = Pages(list(stack.frames.flat), stack.frames.shape)
        long = [axis for axis, n in enumerate(array.shape) if n > 1]
        if is_small or [array.shape[axis] for axis in long] != [n for n in stack.shape if n > 1]:
            array = Opened(path, stack.shape, page.dtype, partial(_decode, array, stack.shape))
        else:
            order = [long.pop(0) if n > 1 else None for n in stack.shape]
            array = Opened(path, stack.shape, page.dtype, partial(View, array, order))
    if stack.transform:  # a gel scanner's square roots; the function cannot be pickled
        return stack.transform(np.asarray(array))
    return array


def _decode(pages: Pages, shape: tuple[int, ...]) -> Any:
    array = np.asarray(pages).reshape(shape)
    array.flags.writeable = False  # so that readers get copies
    return array


def _facts(tiff: Any, stack: Stack, images: list[ElementTree.Element]) -> Facts:
    if stack.kind == "imagej":
        return imagej.read(tiff.imagej_metadata, stack.page, dict(zip(stack.axes, stack.shape, strict=True)))
    if stack.kind == "lsm":
        return instruments.lsm(tiff.lsm_metadata, stack.number)
    if stack.kind == "stk":
        return metamorph.stk(tiff)
    if stack.kind == "mmstack":
        settings = tiff.micromanager_metadata
        is_alone = not tiff.series[0].is_multifile  # then positions count from this file's first
        number = stack.number + (int(settings["IndexMap"][:, 3].min()) if is_alone else 0)
        facts = ome.read(images[number]) if number < len(images) else Facts()
        instruments.add_micro_manager(facts, settings["Summary"])
        return facts
    if stack.kind == "ome" and stack.number < len(images):
        return ome.read(images[stack.number])
    return from_resolution(stack.page)


def _is_guessed_colour(page: Any) -> bool:
    """tifffile stores any three or four planes as RGB or RGBA, unless it is told what their axes are."""
    if page.is_shaped:
        return not page.shaped_description.startswith("{") or "axes" not in json.loads(page.shaped_description)
    return page.software == "tifffile.py" and not page.description


def _with_samples(stack: Stack, arrays: list[Any], facts: Facts) -> tuple[list[Any], str]:
    """The arrays and their axes, with colour last, and planes that are no colour as channels."""
    page = stack.page
    axes = known_axes(stack.axes.upper())
    if "X" not in axes:
        axes = guess_axes(stack.shape)
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and stack.kind not in _MEASUREMENTS and "S" not in axes:
        return _through_palette(arrays, axes, page.colormap)
    if "S" not in axes or axes[-1] == "S":
        return arrays, axes
    is_colour = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.SEPARATED)
    if page.photometric == tifffile.PHOTOMETRIC.RGB and _is_guessed_colour(page):
        facts.colours = ["#ff0000", "#00ff00", "#0000ff"] if page.samplesperpixel == 3 else []
        return arrays, known_axes(axes.replace("S", "C"))
    if is_colour:
        order = sorted(range(len(axes)), key=lambda i: axes[i] == "S")
        return [View(array, order) for array in arrays], "".join(axes[i] for i in order)
    return arrays, axes if any(page.extrasamples) else known_axes(axes.replace("S", "C"))


def _record(stack: Stack, arrays: list[Any], facts: Facts) -> Record:
    page = stack.page
    extra = {
        **facts.extra,
        "tiff": _FLAVOURS.get(stack.kind, "plain"),
        "compressed": page.compression != tifffile.COMPRESSION.NONE,
    }
    if facts.scaling != (1, 0):
        slope, intercept = facts.scaling
        dtype = true_dtype(page.dtype, [facts.scaling])
        arrays = [Combined(partial(rescale, slope=slope, intercept=intercept), [array], dtype) for array in arrays]
        extra["rescaled"] = True
    if page.photometric == tifffile.PHOTOMETRIC.SEPARATED:
        extra["cmyk"] = True
    if profile := page.tags.valueof("InterColorProfile"):
        extra["icc"] = profile
    arrays, axes = _with_samples(stack, arrays, facts)
    lengths = dict(zip(axes, arrays[0].shape, strict=True))
    spacing, units, origin = zip(*(facts.geometry.get(a, (None, None, None)) for a in axes), strict=True)
    white_is_zero = page.tags.valueof("PhotometricInterpretation") == tifffile.PHOTOMETRIC.MINISWHITE
    return Record(
        arrays[0],
        axes=axes,
        spacing=spacing,
        units=units,
        origin=origin,
        channel_names=facts.names if len(facts.names) == lengths.get("C", 1) else (),
        name=facts.name,
        alpha="S" in axes and bool(page.extrasamples) and page.extrasamples[-1] in _ALPHA,
        levels=arrays[1:],
        extra=extra,
        channel_colours=facts.colours,
        display_ranges=facts.ranges,
        wavelengths=facts.wavelengths,
        times=[time - facts.times[0] for time in facts.times[: lengths.get("T", 0)]],
        inverted=facts.inverted or white_is_zero,
    )


def _through_palette(arrays: list[Any], axes: str, colormap: Any) -> tuple[list[Any], str]:
    table = np.asarray(colormap).T
    if table.max() < 256:
        table = table.astype(np.uint8)
    elif not (table % 257).any() or not (table % 256).any():  # 8-bit colours, scaled to TIFF's 16 bits
        table = (table >> 8).astype(np.uint8)
    if (table == table[:, :1]).all():
        return [Combined(partial(np.take, table[:, 0]), [a], table.dtype) for a in arrays], axes
    return [Combined(partial(np.take, table, axis=0), [a], table.dtype, (3,)) for a in arrays], axes + "S"
