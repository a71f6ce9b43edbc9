"""Read the masks to track: an image, a folder or a stack of images, or an annotation file."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np

from crwalk.annotations.formats import json_files, malformed, read_labels
from crwalk.annotations.frames import frame_numbers, match_images
from crwalk.annotations.label_stacks import is_stack, read_stack
from crwalk.annotations.labels import Region
from crwalk.annotations.mask_import import MAX_OBJECTS, import_masks
from crwalk.media.folders import entries, is_image
from crwalk.media.listing import Listing, content_of
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError

Masks = Iterator[tuple[int, np.ndarray]]  # a frame's number, and its ids [H,W]


class MaskSource:
    """`files` are the images among the masks, and `names` the objects' names, once read."""

    def __init__(self, path: Path, frame: int | None, video: Path) -> None:
        self.path, self.frame, self.video = path, frame, video
        self.files, self.names = dict[int, Path](), dict[int, str]()
        self.is_stack = is_stack(path, video)
        if not path.is_dir():
            if is_image(path) or not path.is_file() or content_of(path, "other") != "other":
                self.files = {frame or 0: path}
        elif frame is not None:
            raise InputError(f"{path} is a folder, whose names give the frames. Leave out --frame.")
        elif not self._is_labelme_folder():
            self.files = self._images()

    def read(self, width: int, height: int) -> Masks:
        if self.is_stack:
            return read_stack(self.path, width, height, self.frame)
        if self.files:
            masks = import_masks(list(self.files.values()), width, height)
            return zip(self.files, masks, strict=True)
        return self._draw(width, height)

    def _is_labelme_folder(self) -> bool:
        """labelme saves its files beside the frames, or in a folder of their own."""
        stems, images = (
            {p.stem for p in json_files(self.path)},
            filter(is_image, entries(self.path)),
        )
        has_frames = self.path.samefile(self.video) if self.video.exists() else False
        return bool(stems) and (
            has_frames or all(p.suffix.lower() == ".jpg" and p.stem in stems for p in images)
        )

    def _images(self) -> dict[int, Path]:
        listing = Listing()
        for path in entries(self.path):
            if path.is_file() and content_of(path) == "image":
                listing.found.append(path)
            else:
                listing.left_out[path] = "no image"
        if not (files := listing.report(self.path)):
            raise InputError(f"{self.path} holds no masks.")
        frames = match_images([file.name for file in files], self.path, self.video)
        return dict(sorted(zip(frames, files, strict=True)))

    def _draw(self, width: int, height: int) -> Masks:
        if not (labels := read_labels(self.path, width, height)):
            raise InputError(
                f"{self.path} cannot be read as an image, "
                "or as a file of labelme, CVAT, COCO or napari."
            )
        if not labels.regions:
            hint = " Give its points as --points." * bool(labels.points)
            raise InputError(f"{self.path} has no polygons or masks.{hint}")
        given = dict.fromkeys(region.frame for region in labels.regions)
        frames = frame_numbers(given, self.path, self.video, self.frame)
        ids: dict[Hashable, int] = {None: 0}
        by_frame = defaultdict[int, list[Region]](list)
        for region in sorted(labels.regions, key=lambda region: frames[region.frame]):
            by_frame[frames[region.frame]].append(region)
            if id_ := ids.setdefault(region.instance, len(ids)):
                self.names[id_] = region.name
        if len(self.names) > MAX_OBJECTS:
            raise InputError(
                f"{self.path} has {len(self.names)} objects. The limit is {MAX_OBJECTS}."
            )
        log.info("%s: the objects' ids are %s.", self.path, self.names)
        shown = set()
        for t, regions in by_frame.items():
            mask = np.zeros((height, width), np.uint8)
            with malformed(self.path):
                for region in regions:
                    mask[region.draw(height, width)] = ids[region.instance]
            shown |= set(np.unique(mask).tolist())
            yield t, mask
        if missing := {id_: name for id_, name in self.names.items() if id_ not in shown}:
            log.warning(
                "%s: these cover no pixel, or are covered by others: %s.", self.path, missing
            )
