"""Draw labels over frames, and write a video that browsers play."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageDraw

from crwalk.data.media.images import Pixels
from crwalk.runtime.storage import atomic

COLOURS = np.array(
    [
        (255, 70, 70), (60, 220, 100), (255, 215, 40), (70, 140, 255), (235, 90, 235),
        (50, 225, 225), (255, 150, 40), (160, 110, 255), (185, 240, 60), (255, 165, 190),
    ],
    np.uint8,
)  # fmt: skip
TICKS = 90_000  # a second, in the video's clock


def draw_mask(frame: Pixels, ids: np.ndarray) -> Pixels:
    height, width, _ = frame.shape
    ids = np.asarray(Image.fromarray(ids).resize((width, height), Image.Resampling.NEAREST))
    drawn, inside = frame.reshape(-1, 3).copy(), np.flatnonzero(ids)
    colours = COLOURS.take(ids.take(inside) - 1, axis=0, mode="wrap")
    drawn[inside] = drawn.take(inside, axis=0) // 2 + colours // 2
    return drawn.reshape(frame.shape)


def draw_points(frame: Pixels, points: np.ndarray, scale: float) -> Pixels:
    """`points` [P,2] are in pixels of a frame that was resized by `scale`."""
    image = Image.fromarray(frame)
    draw, radius = ImageDraw.Draw(image), max(3, min(image.size) / 50)
    for i, (x, y) in enumerate((points + 0.5) * scale - 0.5):
        if not np.isnan(x):
            draw.circle((x, y), radius, tuple(COLOURS[i % len(COLOURS)].tolist()), outline="white")
    return np.asarray(image)


@contextmanager
def video_writer(
    path: Path, pixel_aspect: Fraction = Fraction(1), preset: str = "veryfast"
) -> Iterator[Callable[[Pixels, float], None]]:
    """Yield `write(frame, time)`. H.264 in 4:2:0 needs even sides, so odd ones gain a pixel."""
    options = {"movflags": "+faststart"}
    with atomic(path) as file, av.open(str(file.absolute()), "w", "mp4", options) as container:
        stream = container.add_stream(
            "libx264", options={"preset": preset, "bf": "0", "x264-params": "cpu-independent=1"}
        )
        stream.pix_fmt = "yuv420p"
        if pixel_aspect != 1:
            stream.codec_context.sample_aspect_ratio = pixel_aspect
        stream.codec_context.thread_count = 1  # the same bytes on any machine
        stream.time_base = stream.codec_context.time_base = Fraction(1, TICKS)
        last, gap = None, TICKS // 24

        def mux(picture: av.VideoFrame | None) -> None:
            for packet in stream.encode(picture):
                packet.duration = gap  # it counts for the last frame only
                container.mux(packet)

        def write(frame: Pixels, time: float) -> None:
            nonlocal last, gap
            frame = np.pad(frame, [(0, len(frame) % 2), (0, frame.shape[1] % 2), (0, 0)], "edge")
            picture = av.VideoFrame.from_ndarray(frame, format="rgb24")
            if last is None:
                stream.height, stream.width, _ = frame.shape
                last = 0
            else:
                gap = max(1, round(time * TICKS) - last)
                last += gap
            picture.pts, picture.time_base = last, stream.codec_context.time_base
            mux(picture)

        yield write
        mux(None)
