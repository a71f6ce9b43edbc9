"""Tell videos, images and masks apart by their content, and list those in a folder."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image

from crwalk.data.media.containers import opened
from crwalk.data.media.hyperstacks import is_hyperstack
from crwalk.data.media.image_sequences import pages
from crwalk.data.media.images import open_image
from crwalk.data.media.sequences import DERIVED, other_images
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import entries, is_archive, is_image, walk

Kind = Literal["image", "stack", "video", "other"]

# These are not opened to be listed, as Kinetics has 240,000. A damaged one is reported when read.
USUAL_VIDEOS = {".avi", ".flv", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".webm", ".wmv"}
USUAL_IMAGES = {".jpeg", ".jpg"}
MASK_WORDS = re.compile(r"mask|annot|label|segm|category_ids|(?<![a-z])(gt|seg)(?![a-z])", re.I)
MOST_NAMED = 10


def content_of(path: Path, otherwise: Kind | None = None) -> Kind:
    """A stack is several images in one file that Pillow reads, such as a TIFF's pages.

    `otherwise` spares asking FFmpeg about a file that Pillow does not know.
    """
    image_format = None
    with (
        suppress(OSError, SyntaxError, ValueError, Image.DecompressionBombError),
        Image.open(path) as image,
    ):
        image_format = image.format
        if image_format not in ("GIF", "JPEG", "MPEG"):  # of which FFmpeg knows more
            is_stack = pages(image) > 1 or (image_format == "TIFF" and is_hyperstack(path))
            return "stack" if is_stack else "image"
    if otherwise and not image_format:
        return otherwise
    with suppress(InputError), opened(path) as (container, stream):
        packets = (packet for packet in container.demux(stream) if packet.size)
        if len(list(islice(packets, 2))) > 1 or image_format in (None, "MPEG"):
            return "video"
    return "image" if image_format or is_image(path) else "other"


def _listed_as(path: Path) -> Kind:
    ending = path.suffix.lower()
    if ending in USUAL_VIDEOS | USUAL_IMAGES:
        return "video" if ending in USUAL_VIDEOS else "image"
    return content_of(path) if path.is_file() else "other"


@dataclass
class Listing:
    found: list[Path] = field(default_factory=list)
    left_out: dict[Path, str] = field(default_factory=dict)  # and why
    archives: list[Path] = field(default_factory=list)

    def report(self, root: Path) -> list[Path]:
        """Say what was left out, and return the rest."""
        for why in dict.fromkeys(self.left_out.values()):
            names = [str(path.relative_to(root)) for path, w in self.left_out.items() if w == why]
            named = ", ".join(names[:MOST_NAMED]) + ", ..." * (len(names) > MOST_NAMED)
            log.warning("%s: left out %d (%s): %s", root.name or root, len(names), why, named)
        return self.found


def list_videos(root: Path) -> Listing:
    """Video files, stacks, folders of frames and archives, at any depth."""
    if root.is_file():
        return Listing(archives=[root]) if is_archive(root) else Listing([root])
    listing, frames = Listing(), dict[Path, list[Path]]()
    for folder, files in walk(root):
        listing.archives += filter(is_archive, files)
        kinds = {path: _listed_as(path) for path in files if not is_archive(path)}
        videos = [path for path, kind in kinds.items() if kind in ("video", "stack")]
        images = [path for path, kind in kinds.items() if kind == "image"]
        # One preview does not unmake a folder of frames, and thumbnails do not make one.
        are_frames = len(images) > 1 and not any(v.suffix.lower() in USUAL_VIDEOS for v in videos)
        if are_frames and len(images) > len(videos):
            frames[folder], videos = images, [folder]
        else:
            listing.left_out |= dict.fromkeys(images, "images that are no frames")
        listing.found += videos
        listing.left_out |= {p: "no video or image" for p, k in kinds.items() if k == "other"}
    masks = _mask_folders(frames, root)
    listing.left_out |= dict.fromkeys(masks, "folders of masks")
    derived = [f for f in frames if any(map(DERIVED.fullmatch, f.relative_to(root).parts))]
    if len(derived) < len(listing.found):
        listing.left_out |= dict.fromkeys(derived, "folders of flow or depth")
    listing.found = [path for path in listing.found if path not in listing.left_out]
    return listing


def list_photographs(root: Path) -> Listing:
    """Every image at any depth. Archives count only where no image lies unpacked."""
    listing = Listing()
    for path in [root] if root.is_file() else (file for _, found in walk(root) for file in found):
        if is_archive(path):
            listing.archives.append(path)
        elif _listed_as(path) == "image":
            listing.found.append(path)
        else:
            listing.left_out[path] = "no single image"
    if listing.found:
        listing.left_out |= dict.fromkeys(listing.archives, "archives beside images")
        listing.archives = []
    return listing


def list_training_data(root: Path, kind: str) -> Listing:
    return list_photographs(root) if kind == "images" else list_videos(root)


def nothing_found(root: Path, kind: str) -> InputError:
    if kind == "images":
        return InputError(f"{root} holds no images.")
    return InputError(f"{root} holds no videos, no folders of frames and no archives.")


def _mask_folders(frames: dict[Path, list[Path]], root: Path) -> dict[Path, None]:
    """Flat images may be a simulation's frames, so masks also need a telling name or a twin."""
    flat = dict.fromkeys(folder for folder, files in frames.items() if _are_masks(files))

    def marks(folder: Path) -> set[object]:
        return {folder.name, (folder.parent, *(path.stem for path in frames[folder]))}

    twins = {mark for folder in frames if folder not in flat for mark in marks(folder)}
    return {
        folder: None
        for folder in flat
        if marks(folder) & twins or MASK_WORDS.search(str(folder.relative_to(root)))
    }


