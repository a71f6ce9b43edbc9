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
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np
from av.video.reformatter import VideoReformatter
from numpy.typing import NDArray

from crwalk.media.images import Pixels
from crwalk.media.video import EXACT
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import check_version, versioned

MAGIC = b"CRWALKSH"
GROUP = 8
OFFSET = struct.Struct("<Q")


def shard_name(fps: float) -> str:
    return f"{fps:g}fps.shard"


class VideoEncoder:
    """Compresses the frames of one video."""

    def __init__(self, size: int, crf: int) -> None:
        self.codec = av.CodecContext.create("libx264", "w")
        assert isinstance(self.codec, av.VideoCodecContext)
        self.codec.width = self.codec.height = size
        self.codec.pix_fmt = "yuv420p"
        # A nominal rate: x264 spends bits by duration, and every rate should look the same.
        self.codec.time_base, self.codec.framerate = Fraction(1, 30), Fraction(30)
        self.codec.thread_count = 1
        self.codec.options = {
            "preset": "superfast",
            "crf": str(crf),
            "x264-params": f"keyint={GROUP}:scenecut=0:bframes=0:weightp=0:cpu-independent=1",
        }
        self.packets: list[bytes] = []
        self.frames = 0

    def add(self, picture: av.VideoFrame) -> None:
        picture.pts, picture.time_base = self.frames, self.codec.time_base
        self.frames += 1
        self.packets += map(bytes, self.codec.encode(picture))

    def finish(self) -> list[bytes]:
        return self.packets + [bytes(packet) for packet in self.codec.encode(None)]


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
        first = start - start % GROUP
        with self.path.open("rb", buffering=0) as file:
            file.seek(int(self.offsets[video]) + OFFSET.size * first)
            table = np.frombuffer(file.read(OFFSET.size * (start + count - first + 1)), "<u8")
            file.seek(int(table[0]))
            data = file.read(int(table[-1] - table[0]))
        codec = av.CodecContext.create("h264", "r")
        codec.thread_count = 1
        edges = (table - table[0]).tolist()
        packets = [av.Packet(data[edges[i] : edges[i + 1]]) for i in range(len(edges) - 1)]
        try:
            pictures = [picture for packet in (*packets, None) for picture in codec.decode(packet)]
        except av.FFmpegError:
            pictures = []
        if len(pictures) != len(packets):
            raise InputError(f"{self.path} is damaged. Delete it to make it again.")
        scaler = VideoReformatter()
        clip = [
            scaler.reformat(picture, format="rgb24", interpolation=EXACT, threads=1).to_ndarray()
            for picture in pictures[start - first :]
        ]
        return np.stack(clip, dtype=np.uint8)
