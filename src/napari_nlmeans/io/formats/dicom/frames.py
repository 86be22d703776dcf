"""What a DICOM file's header says about each of its planes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FileError, require
from ...layout import KEY
from . import mosaic, mr
from .pixels import IMAGE_GROUP, PIXEL_KEYWORDS, PixelFile, Scaling, is_palette, pixel_file

NOTE_GROUP = 0x0075  # holds our private block
_SAME_DIRECTION = 2  # decimals of a direction cosine: about half a degree
_CENTIMETRES = 3  # the code for them in an ultrasound region's Physical Units
_OTHER_IMAGES = ("Segmentation", "Parametric Map", "RT Dose", "Enhanced US Volume")  # by their classes' names
_SHORTEST_VOLUME_TR = 100  # milliseconds; a shorter repetition time is that of a line, not of a volume


@dataclass(frozen=True)
class Frame:
    file: PixelFile
    index: int
    tile: mosaic.Tile | None
    series: tuple[Any, ...]  # frames that agree in this can be stacked
    kind: tuple[str, ...]  # such as magnitude or phase
    name: str
    modality: str
    moment: tuple[Any, ...]  # orders the frames that share a position
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    bits: int
    scaling: Scaling
    position: tuple[float, ...]
    orientation: tuple[float, ...]
    pixel: tuple[float, ...]
    gap: float | None
    interval: float | None  # milliseconds, as are the next two
    repetition: float | None
    echo: float | None
    clocks: tuple[float | None, ...]  # seconds: the time of day, and the time since a trigger or the first frame
    window: tuple[float, float] | None
    inverted: bool
    has_note: bool
    is_echo_planar: bool
    b_value: float | None
    protocol: tuple[str, ...]  # what the series of one acquisition share


class Attributes:
    """The attributes of one frame. Enhanced files keep them in functional groups, the frame's own or shared ones."""

    def __init__(self, data: Any, index: int) -> None:
        self._data = data
        own = data.get("PerFrameFunctionalGroupsSequence") or ()
        shared = data.get("SharedFunctionalGroupsSequence") or ()
        self._groups = [items[at] for items, at in ((own, index), (shared, 0)) if at < len(items)]

    def values(self, key: str, group: str = "") -> list[Any]:
        places = [groups[group][0] for groups in self._groups if group and groups.get(group)]
        for place in (*places, self._data):
            value = place.get(key)
            if value is not None and value != "":
                return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]
        return []

    def numbers(self, key: str, group: str = "") -> tuple[float, ...]:
        return tuple(map(float, self.values(key, group)))

    def hint(self, key: str, group: str = "") -> float | None:
        """A number that the image can do without, so that a mangled one counts as none."""
        try:
            return next(filter(np.isfinite, self.numbers(key, group)), None)
        except (ValueError, TypeError):
            return None


def frames_of(path: Path) -> list[Frame]:
    """The planes of a file; none for a report or an index."""
    pydicom = require("pydicom", path)
    data = pydicom.dcmread(path, defer_size=1024, force=True)
    keyword = next((keyword for keyword in PIXEL_KEYWORDS if keyword in data), None)
    if keyword is None:
        if _is_side_file(data):
            return []
        raise FileError(f"{path}: truncated or not a DICOM image: it has no pixel data")
    file = pixel_file(path, data, keyword)
    dtype, bits = file.stored, int(data.get("BitsStored") or 0)
    samples = int(data.get("SamplesPerPixel") or 1)
    if is_palette(data):
        one_colour = pydicom.pixels.apply_color_lut(np.zeros((1, 1), dtype), data)
        samples, dtype, bits = 3, one_colour.dtype, 0
    elif data.get("ModalityLUTSequence"):
        dtype, bits = np.dtype("u2"), 0
    shape = (int(data.Rows), int(data.Columns), *([samples] if samples > 1 else []))
    frames = [_frame(file, data, index, shape, dtype, bits) for index in range(file.count)]
    if file.count == 1:
        return _unpacked(frames[0], data)
    frames = _with_vectors(frames, data)
    company = _company(frames, data)
    return [replace(frame, series=(*frame.series, company)) for frame in frames]


