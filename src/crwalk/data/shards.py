"""The shard format: many videos at one frame rate in one file, with random access to any clip.

    MAGIC
    for each video:  uint64 offsets of its frames [frames + 1], then one H.264 packet per frame
    the index, as JSON
    uint64 offset of the index

Every GROUP-th frame is a key frame, so a clip decodes at most GROUP - 1 frames that it skips.
"""

import json
import os
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from crwalk.data.media.images import Pixels
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import check_version, versioned
from crwalk.settings.shards import Shards

MAGIC = b"CRWALKSH"
GROUP = 8
OFFSET = struct.Struct("<Q")


def shard_files(folder: Path, rates: Iterable[float]) -> dict[float, Path]:
    return {rate: folder / f"{rate:g}fps.shard" for rate in rates}


def check_skipped(skipped: int, total: int, shards: Shards, why: str) -> None:
    if skipped == total or skipped > shards.max_skipped * total:
        raise InputError(
            f"{skipped} of {total} {why}. "
            f"The setting shards.max_skipped allows {shards.max_skipped:.0%}."
        )


class ShardWriter:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.videos: dict[str, list[Any]] = {"names": [], "offsets": [], "frames": []}
        file.write(MAGIC)

    def add(self, name: str, packets: list[bytes]) -> None:
        start = self.file.tell()
        for column, value in zip(self.videos.values(), (name, start, len(packets)), strict=True):
            column.append(value)
        sizes = [start + OFFSET.size * (len(packets) + 1), *map(len, packets)]
        self.file.write(np.cumsum(sizes).astype("<u8").tobytes())
        self.file.writelines(packets)

    def finish(self, **facts: Any) -> None:
        start = self.file.tell()
        self.file.write(json.dumps(versioned("shard", facts | self.videos)).encode())
        self.file.write(OFFSET.pack(start))


def read_index(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            if file.read(len(MAGIC)) != MAGIC:
                raise ValueError
            end = file.seek(-OFFSET.size, os.SEEK_END)
            start = file.seek(min(end, *OFFSET.unpack(file.read())))
            index = json.loads(file.read(end - start))
        except ValueError:
            raise InputError(f"{path} is cut or not a shard. Delete it to make it again.") from None
    return check_version("shard", index, path)


@dataclass(frozen=True)
class Shard:
    """Holds arrays and no open file, so that loader processes can share it."""

    path: Path
    offsets: NDArray[np.int64]
    frames: NDArray[np.int64]

    def read(self, video: int, start: int, count: int) -> Pixels:
        """[count,size,size,3]"""
        from crwalk.data.h264 import decode  # so that a step on other frames needs no av

        first = start - start % GROUP
        with self.path.open("rb", buffering=0) as file:
            file.seek(int(self.offsets[video]) + OFFSET.size * first)
            table = np.frombuffer(file.read(OFFSET.size * (start + count - first + 1)), "<u8")
            file.seek(int(table[0]))
            data = file.read(int(table[-1] - table[0]))
        packets = [data[begin:end] for begin, end in pairwise((table - table[0]).tolist())]
        if not (clip := decode(packets, start - first)):
            raise InputError(f"{self.path} is damaged. Delete it to make it again.")
        return np.stack(clip, dtype=np.uint8)
