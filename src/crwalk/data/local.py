"""Scan a local training set once, and split it into parts for resampling."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from crwalk.data.media.listing import Listing, list_training_data, nothing_found
from crwalk.runtime.fingerprints import file_states, files_fingerprint, files_in, unchanged
from crwalk.runtime.folders import entries, is_archive
from crwalk.runtime.storage import digest, size_of, write_text

PER_PART = {"videos": 1000, "images": 10_000}  # a Kinetics archive has 1,000 videos


def scan_training_set(path: Path, kind: str, cache: str) -> dict[str, Any]:
    """The fingerprint and the size of an archive or a folder, and the listing of each part.

    Each listing is a file in `cache`, so that a job reads only its own.
    """
    listing = list_training_data(path, kind)
    if not (listing.found or listing.archives):
        raise nothing_found(path, kind)

    def store(videos: list[Path], read: list[Path], left_out: Mapping[Path, str]) -> str:
        part = {
            "videos": [str(video.relative_to(path)) for video in videos],
            "states": digest([file_states([each]) for each in read]),
            "left_out": {str(file.relative_to(path)): why for file, why in left_out.items()},
        }
        write_text(file := Path(cache, f"part-{digest(part)}.json"), json.dumps(part))
        return str(file)

    count, listings = len(listing.found), []
    parts = math.ceil(count / PER_PART[kind])
    for i in range(parts):
        videos = listing.found[count * i // parts : count * (i + 1) // parts]
        listings.append(store(videos, videos, {} if i else listing.left_out))
    return {
        "fingerprint": files_fingerprint(path, video_files(path, listing)),
        "size": size_of(path),
        "count": count,
        "parts": listings,
        "archives": {str(a.relative_to(path)): store([], [a], {}) for a in listing.archives},
    }


def video_files(path: Path, listing: Listing) -> list[Path]:
    """Without what is left out of training, such as a README or a folder of masks."""
    read = {*listing.found, *listing.archives}

    def is_read(file: Path) -> bool:
        return file in read or (file.parent in read and file not in listing.left_out)

    return list(filter(is_read, files_in(path)))


def as_scanned(listing: Path, folder: Path, videos: Sequence[Path]) -> AbstractContextManager[None]:
    """Check the videos or the archive of one part against the scan, by their sizes and times."""
    expected = json.loads(listing.read_bytes())["states"]
    return unchanged(folder, videos, lambda: digest([file_states([v]) for v in videos]), expected)


def read_parts(listings: Iterable[Path], folder: Path) -> Listing:
    """The videos of these parts that lie unpacked in `folder`, with no second look at it."""
    listing = Listing()
    for part in (json.loads(file.read_bytes()) for file in listings):
        listing.found += [folder / name for name in part["videos"]]
        listing.left_out |= {folder / name: why for name, why in part["left_out"].items()}
    return listing


def archives_in(path: Path) -> tuple[Path, ...]:
    """The path itself if it is an archive, or the archives directly inside it."""
    return tuple(filter(is_archive, entries(path) if path.is_dir() else [path]))
