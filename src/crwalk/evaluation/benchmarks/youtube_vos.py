"""The layout of YouTube-VOS (Xu et al. 2018), which MOSE, VOST and LVOS share.

Objects may enter in any frame, and only some frames may have masks. An object is scored on the
masks after its first, except the video's last, as in DAVIS. A meta file may narrow that.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from crwalk.data.media.images import open_image
from crwalk.data.media.masks import VOID, fit, read_ids
from crwalk.evaluation.benchmarks.base import Annotation, ScoredFrame
from crwalk.evaluation.benchmarks.davis import DavisLayout, object_ids, object_row
from crwalk.evaluation.benchmarks.jf import j_and_f
from crwalk.evaluation.benchmarks.metrics import Row
from crwalk.evaluation.benchmarks.submission import write_submission
from crwalk.evaluation.benchmarks.youtube_vos_index import Index
from crwalk.runtime.console import log, warn_once
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import list_images, one_for_each_frame
from crwalk.runtime.workers import in_workers


class YouTubeVos(DavisLayout):
    name, title = "youtube-vos", "YouTube-VOS"
    marks, video_shape = ("JPEGImages", "Annotations"), (27, 720, 1280)

    def __init__(self, folder: Path, limit: int | None = None) -> None:
        super().__init__(folder, limit)
        self._first_frames = cache(self._find_first_frames)
        self._size = cache(lambda video: open_image(self.mask_files(video)[0]).size)

    @classmethod
    def is_root(cls, path: Path) -> bool:
        return super().is_root(path) and not (path / "Annotations/480p").exists()

    def lists(self) -> list[Path]:
        return self._index.files

    def listed(self) -> list[str]:
        return self._index.videos()

    def truth_path(self, video: str) -> Path:
        return self.root / "Annotations" / video

    def frames_path(self, video: str) -> Path:
        return self.root / "JPEGImages" / video

    def mask_files(self, video: str) -> list[Path]:
        if not (files := list_images(self.truth_path(video))):
            raise InputError(f"{self.truth_path(video)} holds no masks.")
        return one_for_each_frame(files)

    def frame_files(self, video: str) -> list[Path]:
        """All frames are propagated through, whether or not they have a mask."""
        return one_for_each_frame(list_images(self.frames_path(video)))

    def prediction_names(self, video: str) -> list[str]:
        """Scoring needs no frames, and then goes by the masks."""
        has_frames = self.frames_path(video).is_dir()
        files = self.frame_files(video) if has_frames else self.mask_files(video)
        return [f"{file.stem}.png" for file in files]

    def prompts(self, video: str) -> dict[int, Annotation]:
        masks, first_frames, prompts = self._masks(video), self._first_frames(video), {}
        for t in sorted(set(first_frames.values())):
            ids = self._read(video, masks[t])
            prompts[t] = ids * np.isin(ids, [i for i, first in first_frames.items() if first == t])
        return prompts

    def predictions(self, path: Path, video: str) -> Iterator[Annotation]:
        """A frame that is not scored needs no file."""
        scored, blank = self._scored_masks(video), np.zeros((1, 1), np.uint8)
        for t, name in enumerate(self.prediction_names(video)):
            yield read_ids(path / name) if t in scored else blank

    def score(self, video: str, predictions: Iterator[list[Annotation]]) -> list[list[Row]]:
        scored, first_frames = self._scored_masks(video), self._first_frames(video)

        def measure(frame: tuple[int, list[Annotation]]) -> list[dict[int, tuple[float, float]]]:
            t, each = frame
            if t not in scored:
                return [{} for _ in each]
            true, entered = self._read(video, scored[t]), self._counted(video, t, scored[t])
            for predicted in each:
                _check(predicted, true, max(first_frames), scored[t])
            return [{i: j_and_f(predicted == i, true == i) for i in entered} for predicted in each]

        measures: list[dict[int, list[tuple[float, float]]]] = []  # by prediction, then by object
        for measured in in_workers(measure, enumerate(predictions)):
            measures = measures or [defaultdict(list) for _ in measured]
            for by_object, scores in zip(measures, measured, strict=True):
                for i, pair in scores.items():
                    by_object[i].append(pair)
        if (left := first_frames.keys() - measures[0].keys()) and self._has_truth:
            ids = ", ".join(map(str, sorted(left)))
            warn_once(f"{self.truth_path(video)} has no later mask to score these objects: {ids}.")
        return [
            [object_row(video, i, *np.transpose(series)) for i, series in sorted(by_object.items())]
            for by_object in measures
        ]

    def score_frames(self, video: str, predictions: Iterable[Annotation]) -> list[ScoredFrame]:
        scored, frames = self._scored_masks(video), []
        for t, predicted in enumerate(predictions):
            if t in scored:
                true, entered = self._read(video, scored[t]), self._counted(video, t, scored[t])
                score = np.mean([j_and_f(predicted == i, true == i) for i in entered])
                frames.append(ScoredFrame(t, true * (true != VOID), predicted, float(score)))
        return frames

    def summary(self, rows: list[Row]) -> dict[str, Any]:
        if rows:
            return super().summary(rows)
        log.warning("There is no score, because %s has only first masks.", self.root)
        return {"global": {}, "objects": {}}

    def finish(self, out: Path) -> None:
        """YouTube-VOS's server takes the frames that meta.json lists, and MOSE's takes all."""
        if self._has_truth:
            return
        listed = {video: self._listed_frames(video) for video in self.videos}
        files = (
            self.prediction_path(out, video) / name
            for video, frames in listed.items()
            for name in self.prediction_names(video)
            if not frames or Path(name).stem in frames
        )
        write_submission(out, files, "Annotations" if any(listed.values()) else "")

    @cached_property
    def _index(self) -> Index:
        return Index(self.root)

    @cached_property
    def _has_truth(self) -> bool:
        return any(map(self._scored_masks, self.videos))

    def _listed_frames(self, video: str) -> set[str]:
        return {frame for i in self._index.objects(video) for frame in self._index.frames(video, i)}

    def _masks(self, video: str) -> dict[int, Path]:
        """By the number of their frame."""
        numbers = {Path(name).stem: t for t, name in enumerate(self.prediction_names(video))}
        masks = self.mask_files(video)
        if missing := [mask for mask in masks if mask.stem not in numbers]:
            raise InputError(f"{missing[0]} has no frame in {self.frames_path(video)}.")
        return {numbers[mask.stem]: mask for mask in masks}

    def _find_first_frames(self, video: str) -> dict[int, int]:
        """From each object's id to the number of the frame with its first mask."""
        found: dict[int, int] = {}
        for t, mask in self._masks(video).items():
            found = {i: t for i in object_ids(read_ids(mask)) if i != VOID} | found
        if not found:
            raise InputError(f"{self.truth_path(video)} has no object; 255 counts as void.")
        listed, meta, folder = self._index.objects(video), self._index.meta, self.truth_path(video)
        if absent := listed.keys() - found.keys():
            raise InputError(f"{meta} lists object {min(absent)}, which {folder} lacks.")
        if listed and (unlisted := found.keys() - listed.keys()):
            raise InputError(f"{folder} has object {min(unlisted)}, which {meta} does not list.")
        return found

    def _scored_masks(self, video: str) -> dict[int, Path]:
        """None where every mask brings a new object, since such a mask may omit the others."""
        masks, firsts = self._masks(video), set(self._first_frames(video).values())
        if masks.keys() == firsts:
            return {}
        if absent := self._listed_frames(video) - {mask.stem for mask in masks.values()}:
            raise InputError(
                f"{self._index.meta} lists frame {min(absent)}, which has no mask in "
                f"{self.truth_path(video)}."
            )
        del masks[max(masks)]
        return {t: mask for t, mask in masks.items() if self._counted(video, t, mask)}

    def _counted(self, video: str, t: int, mask: Path) -> list[int]:
        """The objects that are scored in frame t."""
        entered = (i for i, first in self._first_frames(video).items() if first < t)
        return [i for i in entered if self._index.counts(video, i, mask.stem)]

    def _read(self, video: str, mask: Path) -> Annotation:
        return fit(read_ids(mask), *self._size(video), mask)


def _check(predicted: Annotation, true: Annotation, last_id: int, mask: Path) -> None:
    start = f"The prediction for {mask}"
    if predicted.shape != true.shape:
        raise InputError(f"{start} has shape {predicted.shape}, its annotation {true.shape}.")
    if predicted.max() > last_id:
        raise InputError(f"{start} has id {predicted.max()}, but the objects end at {last_id}.")
