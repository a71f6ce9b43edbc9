"""DAVIS 2017 test-dev, whose later masks only its server has (Pont-Tuset et al. 2017)."""

from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from crwalk.evaluation.benchmarks.base import Annotation, read_list
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.benchmarks.metrics import Row
from crwalk.evaluation.benchmarks.submission import write_submission
from crwalk.runtime.console import log
from crwalk.runtime.folders import list_images

LIST = "ImageSets/2017/test-dev.txt"
VIDEOS = """
aerobatics car-race carousel cats-car chamaleon deer giant-slalom girl-dog golf guitar-violin gym
helicopter horsejump-stick hoverboard lock man-bike monkeys-trees mtb-race orchid people-sunset
planes-crossing rollercoaster salsa seasnake skate-jump slackline subway tandem tennis-vest tractor
"""


class DavisTestDev(Davis):
    name, title, split = "davis-test-dev", "DAVIS test-dev", "test-dev"
    marks, variants = ("Annotations/480p", LIST), ()
    official, unscored, headline = frozenset(VIDEOS.split()), (), ""

    def listed(self) -> list[str]:
        return read_list(self.root / self.marks[1])

    def mask_files(self, video: str) -> list[Path]:
        """One for each frame, though only the first exists."""
        frames = list_images(self.frames_path(video))
        return [self.truth_path(video) / f"{frame.stem}.png" for frame in frames]

    def files(self, video: str) -> list[Path]:
        return self.frame_files(video) + self.mask_files(video)[:1]

    def truth(self, video: str) -> Iterator[Annotation]:
        return repeat(next(super().truth(video)))

    def measure(self, first: Annotation, true: Annotation, predicted: Annotation) -> np.ndarray:
        return np.empty(0)

    def rows(self, video: str, measures: np.ndarray) -> list[Row]:
        return []

    def summary(self, rows: list[Row]) -> dict[str, Any]:
        log.warning("There is no score: only DAVIS's server has the later masks of %s.", self.split)
        return {"global": {}, "objects": {}}

    def finish(self, out: Path) -> None:
        folders = (self.prediction_path(out, video) for video in self.videos)
        write_submission(out, (file for folder in folders for file in list_images(folder)))
