"""VIP val: propagation of human parts (Zhou et al. 2018)."""

from pathlib import Path

import numpy as np

from crwalk.benchmarks.base import Annotation, MaskBenchmark, read_list
from crwalk.benchmarks.metrics import Row
from crwalk.errors import InputError
from crwalk.media.masks import VOID

CLASSES = 20


class Vip(MaskBenchmark):
    name = "vip"
    keeps_first = False  # published figures score frame 0 after its trip through the feature grid

    def listed(self) -> list[str]:
        return read_list(self.root / "lists/val_videos.txt")

    def truth_path(self, video: str) -> Path:
        nested = self.root / "Annotations/Category_ids"
        return (nested if nested.is_dir() else self.root / "Category_ids") / video

    def frames_path(self, video: str) -> Path:
        return self.root / "Images" / video

    def check_prediction(self, ids: Annotation, first: Annotation, file: Path) -> None:
        if (unknown := ids[(ids >= CLASSES) & (ids != VOID)]).size:
            raise InputError(f"{file} has id {unknown[0]}, but VIP's classes end at {CLASSES - 1}.")

    def measure(self, first: Annotation, true: Annotation, predicted: Annotation) -> np.ndarray:
        """[2,CLASSES]: all that IoU needs of the confusion matrix. Void pixels do not count."""
        known = true < CLASSES
        true, predicted = true[known], predicted[known]
        both, ours, theirs = (
            np.bincount(ids, minlength=CLASSES)[:CLASSES]
            for ids in (true[true == predicted], predicted, true)
        )
        return np.stack([both, ours + theirs - both])

    def rows(self, video: str, measures: np.ndarray) -> list[Row]:
        intersection, union = measures.sum(axis=0).tolist()
        return [{"video": video, "intersection": intersection, "union": union}]
