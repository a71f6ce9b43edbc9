"""TAP-Vid DAVIS: points with occlusion, in both of its modes at once (Doersch et al. 2022)."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from crwalk.data.media.images import Pixels
from crwalk.data.media.pickles import read_arrays
from crwalk.data.media.points import read_tracks, track_writer
from crwalk.evaluation.benchmarks.base import Annotation, PointBenchmark, Write
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.benchmarks.metrics import Row, Totals, mean_ratio
from crwalk.runtime.errors import InputError

FILE = "tapvid_davis.pkl"
SIDE, STRIDE, DISTANCES = 256, 5, np.array([1, 2, 4, 8, 16])
MODES, MEASURES = ("first", "strided"), ("AJ", "delta", "OA")
FIELDS = [f"{mode}-{measure}" for mode in MODES for measure in MEASURES]


class TapVid(PointBenchmark):
    """A frame's prediction is [Q,4], as `track` gives it. Pixels are of the squeezed frame."""

    name, title, headline = "tapvid", "TAP-Vid DAVIS", "first-AJ"
    marks, official = (FILE,), Davis.official
    protocols, video_shape, columns = ("track",), (67, SIDE, SIDE), 4

    @classmethod
    def locate(cls, folder: Path) -> Path:
        return (
            folder
            if folder.suffix in (".pkl", ".pickle") and folder.is_file()
            else super().locate(folder)
        )

    def listed(self) -> list[str]:
        self.file = self.root / FILE if self.root.is_dir() else self.root
        self.arrays = read_arrays(self.file)
        for video, arrays in self.arrays.items():
            frames, points, hidden = (
                arrays.get(k, np.empty(0)) for k in ("video", "points", "occluded")
            )
            is_video = frames.ndim == 4 and frames.shape[3] == 3 and frames.dtype == np.uint8
            if not (
                is_video
                and hidden.shape[1:] == frames.shape[:1]
                and points.shape == (*hidden.shape, 2)
            ):
                raise InputError(
                    f"{self.file}: {video} needs video [T,H,W,3], points [N,T,2], occluded [N,T]."
                )
            if hidden.all():
                raise InputError(f"{self.file}: {video} has no visible point.")
        return list(self.arrays)

    def truth_path(self, video: str) -> Path:
        return self.file

    frames_path = truth_path

    def files(self, video: str) -> list[Path]:
        return [self.file]

    def frames(self, video: str) -> Iterator[Pixels]:
        images = map(Image.fromarray, self.arrays[video]["video"])
        return (np.array(p.resize((SIDE, SIDE), Image.Resampling.LANCZOS)) for p in images)

    def _asked(self, video: str) -> np.ndarray:
        """[Q,3]: each query's mode, frame and track, in the official order."""
        visible = self.arrays[video]["occluded"] == 0
        first = [(0, row.argmax(), n) for n, row in enumerate(visible) if row.any()]
        strided = [(1, STRIDE * t, n) for t, n in np.argwhere(visible[:, ::STRIDE].T)]
        return np.array(first + strided)

    def _places(self, video: str) -> np.ndarray:
        """[N,T,2]. The file measures from the frame's corner, and crwalk from a pixel's centre."""
        return self.arrays[video]["points"].astype(np.float64) * SIDE - 0.5

    def queries(self, video: str) -> np.ndarray:
        _, frames, tracks = self._asked(video).T
        return np.column_stack([frames, self._places(video)[tracks, frames]])

    def truth(self, video: str) -> Iterator[Annotation]:
        """[Q,5]: x, y, whether it is visible, and whether each mode scores it."""
        modes, starts, tracks = self._asked(video).T
        places, visible = self._places(video)[tracks], self.arrays[video]["occluded"][tracks] == 0
        for t in range(visible.shape[1]):
            scored = (modes == 0) & (t > starts), (modes == 1) & (t != starts)
            yield np.column_stack([places[:, t], visible[:, t], *scored])

    def measure(self, first: Annotation, true: Annotation, predicted: Annotation) -> np.ndarray:
        """[modes,14]: counts of pairs, right flags, visible, said visible, near and hits."""
        visible, said = true[:, 2:3] > 0, predicted[:, 2:3] > 0
        squared = np.square(predicted[:, :2] - true[:, :2]).sum(axis=1, keepdims=True)
        near = visible & (squared < DISTANCES**2)
        pairs = np.ones_like(said)
        return true[:, 3:].T @ np.hstack([pairs, visible == said, visible, said, near, near & said])

    def rows(self, video: str, measures: np.ndarray) -> list[Row]:
        values = []
        for pairs, right, visible, said, *counts in measures.sum(axis=0):
            near, hits = np.reshape(counts, (2, -1))
            jaccard = hits / np.maximum(visible + said - hits, 1)
            values += [jaccard.mean(), near.mean() / max(visible, 1), right / max(pairs, 1)]
        return [{"video": video} | dict(zip(FIELDS, map(float, values), strict=True))]

    @staticmethod
    def totals(row: Row) -> list[Any]:
        return [[1], *([row[field]] for field in FIELDS)]

    @staticmethod
    def metrics(*quantities: Totals) -> dict[str, Totals]:
        videos, *sums = quantities
        return {name: mean_ratio(v, videos) for name, v in zip(FIELDS, sums, strict=True)}

    def _ids(self, video: str) -> list[str]:
        return [f"{MODES[mode]}-{track}-{t}" for mode, t, track in self._asked(video)]

    def writer(self, path: Path, video: str) -> AbstractContextManager[Write]:
        return track_writer(path, self._ids(video), occlusion=True)

    def predictions(self, path: Path, video: str) -> np.ndarray:
        tracks = read_tracks(path, self._ids(video), ("x", "y", "visible"))
        if len(tracks) != (needed := len(self.arrays[video]["video"])):
            raise InputError(f"{path} has {len(tracks)} of {needed} frames.")
        return tracks
