"""Read the masks to track: an image, a folder or a stack of images, or an annotation file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from crwalk.data.media.listing import USUAL_IMAGES, Listing, content_of
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import entries, is_image
from crwalk.tracking.annotations.drawing import Drawing
from crwalk.tracking.annotations.formats import json_files, read_labels
from crwalk.tracking.annotations.frames import frame_numbers, match_images
from crwalk.tracking.annotations.label_stacks import is_stack, read_stack
from crwalk.tracking.annotations.labels import Region
from crwalk.tracking.annotations.mask_import import import_masks

Masks = Iterator[tuple[int, np.ndarray]]  # a frame's number, and its ids [H,W]


class MaskSource:
    """`files` are the images among the masks, and `labels` the objects' classes, once read."""

    def __init__(self, path: Path, frame: int | None, video: Path, separate: bool = False) -> None:
        self.path, self.frame, self.video, self.separate = path, frame, video, separate
        self.files, self.labels = dict[int, Path](), dict[int, str]()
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
        if not json_files(self.path):
            return False
        images = filter(is_image, entries(self.path))
        has_frames = self.video.exists() and self.path.samefile(self.video)
        return has_frames or all(path.suffix.lower() in USUAL_IMAGES for path in images)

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
            hint = " Give its points as --points." if labels.points else ""
            raise InputError(f"{self.path} has no polygons or masks.{hint}")
        named = dict.fromkeys(region.frame for region in labels.regions)
        frames = frame_numbers(named, labels, self.path, self.video, self.frame)
        drawing = Drawing(self._objects(labels.regions), frames, self.path)
        self.labels = drawing.labels
        return drawing.masks(width, height)

    def _objects(self, regions: list[Region]) -> list[Region]:
        if self.separate:
            return [
                region._replace(instance=region.separately, is_loose=True)
                if region.separately
                else region
                for region in regions
            ]
        if joined := sorted({region.name for region in regions if region.separately}):
            log.warning(
                "%s: took the shapes of each of these labels for parts of one object: %s. If they "
                "are separate objects, give each a group_id, or pass --separate-shapes.",
                self.path,
                ", ".join(joined),
            )
        return regions
