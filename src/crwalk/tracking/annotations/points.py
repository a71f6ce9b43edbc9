"""Read the points to track, from a file of any known format."""

from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations.formats import read_labels
from crwalk.tracking.annotations.frames import frame_numbers
from crwalk.tracking.annotations.labels import Keypoint

MAX_OUTSIDE = 0.1  # the share of a tool's points that may miss the frame, as predictions do
MIN_LIKELIHOOD = 0.6  # DeepLabCut's own default cut-off


def read_points(
    path: Path, width: int, height: int, only: int | None = None, video: Path | None = None
) -> dict[tuple[str, int], tuple[float, float]]:
    """From each name and frame to x and y. `only` is the frame, for a file that gives none."""
    if not (labels := read_labels(path, width, height)):
        raise InputError(
            f"{path} has no header line with the columns x, y, and is no file of labelme, CVAT, "
            "COCO, napari, DeepLabCut, SLEAP or TrackMate."
        )
    if not labels.points:
        hint = " Give its shapes as --mask." if labels.regions else ""
        raise InputError(f"{path} has no points.{hint}")
    points = _likely(labels.points, path)
    points = _inside(points, width, height, 0 if labels.is_strict else MAX_OUTSIDE)
    named = dict.fromkeys(point.frame for point in points)
    frames = frame_numbers(named, labels, path, video, only)
    uses, taken = Counter((p.name, frames[p.frame]) for p in points), {p.name for p in points}
    found, suffixes = {}, count(1)
    for where, name, frame, x, y, _ in points:
        if labels.is_strict and (not name or (name, frames[frame]) in found):
            raise InputError(f"{where}: the id {name!r} is empty, or used twice in one frame.")
        if not labels.is_strict and uses[name, frames[frame]] > 1:
            # Nothing says which of them is which in another frame, so each is a point of its own.
            name = next(new for n in suffixes if (new := f"{name}.{n}") not in taken)
        found[name.encode(errors="backslashreplace").decode(), frames[frame]] = x, y
    values = np.array(list(found.values()))
    if values.max() <= 1 and (values % 1).any():
        raise InputError(
            f"{path}: no value is above 1, so they look normalised. Multiply x by {width} and y by "
            f"{height}: points are in pixels."
        )
    return found


def _likely(points: list[Keypoint], path: Path) -> list[Keypoint]:
    """A network predicts a place for a hidden part too, and each row would correct the track."""
    kept = [point for point in points if point.likelihood >= MIN_LIKELIHOOD]
    if not kept:
        raise InputError(f"{path} has no point with a likelihood of {MIN_LIKELIHOOD} or more.")
    if left := len(points) - len(kept):
        log.warning(
            "%s: left out %d points with a likelihood under %g.", path, left, MIN_LIKELIHOOD
        )
    return kept


def _inside(points: list[Keypoint], width: int, height: int, allowed: float) -> list[Keypoint]:
    def is_inside(point: Keypoint) -> bool:
        return -0.5 <= point.x < width and -0.5 <= point.y < height

    if outside := [point for point in points if not is_inside(point)]:
        where, _, _, x, y, _ = outside[0]
        message = f"{where}: ({x:g}, {y:g}) is outside the {width}x{height} frame."
        if len(outside) > allowed * len(points):
            raise InputError(message)
        log.warning("%s Left out %d such points.", message, len(outside))
    return list(filter(is_inside, points))
