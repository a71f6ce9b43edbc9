"""DAVIS 2017 val: video object segmentation (Pont-Tuset et al. 2017)."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from crwalk.data.media.masks import VOID
from crwalk.evaluation.benchmarks.base import Annotation, MaskBenchmark, ScoredFrame, read_list
from crwalk.evaluation.benchmarks.jf import j_and_f, statistics
from crwalk.evaluation.benchmarks.metrics import Row, Totals, mean_ratio
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import list_images

FIELDS = ("J-Mean", "J-Recall", "J-Decay", "F-Mean", "F-Recall", "F-Decay")
LIST = "ImageSets/2017/val.txt"
VIDEOS = """
bike-packing blackswan bmx-trees breakdance camel car-roundabout car-shadow cows dance-twirl dog
dogs-jump drift-chicane drift-straight goat gold-fish horsejump-high india judo kite-surf lab-coat
libby loading mbike-trick motocross-jump paragliding-launch parkour pigs scooter-black shooting
soapbox
"""


def object_ids(ids: Annotation) -> list[int]:
    """Those in a mask. They need not be numbered from 1, and an unused one is no object."""
    if (last := int(ids.max())) <= 1:
        return [1] if last else []
    starts = ids[:, 1:][ids[:, 1:] != ids[:, :-1]]  # of runs, which are far fewer than pixels
    return np.setdiff1d(np.concatenate([ids[:, 0], starts]), [0]).astype(int).tolist()


def object_row(video: str, id_: int, j: np.ndarray, f: np.ndarray) -> Row:
    """`j` and `f` are the object's scores in each scored frame."""
    row: Row = {"video": video, "object": id_}
    for letter, series in (("J", j), ("F", f)):
        row |= {f"{letter}-{name}": value for name, value in statistics(series).items()}
    return row


class DavisLayout(MaskBenchmark):
    """Masks of objects, scored by J and F. Subclass it for a folder that is laid out otherwise.

    Set `marks` to some files or folders that the top folder holds, and override `listed`,
    `frames_path` and `truth_path`. They find that top folder in `self.root`.
    """

    title, headline = "DAVIS", "J&F-Mean"
    marks: ClassVar[tuple[str, ...]] = ("Annotations/480p", LIST)
    video_shape = (67, 480, 854)
    unscored: ClassVar[tuple[int, ...]] = (0, -1)

    def listed(self) -> list[str]:
        """The names of the videos."""
        return read_list(self.root / LIST)

    def truth_path(self, video: str) -> Path:
        """The folder with a PNG of object ids for each frame."""
        return self.root / "Annotations/480p" / video

    def frames_path(self, video: str) -> Path:
        """The folder of frames, which have the names of their masks."""
        return self.root / "JPEGImages/480p" / video

    def mask_files(self, video: str) -> list[Path]:
        masks, frames = super().mask_files(video), self.frames_path(video)
        if len(masks) < 3:
            raise InputError(
                f"{self.truth_path(video)} needs three masks: the ends are not scored."
            )
        if frames.is_dir() and (count := len(list_images(frames))) > len(masks):
            raise InputError(f"{self.truth_path(video)} has {len(masks)} masks for {count} frames.")
        return masks

    def truth(self, video: str) -> Iterator[Annotation]:
        given: set[int] = set()
        for t, ids in enumerate(super().truth(video)):
            if ids.max() == VOID:
                ids = ids * (ids != VOID)
            if t == 0 and not ids.any():
                raise InputError(f"{self.mask_files(video)[0]} has no object; 255 counts as void.")
            given = given or set(object_ids(ids))
            # On DAVIS's own videos, its toolkit passes over any other id.
            if (late := set(object_ids(ids)) - given) and video not in self.official:
                raise InputError(
                    f"{self.mask_files(video)[t]} has object {min(late)}, which the first mask "
                    "lacks. Objects that enter later need the layout youtube-vos."
                )
            yield ids

    def check_prediction(self, ids: Annotation, first: Annotation, file: Path) -> None:
        given, found = object_ids(first), object_ids(ids)
        is_white = len(given) == 1 and found == [VOID]
        if (unknown := set(found) - set(given)) and not is_white:
            raise InputError(f"{file} has id {max(unknown)}, but the objects' ids are {given}.")

    def measure(self, first: Annotation, true: Annotation, predicted: Annotation) -> np.ndarray:
        """[objects,3]: the id, J and F."""
        if len(given := object_ids(first)) == 1:  # a lone object is often saved as 255
            return np.array([(given[0], *j_and_f(predicted > 0, true == given[0]))])
        return np.array([(i, *j_and_f(predicted == i, true == i)) for i in given])

    def score_frames(self, video: str, predictions: Iterable[Annotation]) -> list[ScoredFrame]:
        return super().score_frames(video, predictions)[:-1]

    def frame_score(self, video: str, measure: np.ndarray) -> float:
        return float(measure[:, 1:].mean())

    def rows(self, video: str, measures: np.ndarray) -> list[Row]:
        by_object = measures[1:-1].transpose(1, 2, 0)
        return [object_row(video, int(ids[0]), j, f) for ids, j, f in by_object]

    @staticmethod
    def totals(row: Row) -> list[Any]:
        return [[1], *([row[field]] for field in FIELDS)]

    @staticmethod
    def metrics(*quantities: Totals) -> dict[str, Totals]:
        objects, *sums = quantities
        means = {name: mean_ratio(v, objects) for name, v in zip(FIELDS, sums, strict=True)}
        return {"J&F-Mean": (means["J-Mean"] + means["F-Mean"]) / 2, **means}

    def summary(self, rows: list[Row]) -> dict[str, Any]:
        objects = {f"{r['video']}_{r['object']}": {f: r[f] for f in FIELDS} for r in rows}
        return {"global": self.summarise(rows), "objects": objects}


class Davis(DavisLayout):
    name, official, download = "davis", frozenset(VIDEOS.split()), 832_766_765
    variants: ClassVar[tuple[str, ...]] = ("davis-test-dev", "davis-test-challenge", "davis-2016")
