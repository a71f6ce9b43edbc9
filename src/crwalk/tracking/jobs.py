"""What is given in which frame, and where each frame's result goes: for masks, and for points."""

import io
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
from PIL import Image

from crwalk.media.contents import Listing, content_of, list_frames
from crwalk.media.drawn import read_drawn_masks
from crwalk.media.folders import entries
from crwalk.media.images import Pixels
from crwalk.media.masks import read_ids, write_mask
from crwalk.media.overlay import draw_mask, draw_points
from crwalk.media.points import read_points, track_writer
from crwalk.media.stacks import stack_writer
from crwalk.media.text import to_csv
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import atomic, write_text
from crwalk.tracking.tracker import Tracked, Tracker

MASKS, POINTS, SOFT, SOFT_IDS = "masks", "points.csv", "soft.npy", "soft-ids.csv"


class Job(ABC):
    """The backward pass comes first, so that the forward one can write and draw in order."""

    results: tuple[str, ...]
    turn: int  # the frame that the backward pass starts in
    last: int  # the last frame in which something is given

    @abstractmethod
    def writing(self, out: Path) -> AbstractContextManager[None]: ...

    @abstractmethod
    def backward(self, t: int, tracker: Tracker, result: Tracked) -> None:
        """Give the tracker what starts in frame t, and keep its result."""

    @abstractmethod
    def forward(self, t: int, tracker: Tracker, result: Tracked, frame: Pixels) -> Pixels:
        """The same. Returns `frame` with the result drawn on it."""


class MaskJob(Job):
    """Only the first mask is followed backwards: an object of a later one starts there."""

    def __init__(self, files: dict[int, Path], width: int, height: int, soft: bool) -> None:
        self.shape, self.soft = (height, width), soft
        # Each is kept as a small PNG, since a folder may hold a mask for every frame.
        self.given, ids = dict[int, bytes](), {0}
        for t, mask in zip(
            files, read_drawn_masks(list(files.values()), width, height), strict=True
        ):
            if mask.any():
                write_mask(buffer := io.BytesIO(), mask)
                self.given[t], ids = buffer.getvalue(), ids | set(np.unique(mask).tolist())
        self.ids, self.turn, self.last = sorted(ids), min(self.given), max(files)
        self.results = (MASKS, SOFT, SOFT_IDS) if soft else (MASKS,)

    @contextmanager
    def writing(self, out: Path) -> Iterator[None]:
        with ExitStack() as stack:
            self.folder = stack.enter_context(atomic(out / MASKS))
            self.folder.mkdir()
            if self.soft:
                shape = len(self.ids), *self.shape
                self.write_soft = stack.enter_context(stack_writer(out / SOFT, shape))
            yield
        if self.soft:
            write_text(out / SOFT_IDS, to_csv([("channel", "id"), *enumerate(self.ids)]))

    def backward(self, t: int, tracker: Tracker, result: Tracked) -> None:
        self._keep(t, tracker, result)

    def forward(self, t: int, tracker: Tracker, result: Tracked, frame: Pixels) -> Pixels:
        is_done = t < self.turn
        return draw_mask(
            frame, read_ids(self._path(t)) if is_done else self._keep(t, tracker, result)
        )

    def _keep(self, t: int, tracker: Tracker, result: Tracked) -> np.ndarray:
        if t in self.given:
            result = tracker.add_mask(np.asarray(Image.open(io.BytesIO(self.given[t]))))
        write_mask(self._path(t), result.mask)
        if self.soft:
            found, nothing = tracker.probabilities(), np.zeros(self.shape, np.float32)
            self.write_soft(t, np.stack([found.get(id_, nothing) for id_ in self.ids]))
        return result.mask

    def _path(self, t: int) -> Path:
        return self.folder / f"{t:05d}.png"


class PointJob(Job):
    """Each point is followed backwards from the first frame that it is given in."""

    results = (POINTS,)

    def __init__(
        self, file: Path, width: int, height: int, frame: int | None, occlusion: bool
    ) -> None:
        self.height, self.occlusion = height, occlusion
        self.given = defaultdict[int, dict[Hashable, tuple[float, float]]](dict)
        self.starts: dict[str, int] = {}
        for (name, t), place in read_points(file, width, height, frame).items():
            self.given[t][name], self.starts[name] = place, min(t, self.starts.get(name, t))
        self.turn, self.last = max(self.starts.values()), max(self.given)

    @contextmanager
    def writing(self, out: Path) -> Iterator[None]:
        names = list(self.starts)
        with (
            track_writer(out / POINTS, names, self.occlusion) as write,
            TemporaryFile(dir=out) as file,
        ):
            self.write = write
            self.earlier = np.memmap(file, np.float64, "w+", shape=(self.turn + 1, len(names), 4))
            yield

    def backward(self, t: int, tracker: Tracker, result: Tracked) -> None:
        if new := {n: self.given[t][n] for n, start in self.starts.items() if start == t}:
            result = tracker.add_points(new)
        self.earlier[t] = [result.points.get(name, (np.nan,) * 4) for name in self.starts]

    def forward(self, t: int, tracker: Tracker, result: Tracked, frame: Pixels) -> Pixels:
        if t in self.given:
            result = tracker.add_points(self.given[t])
        names = enumerate(self.starts)
        rows = np.array([result.points.get(name) or self.earlier[t, i] for i, name in names])
        self.write(rows if self.occlusion else rows[:, :2])
        is_drawn = rows[:, 2:3] if self.occlusion else True
        return draw_points(frame, np.where(is_drawn, rows[:, :2], np.nan), len(frame) / self.height)


def mask_files(given: Path, frame: int | None, video: Path) -> dict[int, Path]:
    """One file, or a folder's pictures: by the frames of the same names, or else by number."""
    if not given.is_dir():
        return {frame or 0: given}
    if frame is not None:
        raise InputError(f"{given} is a folder, whose names give the frames. Leave out --frame.")
    listing, files = Listing(), dict[int, Path]()
    for path in entries(given):
        if not path.is_file() or content_of(path) != "picture":
            listing.left_out[path] = "no picture"
        elif not (numbers := re.findall(r"\d+", path.stem)):
            raise InputError(f"{path} has no frame number in its name, as 00012.png has.")
        elif (other := files.setdefault(int(numbers[-1]), path)) != path:
            raise InputError(f"{other} and {path} are both for frame {int(numbers[-1])}.")
    listing.report(given)
    if not files:
        raise InputError(f"{given} holds no masks.")
    places = (
        {path.stem: t for t, path in enumerate(list_frames(video).found)} if video.is_dir() else {}
    )
    if all(path.stem in places for path in files.values()):
        named = {places[path.stem]: path for path in files.values()}
        if named != files:
            log.warning("%s: took each mask for the frame of the same name.", given)
        files = named
    return dict(sorted(files.items()))
