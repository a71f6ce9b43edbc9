"""Tell whether a video file is cut, by the sizes that its container declares.

FFmpeg ends a cut AVI or Matroska file without an error. Headers' frame counts cannot decide it:
those of JHMDB's whole files are up to eight too high.
"""

import struct
from pathlib import Path
from typing import BinaryIO

EBML, SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"wide", b"skip", b"sidx", b"uuid")
UNKNOWN_RIFF_SIZE = 0xFFFFFFFF  # of a file that was written to a pipe


def truncation(path: Path) -> str:
    """Say how much of the file is there. Empty if it is whole, or declares no size."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(8)
        if start.startswith(b"RIFF"):
            declared = _riff_size(file)
        elif start.startswith(EBML):
            declared = _matroska_size(file)
        else:
            declared = _mp4_size(file, size)
    if declared <= size + 1:  # some writers leave out the byte that pads a RIFF chunk
        return ""
    return f"{path} is cut: it has {size:,} of its {declared:,} bytes"


def _riff_size(file: BinaryIO) -> int:
    """An AVI of over a gigabyte has several RIFF chunks."""
    end = file.seek(0)
    while len(header := file.read(8)) == 8:
        kind, length = struct.unpack("<4sI", header)
        if kind != b"RIFF" or length == UNKNOWN_RIFF_SIZE:
            break
        end = file.seek(end + 8 + length + length % 2)
    return end


def _matroska_size(file: BinaryIO) -> int:
    file.seek(len(EBML))
    header = _ebml_length(file)
    file.seek(file.tell() + min(header, 2**20))
    return _ebml_length(file) + file.tell() if file.read(4) == SEGMENT else 0


def _ebml_length(file: BinaryIO) -> int:
    """The first set bit gives the number's width. All ones mean unknown, which is taken as 0."""
    first = int.from_bytes(file.read(1))
    width = 9 - first.bit_length()
    largest = (1 << 7 * width) - 1
    length = int.from_bytes(bytes([first]) + file.read(width - 1)) & largest
    return 0 if length == largest else length


def _mp4_size(file: BinaryIO, size: int) -> int:
    end = 0
    while end + 8 <= size:
        file.seek(end)
        length, kind = struct.unpack(">I4s", file.read(8))
        if length == 1:
            length = int.from_bytes(file.read(8))
        if kind not in MP4_BOXES or length < 8:
            break
        end += length
    return end
