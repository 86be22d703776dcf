"""Small CZI, ND2, LIF and Imaris files, written byte by byte."""

import struct

import numpy as np

_CZI_TYPES = {("uint8", 2): 0, ("uint16", 2): 1, ("uint8", 3): 3}


def _segment(name, body):
    body += bytes(-len(body) % 32)
    return struct.pack("<16sqq", name, len(body), len(body)) + body


def _packed(plane, compression):
    pixels = (plane[..., ::-1] if plane.ndim == 3 else plane).tobytes()
    if not compression:
        return pixels
    import imagecodecs

    if compression == 4:
        return imagecodecs.jpegxr_encode(plane, level=1.0)
    if compression == 6:
        return b"\x03\x01\x01" + imagecodecs.zstd_encode(pixels[::2] + pixels[1::2])
    return {2: imagecodecs.lzw_encode, 5: imagecodecs.zstd_encode}[compression](pixels)


def write_czi(path, blocks, metadata="", compression=0):
    """Each block is a plane and its coordinates. "xml" is its own metadata, and "shrunk" its pyramid factor."""
    body, entries = b"", []
    start = 32 + 512
    for plane, where in blocks:
        where = {"X": 0, "Y": 0, **where}
        xml, shrunk = where.pop("xml", "").encode(), where.pop("shrunk", 1)
        kind = _CZI_TYPES[plane.dtype.name, plane.ndim]
        entry = struct.pack("<2siqii6xi", b"DV", kind, start + len(body), 0, compression, len(where))
        for letter, at in where.items():
            stored = {"Y": plane.shape[0], "X": plane.shape[1]}.get(letter, 1)
            entry += struct.pack("<4siifi", letter.encode(), at, stored * (shrunk if letter in "YX" else 1), 0, stored)
        pixels = _packed(plane, compression)
        header = struct.pack("<iiq", len(xml), 0, len(pixels)) + entry
        body += _segment(b"ZISRAWSUBBLOCK", header.ljust(256, b"\0") + xml + pixels)
        entries.append(entry)
    xml = f"<ImageDocument><Metadata>{metadata}</Metadata></ImageDocument>".encode()
    metadata_at = start + len(body)
    body += _segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    directory_at = start + len(body)
    body += _segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    header = struct.pack("<i44xiqqiq", 1, 0, directory_at, metadata_at, 0, 0)
    path.write_bytes(_segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body)
    return path


def _variant(fields):
    kinds = {int: "lx_uint32", float: "double", str: "CLxStringW", bool: "bool"}
    return "".join(
        f'<{key} runtype="CLxListVariant">{_variant(value)}</{key}>'
        if isinstance(value, dict)
        else f'<{key} runtype="{kinds[type(value)]}" value="{value}"/>'
        for key, value in fields.items()
    )


def write_nd2(path, frame, tables=None):
    """One frame as it is stored: rows, columns and components. Three of those are one colour channel."""
    height, width, count = frame.shape
    bits, per_channel = 8 * frame.itemsize, 3 if count == 3 else 1
    attributes = {"uiWidth": width, "uiWidthBytes": frame.strides[0], "uiHeight": height, "uiComp": count}
    attributes |= {"uiBpcInMemory": bits, "uiBpcSignificant": bits, "uiSequenceCount": 1}
    plane = {"uiCompCount": per_channel, "uiColor": 255, "sDescription": "dye", "uiModalityMask": 1}
    plane |= {"pFluorescentProbe": {"m_sName": "dye"}, "dPinholeDiameter": 1.0}
    planes = {f"a{i}": plane for i in range(count // per_channel)}
    picture = {"sPicturePlanes": {"uiCount": len(planes), "uiCompCount": count, "sPlaneNew": planes}}
    picture |= {"dXPos": 0.0, "dYPos": 0.0, "dZPos": 0.0, "dTimeMSec": 0.0, "dTimeAbsolute": 2.46e6}
    picture |= {"bCalibrated": False, "dCalibration": 1.0, "dAspect": 1.0}
    documents = {"ImageAttributes!": attributes, "ImageMetadataSeq|0!": picture}
    if tables:
        documents["CustomDataVar|LUTDataV1_0!"] = {"m_sLutParam": {"sCompLutParam": tables}}
    chunks = {
        name: f"<variant>{_variant({'no_name': fields})}</variant>".encode() for name, fields in documents.items()
    }

    def chunk(name, data):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name.encode() + data

    content, table = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver2.1".ljust(64, b"\0")), b""
    chunks["CustomData|AcqTimesCache!"] = struct.pack("<d", 0)
    for name, data in {**chunks, "ImageDataSeq|0!": bytes(8) + frame.tobytes()}.items():
        table += name.encode() + struct.pack("<QQ", len(content), len(data))
        content += chunk(name.ljust(4072, "\0"), data)  # pixels begin 4096 bytes into their chunk
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", table))
    return path


def write_lif(path, stored, dimensions, channels, more=""):
    """`dimensions` are (DimID, length, stride in bytes), and `channels` are (tag, colour table, offset in bytes)."""
    described = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{8 * stored.itemsize}" Min="0" Max="255" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="{table}" IsLUTInverted="0" BytesInc="{offset}" BitInc="0"/>'
        for tag, table, offset in channels
    )
    axes = "".join(
        f'<DimensionDescription DimID="{kind}" NumberOfElements="{length}" Origin="0" Length="{(length - 1) * 5e-7}" '
        f'Unit="m" BitInc="0" BytesInc="{stride}"/>'
        for kind, length, stride in dimensions
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children><Element Name="cells"><Data><Image>'
        f"<ImageDescription><Channels>{described}</Channels><Dimensions>{axes}</Dimensions></ImageDescription>{more}"
        f'</Image></Data><Memory Size="{stored.nbytes}" MemoryBlockID="M1"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 18, 0x2A, stored.nbytes, 0x2A, 2) + "M1".encode("utf-16-le")
    path.write_bytes(head + block + stored.tobytes())
    return path


def write_imaris(path, tczyx):
    import h5py

    def note(group, **values):
        for key, value in values.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")

    with h5py.File(path, "w") as file:
        for level, array in enumerate((tczyx, tczyx[..., ::2, ::2])):
            for t, c in np.ndindex(array.shape[:2]):
                group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
                padded = np.pad(array[t, c], [(0, -n % 8) for n in array.shape[2:]])
                group.create_dataset("Data", data=padded, chunks=(8, 8, 8), compression="gzip")
                note(group, **{f"ImageSize{a}": n for a, n in zip("ZYX", array.shape[2:], strict=True)})
        z, y, x = tczyx.shape[2:]
        image = file.create_group("DataSetInfo/Image")
        note(image, Unit="um", ExtMin0=10, ExtMin1=20, ExtMin2=30, ExtMax0=10 + x / 4, ExtMax1=20 + y / 4)
        note(image, ExtMax2=30 + 2 * z)
        channel = file.create_group("DataSetInfo/Channel 0")
        note(channel, Name="DAPI", Color="0.000 0.200 1.000", ColorRange="5.0 90.0", LSMEmissionWavelength="461 nm")
        times = {f"TimePoint{t + 1}": f"2024-05-01 10:00:{1.5 * t:06.3f}" for t in range(len(tczyx))}
        note(file.create_group("DataSetInfo/TimeInfo"), **times)
    return path
