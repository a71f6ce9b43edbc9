"""The two tasks of `track`, masks and points: when to give each prompt, and what to write."""

import io
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
from PIL import Image

from crwalk.data.media.images import Pixels
from crwalk.data.media.listing import list_frames
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.data.media.npy import stack_writer
from crwalk.data.media.overlay import draw_mask, draw_points
from crwalk.data.media.points import track_writer
from crwalk.evaluation.track.tracker import Tracker, TrackingResult
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import entries
from crwalk.runtime.storage import atomic, write_text
from crwalk.runtime.text import to_csv
from crwalk.tracking.annotations.masks import MaskSource
from crwalk.tracking.coco_export import write_coco

MASKS, POINTS, SOFT, SOFT_IDS = "masks", "points.csv", "soft.npy", "soft-ids.csv"
COCO = "coco.json"


class Task(ABC):
    """The backward pass comes first, so that the forward one can write and draw in order."""

    results: tuple[str, ...]
    turn: int  # the frame that the backward pass starts in
    last: int  # the last frame in which something is given

    @abstractmethod
    def writing(self, out: Path) -> AbstractContextManager[None]: ...

    @abstractmethod
    def backward(self, t: int, tracker: Tracker, result: TrackingResult) -> None:
        """Give the tracker what starts in frame t, and keep its result."""

    @abstractmethod
    def forward(self, t: int, tracker: Tracker, result: TrackingResult, frame: Pixels) -> Pixels:
        """The same. Returns `frame` with the result drawn on it."""


class MaskTask(Task):
    """Only the first mask is followed backwards: an object of a later one starts there."""

    def __init__(self, source: MaskSource, width: int, height: int, soft: bool, coco: bool) -> None:
        self.source, self.shape, self.soft, self.coco = source, (height, width), soft, coco
        # Each is kept as a small PNG, since a folder may hold a mask for every frame.
        self.prompts, ids, self.last = dict[int, bytes](), {0}, 0
        for t, mask in source.read(width, height):
            self.last = max(self.last, t)
            if mask.any():
                write_mask(buffer := io.BytesIO(), mask)
                self.prompts[t], ids = buffer.getvalue(), ids | set(np.unique(mask).tolist())
        if not self.prompts:
            raise InputError(f"{source.path} is empty: none of its shapes covers a pixel.")
        self.ids, self.turn = sorted(ids), min(self.prompts)
        self.results = (MASKS, *((SOFT, SOFT_IDS) if soft else ()), *((COCO,) if coco else ()))

    @contextmanager
    def writing(self, out: Path) -> Iterator[None]:
        with ExitStack() as stack:
            self.folder = stack.enter_context(atomic(out / MASKS))
            self.folder.mkdir()
            if self.soft:
                shape = len(self.ids), *self.shape
                self.write_soft = stack.enter_context(stack_writer(out / SOFT, shape))
            yield
            if self.coco:
                self._write_coco(out / COCO)
        if self.soft:
            write_text(out / SOFT_IDS, to_csv([("channel", "id"), *enumerate(self.ids)]))

    def backward(self, t: int, tracker: Tracker, result: TrackingResult) -> None:
        self._keep(t, tracker, result)

    def forward(self, t: int, tracker: Tracker, result: TrackingResult, frame: Pixels) -> Pixels:
        is_done = t < self.turn
        return draw_mask(
            frame, read_ids(self._path(t)) if is_done else self._keep(t, tracker, result)
        )

    def _keep(self, t: int, tracker: Tracker, result: TrackingResult) -> np.ndarray:
        if t in self.prompts:
            result = tracker.add_mask(np.asarray(Image.open(io.BytesIO(self.prompts[t]))))
        write_mask(self._path(t), result.mask)
        if self.soft:
            found, nothing = tracker.probabilities(), np.zeros(self.shape, np.float32)
            self.write_soft(t, np.stack([found.get(id_, nothing) for id_ in self.ids]))
        return result.mask

    def _write_coco(self, path: Path) -> None:
        video, masks = self.source.video, entries(self.folder)
        names = [f"frame_{t:06d}.png" for t in range(len(masks))]  # as CVAT names a video's frames
        if video.is_dir():
            names = [file.name for file in list_frames(video, self.source.files.values()).found]
        objects = {id_: self.source.labels.get(id_, f"object {id_}") for id_ in self.ids[1:]}
        write_coco(path, zip(names, map(read_ids, masks), strict=True), objects)

    def _path(self, t: int) -> Path:
        return self.folder / f"{t:05d}.png"


class PointTask(Task):
    """Each point is followed backwards from the first frame that it is given in."""

    results = (POINTS,)

    def __init__(
        self, points: Mapping[tuple[str, int], tuple[float, float]], height: int, occlusion: bool
    ) -> None:
        self.height, self.occlusion = height, occlusion
        self.prompts = defaultdict[int, dict[Hashable, tuple[float, float]]](dict)
        self.starts: dict[str, int] = {}
        for (name, t), place in points.items():
            self.prompts[t][name], self.starts[name] = place, min(t, self.starts.get(name, t))
        self.turn, self.last = max(self.starts.values()), max(self.prompts)

    @contextmanager
    def writing(self, out: Path) -> Iterator[None]:
        with (
            track_writer(out / POINTS, list(self.starts), self.occlusion) as write,
            TemporaryFile(dir=out) as file,
        ):
            self.write, self._file = write, file
            yield

    @cached_property
    def earlier(self) -> np.ndarray:
        """The backward pass's results. It is made once the video has proved to be so long."""
        return np.memmap(self._file, np.float64, "w+", shape=(self.turn + 1, len(self.starts), 4))

    def backward(self, t: int, tracker: Tracker, result: TrackingResult) -> None:
        if new := {n: self.prompts[t][n] for n, start in self.starts.items() if start == t}:
            result = tracker.add_points(new)
        self.earlier[t] = [result.points.get(name, (np.nan,) * 4) for name in self.starts]

    def forward(self, t: int, tracker: Tracker, result: TrackingResult, frame: Pixels) -> Pixels:
        if t in self.prompts:
            result = tracker.add_points(self.prompts[t])
        names = enumerate(self.starts)
        rows = np.array([result.points.get(name) or self.earlier[t, i] for i, name in names])
        self.write(rows if self.occlusion else rows[:, :2])
        is_drawn = rows[:, 2:3] if self.occlusion else True
        return draw_points(frame, np.where(is_drawn, rows[:, :2], np.nan), len(frame) / self.height)
