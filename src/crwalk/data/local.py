"""Survey a local copy of the training videos once, and split it into parts for resampling."""

import json
import math
from pathlib import Path
from typing import Any

from crwalk.data.fingerprints import fingerprint
from crwalk.media.folders import entries, is_archive
from crwalk.media.listing import Listing, list_videos
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import size_of

VIDEOS_PER_PART = 1000  # as in a Kinetics archive


def survey(path: Path) -> dict[str, Any]:
    """The fingerprint, the size and the contents of an archive or a folder, as plain values."""
    listing = list_videos(path)
    if not (listing.found or listing.archives):
        raise InputError(f"{path} holds no videos, no folders of frames and no archives.")
    return {
        "id": fingerprint(path),
        "size": size_of(path),
        "parts": math.ceil(len(listing.found) / VIDEOS_PER_PART),
        "videos": [str(video.relative_to(path)) for video in listing.found],
        "archives": [str(archive.relative_to(path)) for archive in listing.archives],
        "left_out": {str(file.relative_to(path)): why for file, why in listing.left_out.items()},
    }


def read_share(stored_survey: Path, folder: Path, share: tuple[int, int]) -> Listing:
    """Share i of n of the videos that lie unpacked in `folder`, with no second look at it."""
    found, (i, n) = json.loads(stored_survey.read_bytes()), share
    names = found["videos"][len(found["videos"]) * i // n : len(found["videos"]) * (i + 1) // n]
    left_out = {} if i else {folder / name: why for name, why in found["left_out"].items()}
    return Listing([folder / name for name in names], left_out)


def archives_in(path: Path) -> tuple[Path, ...]:
    """The path itself if it is an archive, or the archives directly inside it."""
    return tuple(filter(is_archive, entries(path) if path.is_dir() else [path]))
