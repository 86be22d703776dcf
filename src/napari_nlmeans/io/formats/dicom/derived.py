"""The header of a derived image: its source's, under a new identity and with references back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import UID, EnhancedMRImageStorage, ExplicitVRLittleEndian, SecondaryCaptureImageStorage, generate_uid

from ...layout import KEY
from .frames import NOTE_GROUP, Attributes
from .reader import NOTE_ELEMENT, PLANES_ELEMENT

_IMPLEMENTATION_UID = UID("2.25.196403271530617390517254028846135772013")
_SERIES_NUMBER_STEP = 1000
_LONGEST_DESCRIPTION = 64
_ALWAYS_PRIMARY = ("PT", "NM")  # as are enhanced images: the standard allows them no SECONDARY
_PER_FRAME = "PerFrameFunctionalGroupsSequence"
_NO_LONGER_TRUE = (
    *("SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries", "LargestPixelValueInSeries"),
    *(
        "IconImageSequence",
        "ExtendedOffsetTable",
        "ExtendedOffsetTableLengths",
        "EncapsulatedPixelDataValueTotalLength",
    ),
    *("DigitalSignaturesSequence", "MACParametersSequence", "DataSetTrailingPadding", "InstanceCreatorUID"),
    *("ConcatenationUID", "ConcatenationFrameOffsetNumber", "InConcatenationNumber", "InConcatenationTotalNumber"),
    *("SOPInstanceUIDOfConcatenationSource", "SourceImageSequence", "DerivationCodeSequence"),
)
# A derived enhanced MR image need not describe the pulse sequence, and dciodvfy counts it an error if it does.
_ORIGINAL_ONLY = (
    *("PulseSequenceName", "MRAcquisitionType", "EchoPulseSequence", "MultipleSpinEcho", "MultiPlanarExcitation"),
    *("PhaseContrast", "TimeOfFlightContrast", "SteadyStatePulseSequence", "EchoPlanarPulseSequence"),
    *("SaturationRecovery", "SpectrallySelectedSuppression", "OversamplingPhase", "GeometryOfKSpaceTraversal"),
    *("RectilinearPhaseEncodeReordering", "SegmentedKSpaceTraversal", "CoverageOfKSpace"),
    *("NumberOfKSpaceTrajectories", "BulkMotionCompensationTechnique"),
)
_SOURCE_PURPOSE = ("121322", "Source image for image processing operation")
_SMOOTHING = ("113087", "Smoothing")


@dataclass(frozen=True)
class Series:
    """What the files of one result share."""

    word: str  # for what was done, in its descriptions
    note: str
    planes: int
    uid: str = field(default_factory=lambda: generate_uid(None))
    made: datetime = field(default_factory=datetime.now)


def derived_header(source: Any, frame_indices: Sequence[int], series: Series) -> Any:
    """The header for these frames of a source file, which is used up. The description of the pixels is left alone."""
    data = Dataset()
    for element in source:
        if element.keyword not in _NO_LONGER_TRUE and element.tag.group > 2:
            data.add(element)
    if not data.get("SOPClassUID"):
        data.SOPClassUID = source.file_meta.get("MediaStorageSOPClassUID") or SecondaryCaptureImageStorage
    if data.SOPClassUID == EnhancedMRImageStorage:
        for keyword in _ORIGINAL_ONLY:
            data.pop(keyword, None)
    if data.get(_PER_FRAME):
        _refer_frame_by_frame(data, frame_indices)
    else:
        data.SourceImageSequence = [_source_image(data)]
        data.DerivationDescription = f"{series.word.capitalize()} with {KEY}"
    _mark_as_derived(data)
    _rename(data, series)
    block = data.private_block(NOTE_GROUP, KEY, create=True)
    block.add_new(NOTE_ELEMENT, "UT", series.note)
    block.add_new(PLANES_ELEMENT, "LO", str(series.planes))
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    data.file_meta.ImplementationClassUID = _IMPLEMENTATION_UID
    data.file_meta.ImplementationVersionName = "NAPARI_NLMEANS"
    return data


def _item(**attributes: Any) -> Dataset:
    item = Dataset()
    for keyword, value in attributes.items():
        setattr(item, keyword, value)
    return item


def _code(value: str, meaning: str) -> Dataset:
    return _item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


def _instance(data: Any) -> Dataset:
    return _item(ReferencedSOPClassUID=data.SOPClassUID, ReferencedSOPInstanceUID=data.get("SOPInstanceUID"))


def _source_image(data: Any) -> Dataset:
    reference = _instance(data)
    reference.PurposeOfReferenceCodeSequence = [_code(*_SOURCE_PURPOSE)]
    reference.SpatialLocationsPreserved = "YES"
    return reference


def _refer_frame_by_frame(data: Any, frame_indices: Sequence[int]) -> None:
    """Keep the functional groups of an enhanced file's chosen frames, each with a reference to its source."""
    groups = [data[_PER_FRAME][index] for index in frame_indices]
    for shared in data.get("SharedFunctionalGroupsSequence") or ():
        shared.pop("DerivationImageSequence", None)
    for index, group in zip(frame_indices, groups, strict=True):
        reference = _source_image(data)
        reference.ReferencedFrameNumber = index + 1
        derivation = _item(DerivationCodeSequence=[_code(*_SMOOTHING)], SourceImageSequence=[reference])
        group.DerivationImageSequence = [derivation]
    data.PerFrameFunctionalGroupsSequence = groups
    data.NumberOfFrames = len(groups)
    in_series = _item(SeriesInstanceUID=data.get("SeriesInstanceUID"), ReferencedSOPSequence=[_instance(data)])
    in_study = _item(StudyInstanceUID=data.get("StudyInstanceUID"), ReferencedSeriesSequence=[in_series])
    data.SourceImageEvidenceSequence = [in_study]


def _mark_as_derived(data: Any) -> None:
    image_type = Attributes(data, 0).values("ImageType")
    is_enhanced = "Enhanced" in data.SOPClassUID.name or _PER_FRAME in data
    stays_primary = is_enhanced or data.get("Modality") in _ALWAYS_PRIMARY
    data.ImageType = ["DERIVED", "PRIMARY" if stays_primary else "SECONDARY", *image_type[2:]]
    for groups in (*(data.get("SharedFunctionalGroupsSequence") or ()), *(data.get(_PER_FRAME) or ())):
        for group in groups:
            if group.VR == "SQ" and group.value and group.value[0].get("FrameType"):
                group.value[0].FrameType = ["DERIVED", *group.value[0].FrameType[1:]]


def _rename(data: Any, series: Series) -> None:
    data.SOPInstanceUID = generate_uid(None)
    data.SeriesInstanceUID = series.uid
    number = int(Attributes(data, 0).hint("SeriesNumber") or 0)
    data.SeriesNumber = (number + _SERIES_NUMBER_STEP) % 2**31
    old = str(data.get("SeriesDescription") or "")[: _LONGEST_DESCRIPTION - len(series.word) - 1]
    data.SeriesDescription = f"{old} {series.word}".strip()
    # The series' date and time stay: PET's decay correction counts from them.
    data.InstanceCreationDate = series.made.strftime("%Y%m%d")
    data.InstanceCreationTime = series.made.strftime("%H%M%S")
