"""A fast reader for plain palette PNGs, whose decoding would take most of the scoring time."""

import struct
from pathlib import Path
from typing import cast

import numpy as np
from zlib_ng import zlib_ng

from crwalk.media.images import MAX_PIXELS, Pixels

SIGNATURE = b"\x89PNG\r\n\x1a\n"
PLAIN_CHUNKS = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND"}  # others may rotate the image
PALETTE_8_BIT = bytes([8, 3, 0, 0, 0])  # the header after the size; not interlaced
INFLATE_ERROR = cast(type[Exception], zlib_ng.error)  # its stub calls it an instance


def read_plain_palette(path: Path) -> Pixels | None:
    """The indices [H,W] of a palette PNG with unfiltered rows, inflated in one call.

    None for any other file, damaged ones too, which are left to Pillow.
    """
    try:
        chunks = _chunks(path.read_bytes())
        width, height, kind = struct.unpack(">II5s", b"".join(chunks[b"IHDR"]))
        if kind != PALETTE_8_BIT or chunks.keys() - PLAIN_CHUNKS:
            return None
        if not 0 < width * height <= MAX_PIXELS:
            return None
        inflater = zlib_ng.decompressobj()
        data = inflater.decompress(b"".join(chunks[b"IDAT"]), height * (1 + width))
        rows = np.frombuffer(data, np.uint8).reshape(height, 1 + width)  # a filter, then pixels
    except (OSError, KeyError, ValueError, struct.error, INFLATE_ERROR):
        return None
    return rows[:, 1:].copy() if inflater.eof and not rows[:, 0].any() else None


def _chunks(file: bytes) -> dict[bytes, list[bytes]]:
    if not file.startswith(SIGNATURE):
        raise ValueError("not a PNG")
    chunks: dict[bytes, list[bytes]] = {}
    at = len(SIGNATURE)
    while at < len(file):
        length, name = struct.unpack_from(">I4s", file, at)
        data, checksum = struct.unpack_from(f">{length}sI", file, at + 8)
        if zlib_ng.crc32(name + data) != checksum:
            raise ValueError("a damaged chunk")
        chunks.setdefault(name, []).append(data)
        at += 12 + length
    return chunks
