"""VIP val: propagation of human parts (Zhou et al. 2018)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from crwalk.data.media.masks import VOID
from crwalk.evaluation.benchmarks.base import Annotation, MaskBenchmark, read_list
from crwalk.evaluation.benchmarks.metrics import Row, Totals, mean_ratio
from crwalk.runtime.errors import InputError

CLASSES = 20  # of VIP itself. Other data in its layout may have up to VOID.
NUMBERS = """
8 12 37 40 75 84 91 95 102 113 117 129 133 136 141 151 154 168 174 175 182 184 189 190 198 208 226
233 234 247 268 270 285 294 297 299 311 329 333 338 344 350 359 361 368 370 376 380 400 404
"""


class Vip(MaskBenchmark):
    name, title, headline = "vip", "VIP", "mIoU"
    marks, official = ("lists/val_videos.txt",), frozenset(f"videos{n}" for n in NUMBERS.split())
    protocols, video_shape = ("crw",), (55, 560, 560)
    settings_of = "vip"
    keeps_first = False  # published figures score frame 0 after its trip through the feature grid

    def listed(self) -> list[str]:
        return read_list(self.root / "lists/val_videos.txt")

    def truth_path(self, video: str) -> Path:
        nested = self.root / "Annotations/Category_ids"
        return (nested if nested.is_dir() else self.root / "Category_ids") / video

    def frames_path(self, video: str) -> Path:
        return self.root / "Images" / video

    def truth(self, video: str) -> Iterator[Annotation]:
        for file, ids in zip(self.mask_files(video), super().truth(video), strict=True):
            _check_classes(ids, file)
            yield ids

    def check_prediction(self, ids: Annotation, first: Annotation, file: Path) -> None:
        _check_classes(ids, file)

    def measure(self, first: Annotation, true: Annotation, predicted: Annotation) -> np.ndarray:
        """[2,classes]: all that IoU needs of the confusion matrix. Void pixels do not count."""
        known = true != VOID
        true, predicted = true[known], predicted[known]
        both, ours, theirs = (
            np.bincount(ids, minlength=VOID)[:VOID]
            for ids in (true[true == predicted], predicted, true)
        )
        return np.stack([both, ours + theirs - both])

    def rows(self, video: str, measures: np.ndarray) -> list[Row]:
        sums = measures.sum(axis=0)
        classes = max(CLASSES, len(np.trim_zeros(sums[1], "b")))
        intersection, union = sums[:, :classes].tolist()
        return [{"video": video, "intersection": intersection, "union": union}]

    @staticmethod
    def totals(row: Row) -> list[Any]:
        unused = [0] * (VOID - len(row["union"]))
        return [row["intersection"] + unused, row["union"] + unused]

    @staticmethod
    def metrics(*quantities: Totals) -> dict[str, Totals]:
        return {"mIoU": mean_ratio(*quantities)}

    def summary(self, rows: list[Row]) -> dict[str, Any]:
        both, either = np.sum([self.totals(row) for row in rows], axis=0)
        classes = {str(i): both[i] / union for i, union in enumerate(either) if union}
        return super().summary(rows) | {"classes": classes}


def _check_classes(ids: Annotation, file: Path) -> None:
    if ids.max() > VOID:
        raise InputError(f"{file} has id {ids.max()}. Classes end at {VOID - 1}; {VOID} is void.")
