"""NIfTI-1 and NIfTI-2, through nibabel. Arrays keep the file's order, x first."""

import gzip
import math
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import BLOCK_BYTES, Combined, LazyArray, Order, Raw, View, stream
from ..errors import FileError, require
from ..inflating import Gzipped
from ..layout import KEY, apply_note, fit_or_refuse, make_note, rearranged, with_time_step
from ..record import Record
from ..rescale import rescale, true_dtype
from ..suffixes import suffix_of
from ..units import canonical, convert, for_axis
from .nifti_affine import SAME_SIZE, tilt, upright, with_step

_MARK = f"{KEY} ".encode()
_MODALITY = "SCAN"  # the format is for scanners, but has no field that says which kind
_LABEL_INTENTS = (1002, 1003)  # indices into a set of labels, and into NeuroNames
_COMMENT = 6  # the extension code for plain text
_LONGEST_NIFTI1_AXIS = 32767  # its lengths are int16
_SPACE_UNITS = {"meter": "meter", "millimeter": "mm", "micrometer": "micron"}
_TIME_UNITS = {"second": "sec", "millisecond": "msec", "microsecond": "usec"}


def read(path: Path) -> list[Record]:
    image = require("nibabel", path).load(path, mmap=False)
    header, proxy = image.header, image.dataobj
    if not hasattr(header, "get_sform"):
        raise FileError(f"{path}: holds CIFTI surface data, not an image")
    ndim = len(proxy.shape)
    axes = (_space_letters(header, ndim) + "TCQQ")[:ndim]
    array = _array(path, proxy)
    scaling = (float(proxy.slope), float(proxy.inter))
    rescaled = scaling != (1, 0) and not proxy.dtype.names
    if rescaled:
        function = partial(rescale, slope=scaling[0], intercept=scaling[1])
        array = Combined(function, [array], true_dtype(array.dtype, [scaling]))
    space, time = map(canonical, _unit_names(header))
    affine = None
    origin: list[float | None] = [None] * array.ndim
    if header["sform_code"] or header["qform_code"]:
        affine = image.affine[:, [*map(_space_letters(header, ndim).index, "XYZ"), 3]]
        origin[: min(ndim, 3)] = image.affine[: min(ndim, 3), 3]
    spacing: list[float | None] = [None] * array.ndim
    units: list[str | None] = [None] * array.ndim
    for axis, (zoom, unit) in enumerate(zip(header.get_zooms(), (space, space, space, time), strict=False)):
        spacing[axis] = float(str(zoom))  # through text, so that float32's 0.1 becomes float64's
        units[axis] = unit
    record = Record(
        array,
        axes=axes + "S" if proxy.dtype.names else axes,
        spacing=spacing,
        units=units,
        origin=origin,
        alpha=len(proxy.dtype.names or ()) == 4,
        affine=affine,
        extra={"nifti": header, "rescaled": rescaled},
        modality=_MODALITY,
        labels=int(header["intent_code"]) in _LABEL_INTENTS,
    )
    note = next(filter(None, map(_note, header.extensions)), None)
    restored = apply_note(record, note)
    if affine is not None:  # the note may have brought back a unit that NIfTI lacks
        affine[:3] *= convert(1, space, _length_unit(restored))
    return [replace(restored, affine=affine)]


def _length_unit(record: Record) -> str | None:
    """The unit of a record's affine: that of the first of X, Y and Z to have one."""
    units = dict(zip(record.axes, record.units, strict=True))
    return next(filter(None, (for_axis(units.get(a), a) for a in "XYZ")), None)


def _note(extension: Any) -> bytes | None:
    content = extension.get_content() if extension.get_code() == _COMMENT else b""
    return content.removeprefix(_MARK).rstrip(b"\0") if content.startswith(_MARK) else None


def _unit_names(header: Any) -> tuple[str, str]:
    try:
        return header.get_xyzt_units()
    except KeyError:  # a code outside the standard
        return "unknown", "unknown"


def _space_letters(header: Any, ndim: int) -> str:
    """Z is the axis along which slices were acquired: the third, unless the header says otherwise."""
    return {0: "ZXY", 1: "XZY"}.get(header.get_dim_info()[2], "XYZ") if ndim > 2 else "XYZ"


def _array(path: Path, proxy: Any) -> Any:
    """The stored values, with the samples of an RGB file on a last axis."""
    colour = proxy.dtype.names
    shape = tuple(map(int, (len(colour), *proxy.shape) if colour else proxy.shape))
    dtype = np.dtype("u1") if colour else proxy.dtype
    order = [*range(1, len(shape)), 0] if colour else list(range(len(shape)))
    stored: LazyArray
    if suffix_of(path) == ".nii":
        stored = Raw(path, shape[::-1], dtype, proxy.offset)
    else:
        stored = Gzipped(path, shape[::-1], dtype, proxy.offset)
        _check_gzip(path, int(proxy.offset) + stored.nbytes)
    return View(stored, [len(shape) - 1 - i for i in order])


def _check_gzip(path: Path, needed: int) -> None:
    with path.open("rb") as file:
        file.seek(-4, 2)
        if int.from_bytes(file.read(), "little") == needed % 2**32:  # a gzip stream ends with its length
            return
    with gzip.open(path) as unpacked:  # truncated, or merely written in several members
        length = sum(map(len, iter(partial(unpacked.read, BLOCK_BYTES), b"")))
    if length < needed:
        raise FileError(f"{path}: truncated: its header claims {needed:,} bytes, but it unpacks to {length:,}")


def check(path: Path, record: Record) -> None:
    require("nibabel", path)
    _plan(path, record)


