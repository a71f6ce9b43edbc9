"""Scan a local copy of the training videos once, and split it into parts for resampling."""

import json
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from crwalk.data.media.listing import Listing, list_videos
from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import file_states, files_fingerprint, files_in, unchanged
from crwalk.runtime.folders import entries, is_archive
from crwalk.runtime.storage import digest, size_of

VIDEOS_PER_PART = 1000  # as in a Kinetics archive


def scan_videos(path: Path) -> dict[str, Any]:
    """The fingerprint, the size and the contents of an archive or a folder, as plain values."""
    listing = list_videos(path)
    if not (listing.found or listing.archives):
        raise InputError(f"{path} holds no videos, no folders of frames and no archives.")
    found = (*listing.found, *listing.archives)
    names = [str(video.relative_to(path)) for video in found]
    return {
        "fingerprint": files_fingerprint(path, video_files(path, listing)),
        "states": {name: file_states([video]) for name, video in zip(names, found, strict=True)},
        "size": size_of(path),
        "parts": math.ceil(len(listing.found) / VIDEOS_PER_PART),
        "videos": names[: len(listing.found)],
        "archives": names[len(listing.found) :],
        "left_out": {str(file.relative_to(path)): why for file, why in listing.left_out.items()},
    }


def video_files(path: Path, listing: Listing) -> list[Path]:
    """Without what is left out of training, such as a README or a folder of masks."""
    read = {*listing.found, *listing.archives}

    def is_read(file: Path) -> bool:
        return file in read or (file.parent in read and file not in listing.left_out)

    return list(filter(is_read, files_in(path)))


def as_scanned(
    stored_scan: Path, folder: Path, videos: Sequence[Path]
) -> AbstractContextManager[None]:
    """Check these videos or archives against the scan, by their sizes and times."""
    states = json.loads(stored_scan.read_bytes())["states"]
    expected = digest([states[str(video.relative_to(folder))] for video in videos])
    return unchanged(folder, videos, lambda: digest([file_states([v]) for v in videos]), expected)


def read_part(stored_scan: Path, folder: Path, i: int, n: int) -> Listing:
    """Part i of n of the videos that lie unpacked in `folder`, with no second look at it."""
    found = json.loads(stored_scan.read_bytes())
    count = len(found["videos"])
    names = found["videos"][count * i // n : count * (i + 1) // n]
    left_out = {} if i else {folder / name: why for name, why in found["left_out"].items()}
    return Listing([folder / name for name in names], left_out)


def archives_in(path: Path) -> tuple[Path, ...]:
    """The path itself if it is an archive, or the archives directly inside it."""
    return tuple(filter(is_archive, entries(path) if path.is_dir() else [path]))