def _is_side_file(data: Any) -> bool:
    """Whether a file without pixels never had any: a report, a spectrum, raw data, or a maker's own kind."""
    kind = data.file_meta.get("MediaStorageSOPClassUID") or data.get("SOPClassUID")
    if not kind or not len(data):
        return False
    if "Rows" in data:
        return "Image Storage" not in kind.name and not kind.name.startswith(_OTHER_IMAGES)
    return "Image Storage" not in kind.name or max(data.keys()).group > IMAGE_GROUP  # not cut off before its size


def _frame(file: PixelFile, data: Any, index: int, shape: tuple[int, ...], dtype: Any, bits: int) -> Frame:
    own = Attributes(data, index)
    orientation = own.numbers("ImageOrientationPatient", "PlaneOrientationSequence")
    measures, transformation = "PixelMeasuresSequence", "PixelValueTransformationSequence"
    slope = own.numbers("RescaleSlope", transformation) or own.numbers("DoseGridScaling") or (1.0,)
    intercept = own.numbers("RescaleIntercept", transformation) or (0.0,)
    return Frame(
        file=file,
        index=index,
        tile=None,
        series=(data.get("SeriesInstanceUID"), shape, dtype, *np.round(orientation, _SAME_DIRECTION)),
        kind=_kind(own, data),
        name=" ".join(str(data.get(key)) for key in ("SeriesNumber", "SeriesDescription") if data.get(key)),
        modality=str(data.get("Modality") or "").strip().upper(),
        moment=_moment(own, index),
        shape=shape,
        dtype=dtype,
        bits=bits,
        scaling=(slope[0] or 1.0, intercept[0]),
        position=own.numbers("ImagePositionPatient", "PlanePositionSequence"),
        orientation=orientation,
        pixel=own.numbers("PixelSpacing", measures) or own.numbers("ImagerPixelSpacing") or _ultrasound(data),
        gap=own.hint("SpacingBetweenSlices", measures) or own.hint("SliceThickness", measures),
        interval=own.hint("FrameTime"),
        repetition=_volume_repetition(own, data),
        echo=own.hint("EffectiveEchoTime", "MREchoSequence") or own.hint("EchoTime") or own.hint("EchoNumbers"),
        clocks=(_time_of_day(own), _since_trigger(own)),
        window=_window(own),
        inverted=data.PhotometricInterpretation == "MONOCHROME1",
        has_note=KEY in data.private_creators(NOTE_GROUP),
        is_echo_planar=mr.is_echo_planar(data),
        b_value=own.hint("DiffusionBValue", "MRDiffusionSequence") or mr.private_b_value(data),
        protocol=tuple(str(data.get(key)) for key in ("StudyInstanceUID", "FrameOfReferenceUID", "ProtocolName")),
    )


def _moment(own: Attributes, index: int) -> tuple[Any, ...]:
    """Counters, slowest first."""
    time_point = own.hint("TemporalPositionIndex", "FrameContentSequence") or own.hint("TemporalPositionIdentifier")
    counters = [own.hint(key) or 0.0 for key in ("EchoNumbers", "AcquisitionNumber", "InstanceNumber")]
    dimensions = own.numbers("DimensionIndexValues", "FrameContentSequence")
    return (time_point or 0.0, *counters, dimensions, own.hint("ConcatenationFrameOffsetNumber") or 0.0, index)


def _kind(own: Attributes, data: Any) -> tuple[str, ...]:
    frame_type = (
        own.values("FrameType", "MRImageFrameTypeSequence")
        or own.values("FrameType", "CTImageFrameTypeSequence")
        or own.values("ImageType")
    )
    words = [*frame_type[2:], *own.values("ComplexImageComponent", "MRImageFrameTypeSequence")]
    return tuple(map(str, [*words, *mr.private_component(data)]))


def _volume_repetition(own: Attributes, data: Any) -> float | None:
    repetition = own.hint("RepetitionTime", "MRTimingAndRelatedParametersSequence") or 0.0
    return repetition if repetition >= _SHORTEST_VOLUME_TR and data.get("MRAcquisitionType") != "3D" else None


def _time_of_day(own: Attributes) -> float | None:
    from pydicom.valuerep import DT

    stamp = own.values("FrameAcquisitionDateTime", "FrameContentSequence") or own.values("AcquisitionDateTime")
    if not stamp and own.values("AcquisitionTime"):
        stamp = (own.values("AcquisitionDate") or ["20000101"]) + own.values("AcquisitionTime")
    try:
        moment = DT("".join(map(str, stamp)))
    except ValueError:
        return None
    return (datetime.combine(moment.date(), moment.time()) - datetime(2000, 1, 1)).total_seconds() if moment else None