def _is_rgb(record: Record) -> bool:
    return record.dtype == np.uint8 and record.length("S") - record.alpha == 3


def _plan(path: Path, record: Record) -> tuple[Order, str]:
    """The order and letters of the file's axes, fastest first, but with RGB samples last."""
    source = record.extra.get("nifti")
    space = _space_letters(source, len(source.get_data_shape())) if source is not None else "XYZ"
    unnamed = [i for i, a in enumerate(record.axes) if a == "Q"]
    if record.axes == (space + "TCQQ")[: len(record.axes)] and unnamed:
        return range(len(record.axes)), record.axes
    colour = "S" if _is_rgb(record) else ""
    order = fit_or_refuse(path, record, space + "TC" + colour, "ZTC")
    ndim = max([2, *(n for n, axis in enumerate(order[:5], 1) if axis is not None)])
    return order[:ndim] + order[5:], (space + "TC")[:ndim] + colour


def save(path: Path, record: Record) -> None:
    nibabel = require("nibabel", path)
    record = with_time_step(record)
    order, axes = _plan(path, record)
    stored = rearranged(record, order, axes)
    ndim = len(axes.removesuffix("S"))
    source = record.extra.get("nifti")
    wide = max(stored.shape) > _LONGEST_NIFTI1_AXIS or isinstance(source, nibabel.Nifti2Header)
    kind = nibabel.Nifti2Header if wide else nibabel.Nifti1Header
    header = kind() if source is None else kind.from_header(source, check=False)
    header["sizeof_hdr"], header["magic"], header["vox_offset"] = kind.sizeof_hdr, kind.single_magic, 0
    dtype = np.dtype({"bool": "u1", "float16": "f4"}.get(record.dtype.name, record.dtype.name))
    header.set_data_dtype(np.dtype([(c, "u1") for c in "RGBA"[: record.length("S")]]) if "S" in axes else dtype)
    header.set_data_shape(stored.shape[:ndim])
    header.set_slope_inter(1, 0)  # the values are in true units already
    _set_geometry(header, stored, ndim)
    header.extensions[:] = [extension for extension in header.extensions if not _note(extension)]
    header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT, _MARK + make_note(record, order, axes).encode()))
    slowest_first = View(stored.array, [*range(ndim)[::-1], *range(ndim, len(axes))])
    with gzip.open(path, "wb", compresslevel=1) if suffix_of(path) == ".nii.gz" else path.open("wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for _, block in stream(slowest_first, dtype.newbyteorder(header.endianness)):
            file.write(block.tobytes())


def _space_unit(given: str | None) -> str | None:
    """The unit in which lengths are written: NIfTI has only metres, millimetres and micrometres."""
    if given is None or given in _SPACE_UNITS:
        return given
    return "micrometer" if convert(1, given, "mm") < 1 else "millimeter"


def _set_geometry(header: Any, stored: Record, ndim: int) -> None:
    """Sizes, units and the affine. A source's qform and sform stay as they were unless the record differs."""
    given = _length_unit(stored)
    space = _space_unit(given)
    time = for_axis(stored.units[3], "T") if ndim > 3 else None
    if time is not None and (time not in _TIME_UNITS or "dicom" in stored.extra):
        time = "second"  # which fMRI programs take for granted
    targets = [space, space, space, time, None, None, None]
    zooms = [
        convert(s, u, t) if s else 1.0 for s, u, t in zip(stored.spacing[:ndim], stored.units, targets, strict=False)
    ]
    old_zooms = [convert(float(zoom), canonical(_unit_names(header)[0]), space) for zoom in header["pixdim"][1:4]]
    header.set_xyzt_units(_SPACE_UNITS.get(space or ""), _TIME_UNITS.get(time or "", _unit_names(header)[1]))
    if stored.affine is not None:
        affine = np.array(stored.affine, float)[:, [*map("XYZ".index, _space_letters(header, ndim)), 3]]
        affine[:3] *= convert(1, given, space)
        for i in range(min(ndim, 3)):
            is_as_found = "nifti" in stored.extra and math.isclose(zooms[i], old_zooms[i], rel_tol=SAME_SIZE)
            if stored.spacing[i] and not is_as_found:
                affine = with_step(affine, i, zooms[i])
    else:
        affine = np.diag([*[*zooms, 1.0][:3], 1.0])
        for i in range(min(ndim, 3)):
            affine[i, 3] = convert(stored.origin[i] or 0.0, stored.units[i], space)
    was_placed = header["sform_code"] or header["qform_code"]
    if was_placed:
        needs_affine = not np.allclose(header.get_best_affine(), affine, rtol=1e-6, atol=1e-9)  # float32's precision
    else:  # a NIfTI that had no place in space is not given one
        needs_affine = stored.affine is not None or "nifti" not in stored.extra
    if needs_affine:
        header.set_sform(affine, int(header["sform_code"]) or "aligned")
        _set_qform(header, affine, _space_letters(header, ndim).index("Z"))
    header.set_zooms(zooms)


def _set_qform(header: Any, affine: Any, slice_axis: int) -> None:
    """A qform cannot be sheared. ITK refuses a sheared sform unless there is a qform to fall back on."""
    degrees = tilt(affine, slice_axis)
    if degrees:
        warnings.warn(
            f"The slices are sheared by {degrees:.1f} degrees, as by a tilted gantry. The NIfTI's sform holds that, "
            "but programs that use its qform, as ITK does, stack them straight. Write DICOM to keep their places.",
            stacklevel=1,
        )
        header.set_qform(upright(affine, slice_axis), "scanner")
    else:
        header.set_qform(affine, int(header["sform_code"]) if header["qform_code"] else "unknown")
