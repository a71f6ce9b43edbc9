"""DAVIS's region similarity J and boundary measure F (Perazzi et al. 2016)."""

import math

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

TOLERANCE = 0.008  # of the image's diagonal


def j_and_f(predicted: Mask, true: Mask) -> tuple[float, float]:
    radius = math.ceil(TOLERANCE * math.hypot(*true.shape))
    either = predicted | true
    rows = np.flatnonzero(either.any(axis=1))
    if not rows.size:
        return 1.0, 1.0
    columns = np.flatnonzero(either[rows[0] : rows[-1] + 1].any(axis=0))
    # One empty pixel around the objects is all of the background that a boundary depends on.
    box = tuple(slice(max(0, used[0] - 1), used[-1] + 2) for used in (rows, columns))
    predicted, true = predicted[box], true[box]
    j = np.count_nonzero(predicted & true) / np.count_nonzero(either[box])

    pitch = true.shape[1] + radius + 1  # wide enough that no disc wraps into another row
    ours, theirs = _boundary(predicted, pitch), _boundary(true, pitch)
    if not (ours.size and theirs.size):
        return j, float(ours.size == theirs.size)
    precision, recall = _matched(ours, theirs, radius, pitch), _matched(theirs, ours, radius, pitch)
    return j, 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def _boundary(mask: Mask, pitch: int) -> NDArray[np.intp]:
    """Sorted y * pitch + x of pixels unlike their right, lower or lower-right neighbour."""
    h, w = mask.shape
    edge = np.zeros((h, pitch), np.bool_)
    np.not_equal(mask[:, :-1], mask[:, 1:], out=edge[:, : w - 1])
    edge[:-1, :w] |= mask[:-1] != mask[1:]
    edge[:-1, : w - 1] |= mask[:-1, :-1] != mask[1:, 1:]
    return np.flatnonzero(edge)


def _matched(points: NDArray[np.intp], others: NDArray[np.intp], radius: int, pitch: int) -> float:
    """The share of `points` within `radius` of one of `others`.

    Each row of a disc is a range of flat positions, so a binary search replaces a dilation.
    """
    others = np.append(others, np.iinfo(np.intp).max)
    left = points
    for dy in sorted(range(-radius, radius + 1), key=abs):
        reach = math.isqrt(radius**2 - dy**2)
        start = left + (dy * pitch - reach)
        left = left[others[others.searchsorted(start)] > start + 2 * reach]
    return 1 - left.size / points.size


def statistics(values: NDArray[np.float64]) -> dict[str, float]:
    """Of one object's J or F over the scored frames."""
    edges = (np.round(np.linspace(1, len(values), 5) + 1e-10) - 1).astype(int)
    first, last = values[edges[0] : edges[1] + 1], values[edges[3] : edges[4] + 1]
    return {
        "Mean": float(values.mean()),
        "Recall": float((values > 0.5).mean()),
        "Decay": float(first.mean() - last.mean()),
    }
