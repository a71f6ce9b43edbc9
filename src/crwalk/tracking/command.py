"""`track`, which follows masks or points through a video in both directions and writes files."""

from array import array
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from crwalk.data.media.overlay import video_writer
from crwalk.data.media.video import FOLDER_FPS, estimate_length, read_video
from crwalk.encoders.encoder import Encoder, Weights, load_encoder
from crwalk.evaluation.track.tracker import ResizedFrame, Tracker
from crwalk.runtime.console import progress
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import check_outside
from crwalk.runtime.storage import Location, exclusive
from crwalk.runtime.temporary import remove
from crwalk.tracking.annotations.masks import MaskSource
from crwalk.tracking.annotations.points import read_points
from crwalk.tracking.coco_export import is_ours
from crwalk.tracking.tasks import COCO, MASKS, POINTS, SOFT, SOFT_IDS, MaskTask, PointTask, Task

OVERLAY = "overlay.mp4"
RESULTS = (MASKS, POINTS, SOFT, SOFT_IDS, OVERLAY)

Frames = Iterator[tuple[float, ResizedFrame]]  # each with its time


def track(
    video: Location,
    weights: Weights | Encoder = "builtin",
    out: Location | None = None,
    *,
    mask: Location | None = None,
    points: Location | None = None,
    frame: int | None = None,
    separate_shapes: bool = False,
    soft: bool = False,
    coco: bool = False,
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
        video: A video file, a stack of images, or a folder of frames.
        weights: An encoder, or anything that `load_encoder` takes.
        out: The folder to write to. It must be given.
        mask: The objects to track: an image, a folder or stack of images, or a file from labelme,
            CVAT, COCO or napari. Give either this or `points`.
        points: The points to track: a CSV file with `x` and `y` in pixels, and optionally `id` and
            `frame`, or a file from one of the tools that docs/own-video.md lists.
        frame: The number of the frame that the mask or the points belong to, counted from 0.
        separate_shapes: Take labelme's shapes that share a label, and have no `group_id`, for
            separate objects.
        soft: Also write each object's probability, as `soft.npy` [T,objects,H,W].
        coco: Also write the masks as `coco.json`, in COCO's format.
        occlusion: Add `visible` and `confidence` to `points.csv`.
        protocol: As in `Tracker`, like `context`, `topk`, `radius`, `size` and `device`.
        fps: The speed of the overlay, where the frames have no times.
        overwrite: Replace earlier results in `out`.
    """
    if out is None:
        raise InputError("Give out, the folder to write to.")
    if (mask is None) == (points is None):
        raise InputError("Give either a mask or points.")
    if (soft or coco or separate_shapes) and mask is None:
        raise InputError("separate_shapes, soft and coco go with a mask.")
    if occlusion and (points is None or protocol == "crw"):
        raise InputError("occlusion goes with points, under the protocol track.")
    if not 0 < fps < np.inf or (frame or 0) < 0:
        raise InputError("fps should be positive, and frame 0 or more.")
    video, out, prompt = Path(video), Path(out), Path(mask or points or "")
    _check_out(out, video, prompt, overwrite, coco)
    masks = MaskSource(prompt, frame, video, separate_shapes) if mask else None
    source = read_video(video, fps, masks.files.values() if masks else ())
    height, width, _ = (first := next(source)).rgb().shape
    task: Task
    if masks:
        task = MaskTask(masks, width, height, soft, coco)
    else:
        task = PointTask(read_points(prompt, width, height, frame, video), height, occlusion)
    options: dict[str, Any] = {"context": context, "topk": topk, "radius": radius}
    encoder = load_encoder(weights, device=device)
    new = partial(Tracker, encoder, protocol=protocol, size=size, **options)
    tracker = new()

    def resized() -> Frames:
        for t, each in enumerate(chain([first], source)):
            if (pixels := each.rgb()).shape[:2] != (height, width):
                sizes = f"{pixels.shape[1]}x{len(pixels)}, but frame 0 is {width}x{height}"
                raise InputError(f"{video}: frame {t} is {sizes}.")
            yield each.time, tracker._resize(pixels)
        if t < task.last:
            raise InputError(
                f"{prompt} is for frame {task.last}, but {video} ends with frame {t}. Give the "
                "numbers of frames, counted from 0, and not times."
            )

    length = estimate_length(video)
    with ExitStack() as stack:
        stack.enter_context(exclusive(out, tidy=True))
        _check_out(out, video, prompt, overwrite, coco)  # another run may have finished since
        stack.push(lambda failed, *_: None if failed else _remove_others(out, task))
        stack.enter_context(task.writing(out))
        show = stack.enter_context(video_writer(out / OVERLAY, first.pixel_aspect, "superfast"))
        advance = stack.enter_context(progress("Tracking", length and length + task.turn))
        # While a frame is tracked, the next one is decoded and the last one's overlay is encoded.
        background = stack.enter_context(ThreadPoolExecutor(2))
        ahead = _read_ahead(resized(), background)
        frames = stack.enter_context(closing(_back_and_again(ahead, task, new, out, advance)))
        shown = background.submit(lambda: None)
        for t, (time, each) in enumerate(frames):
            picture = task.forward(t, tracker, tracker._advance(each), each.pixels)
            shown.result()
            shown = background.submit(show, picture, time)
            advance()
        shown.result()


def _read_ahead(frames: Frames, background: ThreadPoolExecutor) -> Frames:
    coming = background.submit(next, frames, None)
    while (frame := coming.result()) is not None:
        coming = background.submit(next, frames, None)
        yield frame


def _result_names(out: Path, coco: bool = False) -> tuple[str, ...]:
    return (*RESULTS, COCO) if coco or is_ours(out / COCO) else RESULTS


def _remove_others(out: Path, task: Task) -> None:
    """Remove overwritten results of another kind, which would pass for this run's."""
    for name in {*_result_names(out)} - {OVERLAY, *task.results}:
        remove(out / name)


def _back_and_again(
    frames: Frames, task: Task, new: Callable[[], Tracker], out: Path, advance: Callable[[], None]
) -> Generator[tuple[float, ResizedFrame]]:
    """Make the backward pass, and then yield every frame from the first.

    A video decodes only forwards, so the frames up to the turn wait on the disk.
    """
    with TemporaryFile(dir=out) as spool:
        times = array("d")
        for time, like in islice(frames, task.turn + 1 if task.turn else 0):
            times.append(time)
            spool.write(like.pixels.data)

        def stored(t: int) -> ResizedFrame:
            spool.seek(t * like.pixels.nbytes)
            spool.readinto((pixels := np.empty_like(like.pixels)).data)
            return like._replace(pixels=pixels)

        tracker = new()
        for t in reversed(range(len(times))):
            task.backward(t, tracker, tracker._advance(stored(t)))
            advance()
        del tracker  # with its memory bank
        yield from ((time, stored(t)) for t, time in enumerate(times))
    yield from frames


def _check_out(out: Path, video: Path, prompt: Path, overwrite: bool, coco: bool) -> None:
    check_outside(out, video)
    for result in (out / name for name in _result_names(out, coco)):
        for source in (video, prompt):
            if source.resolve().is_relative_to(result.resolve()):
                raise InputError(
                    f"{result} would replace the input {source}. Choose another folder."
                )
        if result.exists() and not overwrite:
            raise InputError(f"{result} exists. Choose another folder, or pass --overwrite.")
