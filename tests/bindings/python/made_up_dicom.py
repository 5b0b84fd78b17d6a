"""Writes small DICOM files, in explicit little-endian."""

import struct
from pathlib import Path

import numpy

from support import Array

STUDY, SERIES = "1.2.826.0.1", "1.2.826.0.1.1"
CT_IMAGE = "1.2.840.10008.5.1.4.1.1.2"
AXIAL, SAGITTAL = r"1\0\0\0\1\0", r"0\1\0\0\0\-1"


def element(tag: int, vr: str, value: "str | int | bytes") -> bytes:
    if isinstance(value, int):
        value = struct.pack("<H" if vr == "US" else "<I", value)
    if isinstance(value, str):
        value = (value + ("\0" if vr == "UI" else " ") * (len(value) % 2)).encode()
    length = "2xI" if vr in ("OW", "SQ") else "H"
    return struct.pack(f"<HH2s{length}", tag >> 16, tag & 0xFFFF, vr.encode(), len(value)) + value


def write_slice(path: Path, number: int, pixels: Array, orientation: str = AXIAL) -> None:
    uid = f"{SERIES}.{number + 1}"
    meta = element(0x0002_0002, "UI", CT_IMAGE) + element(0x0002_0003, "UI", uid)
    meta += element(0x0002_0010, "UI", "1.2.840.10008.1.2.1")
    code = element(0x0008_0100, "SH", "CHEST")
    attributes: "list[tuple[int, str, str | int | bytes]]" = [
        (0x0002_0000, "UL", len(meta)),
        (0x0008_0016, "UI", CT_IMAGE),
        (0x0008_0018, "UI", uid),
        (0x0008_0060, "CS", "CT"),
        (0x0008_1032, "SQ", struct.pack("<HHI", 0xFFFE, 0xE000, len(code)) + code),
        (0x0010_0020, "LO", "made-up"),
        (0x0020_000D, "UI", STUDY),
        (0x0020_000E, "UI", SERIES),
        (0x0020_0032, "DS", rf"-10\-20\{2.5 * number}"),
        (0x0020_0037, "DS", orientation),
        (0x0028_0002, "US", 1),
        (0x0028_0004, "CS", "MONOCHROME2"),
        (0x0028_0010, "US", pixels.shape[0]),
        (0x0028_0011, "US", pixels.shape[1]),
        (0x0028_0030, "DS", r"0.5\0.75"),
        (0x0028_0100, "US", 16),
        (0x0028_0101, "US", 16),
        (0x0028_0102, "US", 15),
        (0x0028_0103, "US", 1),
        (0x0028_1052, "DS", "-1024"),
        (0x0028_1053, "DS", "2"),
        (0x7FE0_0010, "OW", pixels.astype("<i2").tobytes()),
    ]
    first, *rest = [element(*attribute) for attribute in attributes]
    path.write_bytes(bytes(128) + b"DICM" + first + meta + b"".join(rest))


VOLUME = numpy.arange(5 * 6 * 8, dtype="i2").reshape(5, 6, 8)
LOCALIZER = numpy.full((4, 4), 7, "i2")


def write_series(folder: Path) -> Path:
    """VOLUME, with the names of its files in the wrong order, and LOCALIZER."""
    folder.mkdir()
    for number, pixels in enumerate(VOLUME):
        write_slice(folder / f"{9 - number}.dcm", number, pixels)
    write_slice(folder / "0.dcm", 9, LOCALIZER, SAGITTAL)
    return folder