def _since_trigger(own: Attributes) -> float | None:
    delay = own.hint("NominalCardiacTriggerDelayTime", "CardiacSynchronizationSequence")
    delay = own.hint("TriggerTime") if delay is None else delay
    return None if delay is None else delay / 1000


def _window(own: Attributes) -> tuple[float, float] | None:
    centre, width = (own.hint(key, "FrameVOILUTSequence") for key in ("WindowCenter", "WindowWidth"))
    return (centre - width / 2, centre + width / 2) if centre is not None and width else None


def _ultrasound(data: Any) -> tuple[float, ...]:
    """The pixel size in millimetres, if all regions of a scan that are measured in centimetres agree."""
    sizes = {
        (10.0 * region.PhysicalDeltaY, 10.0 * region.PhysicalDeltaX)
        for region in data.get("SequenceOfUltrasoundRegions") or ()
        if region.get("PhysicalUnitsXDirection") == region.get("PhysicalUnitsYDirection") == _CENTIMETRES
    }
    return sizes.pop() if len(sizes) == 1 else ()


def is_placed(frame: Frame) -> bool:
    return len(frame.orientation) == 6 and len(frame.position) == 3


def normal_of(frame: Frame) -> Any:
    return np.cross(frame.orientation[:3], frame.orientation[3:])


def _with_vectors(frames: list[Frame], data: Any) -> list[Frame]:
    """Apply the lists in which older multi-frame files give each frame's depth (RT dose) or time (cine)."""
    first, shared = frames[0], Attributes(data, 0)
    depths = shared.numbers("GridFrameOffsetVector")
    if len(depths) >= len(frames) and is_placed(first):
        positions = first.position + np.outer(np.subtract(depths, depths[0]), normal_of(first))
        frames = [replace(frame, position=tuple(at)) for frame, at in zip(frames, positions, strict=False)]
    steps = shared.numbers("FrameTimeVector")
    if len(steps) == len(frames):
        times = np.cumsum(steps) / 1000
        frames = [replace(frame, clocks=(None, float(at))) for frame, at in zip(frames, times, strict=True)]
    return frames


def _company(frames: list[Frame], data: Any) -> Any:
    """What a multi-frame file shares with those it is stacked with: the other parts of a whole, or other volumes."""
    if data.get("ConcatenationUID"):
        return data.ConcatenationUID
    positions = frozenset(tuple(np.round(frame.position, 2)) for frame in frames)
    is_one_volume = len(positions) == len(frames) and "PerFrameFunctionalGroupsSequence" in data
    return positions if is_one_volume else frames[0].file.path


def _unpacked(picture: Frame, data: Any) -> list[Frame]:
    """The slices of a mosaic, or else the picture itself."""
    tiles = mosaic.tiles(picture.file.path, data)
    if not tiles:
        return [picture]
    shape = (tiles[0][0].stop, tiles[0][1].stop, *picture.shape[2:])
    positions: list[tuple[float, ...]] = [()] * len(tiles)
    clocks = [picture.clocks] * len(tiles)
    if len(headers := mosaic.slice_headers(data)) == len(tiles):
        positions = [Attributes(header, 0).numbers("ImagePositionPatient") for header in headers]
        clocks = [(_time_of_day(Attributes(header, 0)), None) for header in headers]
    elif is_placed(picture) and len(picture.pixel) == 2:
        # The stated position is the corner of a slice as large as the whole mosaic, with the first slice's centre.
        across, down = np.reshape(picture.orientation, (2, 3))
        margin = np.subtract(picture.shape[:2], shape[:2]) / 2 * picture.pixel
        corner = picture.position + down * margin[0] + across * margin[1]
        step = mosaic.slice_normal(data, normal_of(picture)) * (picture.gap or 1.0)
        positions = [tuple(corner + number * step) for number in range(len(tiles))]
    series = (*picture.series, len(tiles))
    return [
        replace(picture, tile=tile, shape=shape, position=position, clocks=clock, series=series)
        for tile, position, clock in zip(tiles, positions, clocks, strict=True)
    ]
