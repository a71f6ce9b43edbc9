"""Number the objects of an annotation file, and draw their shapes into one mask for each frame."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from operator import attrgetter
from pathlib import Path

import numpy as np

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations.formats import malformed
from crwalk.tracking.annotations.labels import FrameId, Region
from crwalk.tracking.annotations.mask_import import MAX_OBJECTS


class Drawing:
    """Objects get their ids in the order in which they first appear. `labels` has their classes."""

    def __init__(
        self, regions: Iterable[Region], frames: Mapping[FrameId, int], path: Path
    ) -> None:
        self.path, self.names, self.labels = path, dict[int, str](), dict[int, str]()
        self._ids: dict[Hashable, int] = {None: 0}
        self._by_frame = defaultdict[int, list[Region]](list)
        for region in sorted(regions, key=lambda region: frames[region.frame]):
            self._by_frame[frames[region.frame]].append(region)
            if id_ := self._ids.setdefault(region.instance, len(self._ids)):
                self.names[id_], self.labels[id_] = region.name, region.label or region.name
        if len(self.names) > MAX_OBJECTS:
            raise InputError(f"{path} has {len(self.names)} objects. The limit is {MAX_OBJECTS}.")
        log.info("%s: the objects' ids are %s.", path, self.names)
        self._warn_of_recurring()

    def _warn_of_recurring(self) -> None:
        """What was meant as a correction would otherwise become another object."""
        frames_of = defaultdict[str, set[int]](set)
        for t, regions in self._by_frame.items():
            for region in filter(attrgetter("is_loose"), regions):
                frames_of[region.label or region.name].add(t)
        if recurring := sorted(label for label, frames in frames_of.items() if len(frames) > 1):
            log.warning(
                "%s: these labels recur in a later frame, as new objects: %s. To join them, give "
                "them one group in CVAT, one group_id in labelme, or one track_id in COCO.",
                self.path,
                ", ".join(recurring),
            )

    def masks(self, width: int, height: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each annotated frame's number, and its ids [H,W]."""
        unseen = dict(self.names)
        for t, regions in self._by_frame.items():
            mask = np.zeros((height, width), np.uint8)
            with malformed(self.path):
                for region in regions:
                    mask[region.draw(height, width)] = self._ids[region.instance]
            for id_ in np.unique(mask).tolist():
                unseen.pop(id_, None)
            yield t, mask
        if unseen:
            log.warning("%s: these objects are empty, or covered by others: %s.", self.path, unseen)
