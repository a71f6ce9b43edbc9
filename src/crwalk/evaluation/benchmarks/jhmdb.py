"""JHMDB split 1 test: propagation of 15 joints (Jhuang et al. 2013)."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from crwalk.data.media.images import Pixels
from crwalk.data.media.points import read_tracks, track_writer
from crwalk.data.media.truncation import truncation
from crwalk.data.media.video import read_video
from crwalk.evaluation.benchmarks.base import Annotation, PointBenchmark, Write, read_list
from crwalk.evaluation.benchmarks.metrics import Row, Totals, mean_ratio
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import entries, list_images

JOINTS = [str(joint) for joint in range(15)]
SPLIT, TEST = "_test_split1.txt", "2"
ALPHAS, BOX_SHARE = (0.1, 0.2, 0.3, 0.4, 0.5), 0.6


class Jhmdb(PointBenchmark):
    """Videos are named `<class>/<clip>`. A clip ends with its joints, and may have more frames."""

    name, title, split, headline = "jhmdb", "JHMDB", "test", "PCK@0.1"
    marks = ("joint_positions", "splits")
    official = frozenset(read_list(Path(__file__).with_suffix(".txt")))
    protocols, video_shape = ("crw", "track"), (34, 240, 320)
    settings_of = "jhmdb"

    def lists(self) -> list[Path]:
        return [path for path in entries(self.root / "splits") if path.name.endswith(SPLIT)]

    def listed(self) -> list[str]:
        return [
            f"{path.name.removesuffix(SPLIT)}/{line[:-1].strip().removesuffix('.avi')}"
            for path in self.lists()
            for line in read_list(path)
            if line.split()[-1] == TEST
        ]

    def truth_path(self, video: str) -> Path:
        return self.root / "joint_positions" / video / "joint_positions.mat"

    def frames_path(self, video: str) -> Path:
        images = self.root / "Rename_Images" / video
        return images if images.is_dir() else self.root / "ReCompress_Videos" / f"{video}.avi"

    def files(self, video: str) -> list[Path]:
        path = self._whole_frames_path(video)
        return [*(list_images(path) if path.is_dir() else [path]), self.truth_path(video)]

    def frames(self, video: str) -> Iterator[Pixels]:
        return (frame.rgb() for frame in read_video(self._whole_frames_path(video)))

    def _whole_frames_path(self, video: str) -> Path:
        """A clip's first frames are its easiest, so a cut one would raise the score."""
        path = self.frames_path(video)
        if path.is_file() and (cut := truncation(path)):
            raise InputError(f"{cut}. Replace it with a whole copy.")
        if path.is_dir():
            self._check_length(video, len(images := list_images(path)))
            numbers = [int(image.stem) for image in images if image.stem.isdecimal()]
            for before, after in pairwise([0, *numbers]):
                if after > before + 1:
                    raise InputError(
                        f"{path} lacks frame {before + 1}. Replace it with a whole copy."
                    )
        return path

    def _check_length(self, video: str, frames: int) -> None:
        if frames < (annotated := len(list(self.truth(video)))):
            raise InputError(
                f"{self.frames_path(video)} has only {frames} of its {annotated} frames. "
                "Replace it with a whole copy."
            )

    def truth(self, video: str) -> Iterator[Annotation]:
        from scipy.io import loadmat  # slow to import, and only this benchmark needs it

        path = self.truth_path(video)
        try:
            joints = loadmat(path)["pos_img"].astype(np.float64).reshape(2, len(JOINTS), -1)
        except Exception as error:  # SciPy has no one error for a damaged file
            raise InputError(f"{path} holds no 2x15xT array `pos_img`: {error}") from None
        return iter(joints.T - 1)  # the file counts pixels from one

    def measure(self, first: Annotation, true: Annotation, predicted: Annotation) -> np.ndarray:
        """[2,15]: each joint's error in body sizes, by the usual rule and by the strict one.

        The usual rule sizes the body by the joints that were not lost. A lost joint is NaN.
        """
        error = np.linalg.norm(predicted - true, axis=1)
        found = ~np.isnan(error)
        boxes = (true[found] if found.any() else true, true)
        sizes = [BOX_SHARE * np.linalg.norm(np.ptp(box, axis=0)) for box in boxes]
        return error / np.maximum(sizes, 1e-12)[:, None]

    def frame_score(self, video: str, measure: np.ndarray) -> float:
        found = measure[0, ~np.isnan(measure[0])]
        return float((found <= ALPHAS[0]).sum() / max(len(found), 1))

    def rows(self, video: str, measures: np.ndarray) -> list[Row]:
        self._check_length(video, len(measures))
        errors = measures[1:]  # frame 0 is given
        correct, strict = np.stack([(errors <= alpha).sum(axis=0) for alpha in ALPHAS], 1).tolist()
        found = (~np.isnan(errors[:, 0])).sum(axis=0).tolist()
        counts = {"frames": len(errors), "found": found, "correct": correct, "strict": strict}
        return [{"video": video, **counts}]

    @staticmethod
    def totals(row: Row) -> list[Any]:
        return [[row["frames"]] * len(row["found"]), row["found"], *row["correct"], *row["strict"]]

    @staticmethod
    def metrics(*quantities: Totals) -> dict[str, Totals]:
        frames, found, *counts = quantities
        correct, strict = counts[: len(ALPHAS)], counts[len(ALPHAS) :]
        return {
            **{f"PCK@{a}": mean_ratio(v, found) for a, v in zip(ALPHAS, correct, strict=True)},
            **{
                f"strict-PCK@{a}": mean_ratio(v, frames)
                for a, v in zip(ALPHAS, strict, strict=True)
            },
            "lost": mean_ratio(frames - found, frames),
        }

    def writer(self, path: Path, video: str) -> AbstractContextManager[Write]:
        return track_writer(path, JOINTS)

    def predictions(self, path: Path, video: str) -> np.ndarray:
        tracks, needed = read_tracks(path, JOINTS), len(list(self.truth(video)))
        if len(tracks) < needed:
            raise InputError(f"{path} ends after {len(tracks)} of {needed} frames.")
        return tracks
