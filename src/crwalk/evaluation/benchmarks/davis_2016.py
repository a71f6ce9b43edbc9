"""DAVIS 2016 val: one object in each video (Perazzi et al. 2016)."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np

from crwalk.data.media.masks import VOID, read_ids
from crwalk.evaluation.benchmarks.base import Annotation, read_list
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.runtime.errors import InputError

OWN_LIST, LIST_IN_2017 = "ImageSets/480p/val.txt", "ImageSets/2016/val.txt"
LATER = "bike-packing dogs-jump gold-fish india judo lab-coat loading mbike-trick pigs shooting"


class Davis2016(Davis):
    """From its own archive, or from 2017's, whose objects are then joined."""

    name, title = "davis-2016", "DAVIS 2016"
    marks, variants = ("Annotations/480p", OWN_LIST), ()
    official = Davis.official - set(LATER.split())

    @classmethod
    def is_root(cls, path: Path) -> bool:
        return super().is_root(path) or (path / LIST_IN_2017).exists()

    def lists(self) -> list[Path]:
        return super().lists() or [self.root / LIST_IN_2017]

    def listed(self) -> list[str]:
        if not (self.root / OWN_LIST).exists():
            return read_list(self.root / LIST_IN_2017)
        # A line for each frame: the image's path, then the mask's.
        paths = (PurePosixPath(line.split()[0]) for line in read_list(self.root / OWN_LIST))
        return [path.parent.name or path.name for path in paths]

    def truth(self, video: str) -> Iterator[Annotation]:
        is_2017 = not (self.root / OWN_LIST).exists()
        for t, file in enumerate(self.mask_files(video)):
            ids = read_ids(file)
            inside = (ids > 0) & (ids != VOID) if is_2017 else ids > 0
            if t == 0 and not inside.any():
                raise InputError(f"{file} has no object.")
            yield inside.astype(np.uint8)

    def check_prediction(self, ids: Annotation, first: Annotation, file: Path) -> None:
        """Any id but 0 is the object; 255 is usual."""