def _are_masks(files: list[Path]) -> bool:
    for path in dict.fromkeys((files[0], files[len(files) // 2])):
        if path.suffix.lower() in USUAL_IMAGES:
            return False
        try:
            pixels = np.atleast_3d(np.asarray(open_image(path)))
        except InputError:
            return False
        if (pixels[:, 1:] != pixels[:, :-1]).any(axis=2).mean() > 0.1:
            return False
    return True


def list_frames(folder: Path, beside: Collection[Path] = ()) -> Listing:
    """The images of one video in order, but for masks: those `beside`, and a series of them."""
    listing, series = Listing(), defaultdict[str, list[Path]](list)
    given = {path.resolve() for path in beside}
    for path in entries(folder):
        kind = "other" if path.is_dir() else _listed_as(path)
        if kind == "stack":
            with Image.open(path) as image:
                raise InputError(
                    f"{path} is a stack of {pages(image)} pages, so it is not clear which frames "
                    f"{folder} holds. Give that file alone, or a folder of single images."
                )
        if kind != "image":
            listing.left_out[path] = "no image"
        elif path.resolve() in given:
            listing.left_out[path] = "masks"
        else:
            listing.found.append(path)
            series[re.sub(r"\d+", "#", path.name.casefold())].append(path)
    masks = [files for files in series.values() if len(series) > 1 and _are_masks(files)]
    if len(masks) < len(series):
        # A title card is flat too, but is named as the frames are.
        listing.left_out |= {path: "masks" for files in masks for path in files}
    listing.left_out |= other_images([p for p in listing.found if p not in listing.left_out])
    listing.found = _in_order([path for path in listing.found if path not in listing.left_out])
    if not listing.found:
        raise InputError(f"{folder} holds no images.")
    return listing


def _in_order(files: list[Path]) -> list[Path]:
    """From natural order. After the point in 10.5 and 10.25 may stand a fraction or a count."""
    matches = [re.fullmatch(r"(\D*)(\d+)(?:[.,](\d+))?(\D*)", path.stem) for path in files]
    parts = [match.groups("0") for match in matches if match]
    if len(parts) < len(files) or len({(before, after) for before, *_, after in parts}) != 1:
        return files
    times = [float(f"{whole}.{rest}") for _, whole, rest, _ in parts]
    if times == sorted(times):
        return files
    counts = [(int(whole), int(rest)) for _, whole, rest, _ in parts]
    by_ones = all(b[1] == a[1] + 1 for a, b in pairwise(counts) if a[0] == b[0])
    if not (are_counters := by_ones or len(set(times)) < len(times)):
        files = [path for _, path in sorted(zip(times, files, strict=True))]
    start = ", ".join(path.stem for path in files[:4])
    how = "two counters" if are_counters else "decimal numbers"
    log.warning("%s: took the names as %s, in the order %s, ...", files[0].parent, how, start)
    return files
