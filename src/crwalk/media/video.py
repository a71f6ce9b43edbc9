"""Stream the frames of a video file or a folder of pictures, with their times."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import PictureType
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from crwalk.errors import InputError
from crwalk.media.folders import list_images
from crwalk.media.images import MAX_PIXELS, Pixels, check_frame_size, read_rgb

FOLDER_FPS = 24.0
# The same pixels on every processor.
EXACT = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.BITEXACT
# FFmpeg goes by content, and would follow a playlist named .mp4 to other files or hosts.
CONTAINERS = "mov,matroska,avi,flv,mpeg,mpegts,asf,ogg,gif,mxf,yuv4mpegpipe,h264,hevc,m4v,mpegvideo"
REORDER_DEPTH = 4


@dataclass(frozen=True)
class Frame:
    """Pixels are converted on demand, because resampling drops most frames."""

    time: float  # seconds since the first frame
    picture: av.VideoFrame | Path
    scaler: VideoReformatter

    def rgb(self) -> Pixels:
        """[H,W,3], upright."""
        if isinstance(self.picture, Path):
            return read_rgb(self.picture)
        rgb = self.scaler.reformat(self.picture, format="rgb24", interpolation=EXACT, threads=1)
        turns = round(self.picture.rotation / 90)
        return np.ascontiguousarray(np.rot90(rgb.to_ndarray(), turns), dtype=np.uint8)

    def square(self, side: int) -> av.VideoFrame:
        """Upright, squeezed, and ready for an encoder. Most video gets there without RGB."""
        picture = self.picture
        if isinstance(picture, Path) or picture.rotation:
            picture = av.VideoFrame.from_ndarray(self.rgb(), format="rgb24")
        square = self.scaler.reformat(
            picture, side, side, "yuv420p", dst_colorspace=Colorspace.ITU601,
            dst_color_range=ColorRange.MPEG, interpolation=EXACT, threads=1,
        )  # fmt: skip
        square.pict_type = PictureType.NONE  # or the encoder would repeat the source's key frames
        return square


def read_video(path: Path, folder_fps: float = FOLDER_FPS) -> Iterator[Frame]:
    """Every frame that decodes, in order. Headers' frame counts and durations are not trusted."""
    scaler = VideoReformatter()
    if path.is_dir():
        if not (images := list_images(path)):
            raise InputError(f"{path} holds no pictures.")
        yield from (Frame(i / folder_fps, image, scaler) for i, image in enumerate(images))
        return
    with _opened(path) as (container, stream):
        gap = 1 / float(stream.average_rate or stream.guessed_rate or folder_fps)
        time = None
        for time, picture in _timed(container.decode(stream), gap):
            yield Frame(time, picture, scaler)
        if time is None:
            raise InputError(f"{path} has no frames.")


def estimate_length(path: Path) -> int | None:
    """The frame count that the header claims, which is good for a progress bar and no more."""
    if path.is_dir():
        return len(list_images(path))
    with _opened(path) as (_, stream):
        return stream.frames or None


@contextmanager
def _opened(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty.")
    try:
        with av.open(
            str(path.absolute()),
            metadata_errors="ignore",
            container_options={"format_whitelist": CONTAINERS, "protocol_whitelist": "file"},
        ) as container:
            stream = container.streams.best("video")
            if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
                raise InputError(f"{path} has no video stream that FFmpeg can decode.")
            check_frame_size(stream.width, stream.height, path)
            stream.codec_context.thread_count = 1
            stream.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
            yield container, stream
    except av.FFmpegError as error:
        raise InputError(f"{path} is damaged, cut or not a video: {error.strerror}.") from None


def _timed(pictures: Iterable[av.VideoFrame], gap: float) -> Iterator[tuple[float, av.VideoFrame]]:
    """Times that start at 0 and increase, with `gap` where the file's are missing or go back."""
    start, last = None, -gap
    for stamp, picture in _stamps_in_order(pictures):
        if start is None or stamp - start <= last:
            start = stamp - (last + gap)
        last = stamp - start
        yield last, picture


def _stamps_in_order(pictures: Iterable[av.VideoFrame]) -> Iterator[tuple[float, av.VideoFrame]]:
    """AVI stores B-frames' times in decoding order, so neighbouring ones come out swapped."""
    stamps: list[float] = []
    waiting: deque[av.VideoFrame] = deque()
    for picture in pictures:
        heapq.heappush(stamps, picture.time or 0.0)
        waiting.append(picture)
        if len(waiting) > REORDER_DEPTH:
            yield heapq.heappop(stamps), waiting.popleft()
    yield from zip(sorted(stamps), waiting, strict=True)


def with_spans(frames: Iterable[Frame]) -> Iterator[tuple[Frame, float]]:
    """Each frame, and the time up to which it is the nearest one."""
    previous, gap = None, 1e-6
    for frame in frames:
        if previous is not None:
            gap = frame.time - previous.time
            yield previous, previous.time + gap / 2
        previous = frame
    if previous is not None:
        yield previous, previous.time + gap / 2
