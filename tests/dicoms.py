"""Small DICOM files, made with pydicom."""

import numpy as np
import pytest

pydicom = pytest.importorskip("pydicom")

AXIAL = [1, 0, 0, 0, 1, 0]
# With these, dciodvfy finds no error in a CT image.
CT = {
    "SOPClassUID": pydicom.uid.CTImageStorage,
    "Modality": "CT",
    "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
    "StudyInstanceUID": "1.2.826.1",
    "FrameOfReferenceUID": "1.2.826.2",
    "PatientName": "Doe^Jo",
    "SeriesNumber": 3,
    "SeriesDescription": "Head",
    "RescaleSlope": 1,
    "RescaleIntercept": -1024,
    "BitsStored": 12,
    "HighBit": 11,
    **dict.fromkeys(("PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime", "StudyID", "KVP")),
    **dict.fromkeys(("ReferringPhysicianName", "AccessionNumber", "Manufacturer", "PositionReferenceIndicator")),
    **dict.fromkeys(("SliceThickness", "AcquisitionNumber", "PatientPosition", "Laterality")),
}


def item(**fields):
    data = pydicom.Dataset()
    data.update(fields)
    return data


def write(path, pixels, private=(), implicit=False, **fields):
    data = item(SOPClassUID=pydicom.uid.MRImageStorage, SeriesInstanceUID="1.2.826.3", PixelSpacing=[0.5, 0.25])
    data.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    data.update(fields)
    for element in private:
        data.add_new(*element)
    if implicit:
        data.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    path.parent.mkdir(exist_ok=True)
    data.save_as(path, enforce_file_format=True)
    return path


def series(folder, volume, step=2.5, prefix="", **fields):
    for z, plane in enumerate(volume):
        place = {"ImageOrientationPatient": AXIAL, "ImagePositionPatient": [1, 2, round(10.006 + step * z, 6)]}
        write(folder / f"{prefix}{z}.dcm", plane, **{"InstanceNumber": z + 1, **place, **fields})
    return folder


def enhanced(path, frames, **fields):
    """A frame for each (time point, slice, component), filled with 10 t + z."""
    groups = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 2 * z])],
            PlaneOrientationSequence=[item(ImageOrientationPatient=AXIAL)],
            FrameContentSequence=[item(TemporalPositionIndex=t + 1, FrameAcquisitionDateTime=f"2020010112000{2 * t}")],
            MRImageFrameTypeSequence=[item(FrameType=["ORIGINAL", "PRIMARY", "T1"], ComplexImageComponent=component)],
        )
        for t, z, component in frames
    ]
    pixels = np.stack([np.full((8, 8), 10 * t + z, "u2") for t, z, _ in frames])
    return write(path, pixels, PerFrameFunctionalGroupsSequence=groups, **fields)


def files_in(folder):
    return [pydicom.dcmread(path) for path in sorted(folder.iterdir())]
