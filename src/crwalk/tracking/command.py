"""Follow masks or points through a video file, both ways, and write the results."""

from array import array
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from crwalk.media.folders import check_outside
from crwalk.media.overlay import video_writer
from crwalk.media.video import FOLDER_FPS, estimate_length, read_video
from crwalk.model.encoder import Encoder, Weights, load_encoder
from crwalk.runtime.console import progress
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import Location, remove
from crwalk.tracking.jobs import MASKS, POINTS, SOFT, SOFT_IDS, Job, MaskJob, PointJob, mask_files
from crwalk.tracking.tracker import Shrunk, Tracker

OVERLAY = "overlay.mp4"
RESULTS = (MASKS, POINTS, SOFT, SOFT_IDS, OVERLAY)

Frames = Iterator[tuple[float, Shrunk]]  # each with its time


def track(
    video: Location,
    weights: Weights | Encoder = "builtin",
    out: Location | None = None,
    *,
    mask: Location | None = None,
    points: Location | None = None,
    frame: int | None = None,
    soft: bool = False,
    occlusion: bool = False,
    protocol: str = "track",
    context: int | None = None,
    topk: int | None = None,
    radius: float | None = None,
    size: int = 480,
    fps: float = FOLDER_FPS,
    device: str = "auto",
    overwrite: bool = False,
) -> None:
    """Write `masks/00000.png`... or `points.csv`, at the video's size, and `overlay.mp4`.

    Args:
        video: A video file, a stack of pictures, or a folder of frames.
        weights: An encoder, or anything that `load_encoder` takes.
        out: The folder to write to. It must be given.
        mask: A picture of the objects, or a folder of them named by frame. Give this or `points`.
        points: A CSV file with `x` and `y` in pixels, and optionally `id` and `frame`.
        frame: The frame that the mask or the points are given in, from 0.
        soft: Also write each object's probability, as `soft.npy` [T,objects,H,W].
        occlusion: Add `visible` and `confidence` to `points.csv`.
        protocol: As in `Tracker`, like `context`, `topk`, `radius`, `size` and `device`.
        fps: The speed of the overlay, where the frames have no times.
        overwrite: Replace earlier results in `out`.
    """
    if out is None:
        raise InputError("Give out, the folder to write to.")
    if (mask is None) == (points is None):
        raise InputError("Give either a mask or points.")
    if (soft and mask is None) or (occlusion and (points is None or protocol == "crw")):
        raise InputError(
            "soft goes with a mask, and occlusion with points under the protocol track."
        )
    if not 0 < fps < np.inf or (frame or 0) < 0:
        raise InputError("fps should be positive, and frame 0 or more.")
    video, out, given = Path(video), Path(out), Path(mask or points or "")
    _check_out(out, video, given, overwrite)
    files = mask_files(given, frame, video) if mask else {}
    source = read_video(video, fps, files.values())
    height, width, _ = (first := next(source)).rgb().shape
    job: Job
    if mask:
        job = MaskJob(files, width, height, soft)
    else:
        job = PointJob(given, width, height, frame, occlusion)
    options: dict[str, Any] = {"context": context, "topk": topk, "radius": radius}
    new = partial(
        Tracker, load_encoder(weights, device=device), protocol=protocol, size=size, **options
    )
    tracker = new()

    def shrunk() -> Frames:
        for t, each in enumerate(chain([first], source)):
            if (pixels := each.rgb()).shape[:2] != (height, width):
                sizes = f"{pixels.shape[1]}x{len(pixels)}, but frame 0 is {width}x{height}"
                raise InputError(f"{video}: frame {t} is {sizes}.")
            yield each.time, tracker._shrink(pixels)
        if t < job.last:
            raise InputError(f"{given} is for frame {job.last}, but {video} ends with frame {t}.")

    length = estimate_length(video)
    with ExitStack() as stack:
        stack.enter_context(job.writing(out))
        show = stack.enter_context(video_writer(out / OVERLAY, first.pixel_aspect))
        advance = stack.enter_context(progress("Tracking", length and length + job.turn))
        frames = stack.enter_context(closing(_back_and_again(shrunk(), job, new, out, advance)))
        for t, (time, each) in enumerate(frames):
            show(job.forward(t, tracker, tracker._advance(each), each.pixels), time)
            advance()
    for name in set(RESULTS) - {OVERLAY, *job.results}:  # overwritten results of another kind
        remove(out / name)


def _back_and_again(
    frames: Frames, job: Job, new: Callable[[], Tracker], out: Path, advance: Callable[[], None]
) -> Generator[tuple[float, Shrunk]]:
    """Make the backward pass, and then yield every frame from the first.

    A video decodes only forwards, so the frames up to the turn wait on the disk.
    """
    with TemporaryFile(dir=out) as spool:
        times = array("d")
        for time, like in islice(frames, job.turn + 1 if job.turn else 0):
            times.append(time)
            spool.write(like.pixels.data)

        def stored(t: int) -> Shrunk:
            spool.seek(t * like.pixels.nbytes)
            spool.readinto((pixels := np.empty_like(like.pixels)).data)
            return Shrunk(pixels, like.shape, like.encoder)

        tracker = new()
        for t in reversed(range(len(times))):
            job.backward(t, tracker, tracker._advance(stored(t)))
            advance()
        del tracker  # with its queue of features
        yield from ((time, stored(t)) for t, time in enumerate(times))
    yield from frames


def _check_out(out: Path, video: Path, given: Path, overwrite: bool) -> None:
    check_outside(out, video)
    for result in (out / name for name in RESULTS):
        for source in (video, given):
            if source.resolve().is_relative_to(result.resolve()):
                raise InputError(
                    f"{result} would replace the input {source}. Choose another folder."
                )
        if result.exists() and not overwrite:
            raise InputError(f"{result} exists. Choose another folder, or pass --overwrite.")
