"""Compress and decode the frames of a shard."""

from fractions import Fraction

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from crwalk.data.media.video import EXACT


class VideoEncoder:
    """Compresses the frames of one video."""

    def __init__(self, size: int, crf: int, group: int) -> None:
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
            "x264-params": f"keyint={group}:scenecut=0:bframes=0:weightp=0:cpu-independent=1",
        }
        self.packets: list[bytes] = []
        self.frames = 0

    def add(self, picture: av.VideoFrame) -> None:
        picture.pts, picture.time_base = self.frames, self.codec.time_base
        self.frames += 1
        self.packets += map(bytes, self.codec.encode(picture))

    def finish(self) -> list[bytes]:
        return self.packets + [bytes(packet) for packet in self.codec.encode(None)]


def decode(packets: list[bytes], skip: int) -> list[np.ndarray]:
    """The frames after the first `skip`, or none if the packets are damaged."""
    codec = av.CodecContext.create("h264", "r")
    codec.thread_count = 1
    try:
        pictures = [p for packet in (*map(av.Packet, packets), None) for p in codec.decode(packet)]
    except av.FFmpegError:
        return []
    if len(pictures) != len(packets):
        return []
    scaler = VideoReformatter()
    return [
        scaler.reformat(picture, format="rgb24", interpolation=EXACT, threads=1).to_ndarray()
        for picture in pictures[skip:]
    ]
