"""Stream the frames of a video file, a stack or a folder of images, with their times."""

import heapq
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import PictureType
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from crwalk.data.media.containers import opened
from crwalk.data.media.hdr import HLG, PQ, tone_map
from crwalk.data.media.image_sequences import folder_frames, stack_frames
from crwalk.data.media.images import Pixels
from crwalk.data.media.listing import content_of, list_frames
from crwalk.data.media.truncation import truncation
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import list_images

FOLDER_FPS = 24.0
# The same pixels on every processor.
EXACT = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.BITEXACT
REORDER_DEPTH = 4
# FFmpeg's numbers for the colour matrices that its scaler converts, and the nearest to the others.
MATRICES, BT709, BT2020, BT2020_CONSTANT = {0, 1, 2, 4, 5, 6, 7, 9}, 1, 9, 10


@dataclass(frozen=True)
class Frame:
    """Pixels are converted on demand, because resampling drops most frames."""

    time: float  # seconds since the first frame
    picture: av.VideoFrame | Callable[[], Pixels]
    scaler: VideoReformatter
    source: Path
    size: tuple[int, int] = (0, 0)  # width and height of a file's first frame, as it is stored
    pixel_aspect: Fraction = Fraction(1)  # width over height of an upright pixel

    def rgb(self) -> Pixels:
        """[H,W,3], as a player shows it, but with its pixels as they are stored."""
        if callable(self.picture):
            return self.picture()
        picture = self.picture
        if picture.color_trc in (PQ, HLG):
            deep = self._scale(picture, self.size, "rgb48le").to_ndarray()
            rgb = tone_map(deep, picture.color_trc, picture.color_primaries)
        else:
            rgb = np.asarray(self._scale(picture, self.size, "rgb24").to_ndarray(), np.uint8)
        transposed, x, y = _orientation(picture)
        return np.ascontiguousarray((rgb.swapaxes(0, 1) if transposed else rgb)[::y, ::x], np.uint8)

    def square(self, side: int) -> av.VideoFrame:
        """Upright, squeezed, and ready for an encoder. Most video gets there without RGB."""
        picture = self.picture
        if (
            callable(picture)
            or _orientation(picture) != (False, 1, 1)
            or picture.color_trc in (PQ, HLG)
        ):
            picture = av.VideoFrame.from_ndarray(self.rgb(), format="rgb24")
        colours = {"dst_colorspace": Colorspace.ITU601, "dst_color_range": ColorRange.MPEG}
        square = self._scale(picture, (side, side), "yuv420p", **colours)
        square.pict_type = PictureType.NONE  # or the encoder would repeat the source's key frames
        return square

    def _scale(
        self, picture: av.VideoFrame, size: tuple[int, int], pixels: str, **colours: Any
    ) -> av.VideoFrame:
        try:
            return self.scaler.reformat(
                picture, size[0], size[1], pixels, interpolation=EXACT, threads=1, **colours
            )
        except av.FFmpegError as error:
            cause = f"its colours cannot be converted: {error.strerror}"
            raise InputError(f"{self.source} cannot be used, as {cause}.") from None


def _orientation(picture: av.VideoFrame) -> tuple[bool, int, int]:
    """By the display matrix: whether to swap the axes, and then the direction of x and of y."""
    if (matrix := picture.side_data.get("DISPLAYMATRIX")) is None:
        return False, 1, 1
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    transposed = abs(b) > abs(a)
    x, y = (c, b) if transposed else (a, d)
    return transposed, -1 if x < 0 else 1, -1 if y < 0 else 1


def read_video(
    path: Path, folder_fps: float = FOLDER_FPS, masks: Collection[Path] = ()
) -> Iterator[Frame]:
    """Every frame that decodes, in order. Headers' frame counts and durations are not trusted.

    `masks` are files that are no frames, though they may lie among them.
    """
    scaler = VideoReformatter()
    if path.is_dir():
        pictures = folder_frames(list_frames(path, masks).report(path), path)
        yield from (Frame(i / folder_fps, read, scaler, path) for i, read in enumerate(pictures))
    elif (kind := content_of(path, "video")) == "stack":
        yield from (Frame(*timed, scaler, path) for timed in stack_frames(path, folder_fps))
    elif kind == "image":
        raise InputError(f"{path} is one image. For a video of images, give their folder.")
    else:
        yield from _decode(path, folder_fps, scaler)


def _decode(path: Path, fps: float, scaler: VideoReformatter) -> Iterator[Frame]:
    with opened(path) as (container, stream):
        gap, first = 1 / float(stream.average_rate or stream.guessed_rate or fps), None
        aspect, said = stream.sample_aspect_ratio or Fraction(1), set[str]()
        for time, picture in _timed(_pictures(container, stream, path), gap):
            first, notes = first or (picture.width, picture.height), set[str]()
            if (picture.width, picture.height) != first:
                notes.add("its size changes; scaled every frame to the first one's")
            if picture.colorspace not in MATRICES:
                notes.add("FFmpeg cannot convert its colour matrix; took the nearest that it can")
                picture.colorspace = BT2020 if picture.colorspace == BT2020_CONSTANT else BT709
            for note in sorted(notes - said):
                log.warning("%s: %s.", path, note)
            said |= notes
            upright = 1 / aspect if _orientation(picture)[0] else aspect
            yield Frame(time, picture, scaler, path, first, upright)
        if first is None:
            raise InputError(f"{path} has no frames.")


def _pictures(
    container: InputContainer, stream: av.VideoStream, path: Path
) -> Iterator[av.VideoFrame]:
    cut, is_last_whole = truncation(path), True
    for packet in container.demux(stream):
        if packet.size:
            is_last_whole = not packet.is_corrupt
        yield from packet.decode()
    if cut or not is_last_whole:
        log.warning("%s; took the frames before that.", cut or f"{path} is cut within a frame")


def estimate_length(path: Path) -> int | None:
    """A count of files, or what a header claims, which is good for a progress bar and no more."""
    if path.is_dir():
        return len(list_images(path))
    with suppress(InputError), opened(path) as (_, stream):
        return stream.frames or None
    return None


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
