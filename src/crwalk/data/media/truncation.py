"""Tell whether a video file is cut, by the sizes that its container declares.

FFmpeg ends most kinds of cut file without an error. Headers' frame counts cannot decide it:
those of JHMDB's whole files are up to eight too high.
"""

import struct
from pathlib import Path
from typing import BinaryIO

EBML, SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"wide", b"skip", b"sidx", b"uuid")
UNKNOWN_RIFF_SIZE = 0xFFFFFFFF  # of a file that was written to a pipe
START_CODE, PACK, PROGRAM_END = b"\0\0\1", 0xBA, 0xB9  # of an MPEG program stream
TAIL = 1 << 18  # bytes, which hold its last pack
SYNC = 0x47  # begins each packet of an MPEG transport stream
TRANSPORT_PACKETS = ((188, 0), (192, 4), (204, 0))  # their length, and where that byte stands


def truncation(path: Path) -> str:
    """Say how much of the file is there. Empty if it is whole, or declares no size."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(8)
        if start.startswith(b"RIFF"):
            declared = _riff_size(file)
        elif start.startswith(EBML):
            declared = _matroska_size(file, size)
        elif start.startswith(START_CODE + bytes([PACK])):
            declared = _program_stream_size(file, size)
        else:
            declared = _mp4_size(file, size) or _transport_stream_size(file, size)
    if declared <= size + 1:  # some writers leave out the byte that pads a RIFF chunk
        return ""
    return f"{path} is cut: it has {size:,} bytes, and declares {declared:,}"


def _riff_size(file: BinaryIO) -> int:
    """An AVI of over a gigabyte has several RIFF chunks."""
    end = file.seek(0)
    while len(header := file.read(8)) == 8:
        kind, length = struct.unpack("<4sI", header)
        if kind != b"RIFF" or length == UNKNOWN_RIFF_SIZE:
            break
        end = file.seek(end + 8 + length + length % 2)
    return end


def _matroska_size(file: BinaryIO, size: int) -> int:
    """A live recording's segment and clusters have no length, so the walk steps into them."""
    end = 0
    while end < size:
        file.seek(end)
        if (first := int.from_bytes(file.read(1))) < 0x10:  # padding, and no element's id
            break
        is_segment = bytes([first]) + file.read(8 - first.bit_length()) == SEGMENT
        if file.tell() == size:
            return size + 2  # a length and a byte of content at least
        length = _ebml_length(file)
        end = file.tell() + length
        if is_segment and length:
            break
    return end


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


def _program_stream_size(file: BinaryIO, size: int) -> int:
    """Walk the packets of the last pack."""
    offset = file.seek(max(0, size - TAIL))
    tail = file.read()
    if (pack := tail.rfind(START_CODE + bytes([PACK]))) < 0:
        return 0
    end = tail.find(START_CODE, pack + 4)
    while end >= 0 and tail.startswith(START_CODE, end) and end + 4 <= len(tail):
        if tail[end + 3] <= PROGRAM_END:
            break
        end += 6 + int.from_bytes(tail[end + 4 : end + 6])
    return offset + end


def _transport_stream_size(file: BinaryIO, size: int) -> int:
    file.seek(0)
    start = file.read(1024)
    for length, sync in TRANSPORT_PACKETS:
        if start[sync::length][:4] == bytes([SYNC] * 4):
            return size + -size % length
    return 0
