"""Follow a mask or points through the user's own video."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from torch import Tensor

from crwalk.console import progress
from crwalk.errors import InputError
from crwalk.media.drawn import read_drawn_mask
from crwalk.media.folders import check_outside
from crwalk.media.images import Pixels, resize, same_size
from crwalk.media.masks import write_mask
from crwalk.media.overlay import draw_mask, draw_points, video_writer
from crwalk.media.points import read_points, track_writer
from crwalk.media.video import FOLDER_FPS, estimate_length, read_video
from crwalk.model.encoder import MIN_SIDE, Encoder, Weights, load_encoder
from crwalk.propagation.masks import MaskLabels
from crwalk.propagation.points import ExactPoints
from crwalk.propagation.propagator import checked
from crwalk.propagation.video import propagate
from crwalk.storage import Location, atomic, remove

MASKS, POINTS, OVERLAY = "masks", "points.csv", "overlay.mp4"
MAX_ASPECT = 3  # a wider video is bounded by its long side


def track(
    video: Location,
    weights: Weights | Encoder = "builtin",
    out: Location | None = None,
    *,
    mask: Location | None = None,
    points: Location | None = None,
    context: int = 20,
    topk: int = 10,
    radius: float = 12,
    size: int = 480,
    fps: float = FOLDER_FPS,
    overwrite: bool = False,
) -> None:
    """Write `masks/00000.png`... or `points.csv`, at the video's size, and `overlay.mp4`.

    Args:
        video: A video file, or a folder of frames.
        weights: An encoder, or anything that `load_encoder` takes.
        out: The folder to write to. It must be given.
        mask: A picture of the objects in the first frame. Give this or `points`.
        points: A CSV file with `x` and `y` in pixels of the first frame, and optionally `id`.
        context: As in `Propagator`, like `topk` and `radius`.
        size: A video whose short side is longer than this is shrunk to it for the work.
        fps: The speed of the overlay, for a folder of frames.
        overwrite: Replace earlier results in `out`.
    """
    if out is None:
        raise InputError("Give out, the folder to write to.")
    video, out = Path(video), Path(out)
    if (mask is None) == (points is None):
        raise InputError("Give either a mask or points.")
    if size < MIN_SIDE or not 0 < fps < np.inf:
        raise InputError(f"size should be at least {MIN_SIDE}, and fps positive.")
    given = Path(mask or points or "")
    setting = checked(context=context, topk=topk, radius=radius)
    _check_out(out, video, given, overwrite)
    height, width, _ = next(read_video(video, fps)).rgb().shape
    scale = min(1, size / min(height, width), MAX_ASPECT * size / max(height, width))
    working = [max(MIN_SIDE, round(side * scale)) for side in (height, width)]

    labels: MaskLabels | ExactPoints
    encode: Callable[[Tensor], Tensor]
    if mask is not None:
        first = read_drawn_mask(given, width, height)
        labels = MaskLabels(first, given)
        encode, writer = labels.encode_keeping_all, _mask_writer(out / MASKS)
    else:
        ids, first = read_points(given, width, height)
        labels = ExactPoints(first, (width, height))
        encode, writer = labels.encode, track_writer(out / POINTS, ids)
    encoder = load_encoder(weights)

    times: deque[float] = deque()
    shown: deque[Pixels] = deque()

    def decoded() -> Iterator[Pixels]:
        for frame in read_video(video, fps):
            times.append(frame.time)
            yield frame.rgb()

    def shrunk() -> Iterator[Pixels]:
        for frame in same_size(decoded(), video):
            shown.append(resize(frame, *working))
            yield shown[-1]

    with ExitStack() as stack:
        write, show = stack.enter_context(writer), stack.enter_context(video_writer(out / OVERLAY))
        advance = stack.enter_context(progress("Tracking", estimate_length(video)))
        for t, [soft] in enumerate(propagate(encoder, shrunk(), encode, [setting])):
            result, frame = labels.decode(soft) if t else first, shown.popleft()
            write(result)
            show(
                draw_mask(frame, result) if mask else draw_points(frame, result, scale),
                times.popleft(),
            )
            advance()
    remove(out / (POINTS if mask else MASKS))  # an overwritten result of the other kind


def _check_out(out: Path, video: Path, given: Path, overwrite: bool) -> None:
    check_outside(out, video)
    for result in (out / name for name in (MASKS, POINTS, OVERLAY)):
        for source in (video, given):
            if source.resolve().is_relative_to(result.resolve()):
                raise InputError(
                    f"{result} would replace the input {source}. Choose another folder."
                )
        if result.exists() and not overwrite:
            raise InputError(f"{result} exists. Choose another folder, or pass --overwrite.")


@contextmanager
def _mask_writer(path: Path) -> Iterator[Callable[[np.ndarray], None]]:
    with atomic(path) as folder:
        folder.mkdir()
        frames = count()
        yield lambda ids: write_mask(folder / f"{next(frames):05d}.png", ids)
