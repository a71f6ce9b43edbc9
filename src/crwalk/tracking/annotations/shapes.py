"""Draw shapes as masks. A pixel belongs to a shape if its centre lies inside."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from crwalk.tracking.annotations.labels import Draw

MAX_VERTICES, MAX_COORDINATE = 100_000, 10**6


def vertices(values: Any) -> np.ndarray:
    """[N,2], x then y, from pairs or from a flat list."""
    found = np.array(values, np.float64).reshape(-1, 2)
    if len(found) > MAX_VERTICES or not (np.abs(found) < MAX_COORDINATE).all():
        raise ValueError(f"a shape has over {MAX_VERTICES:,} vertices, or an impossible coordinate")
    return found


def polygon(corners: np.ndarray) -> Draw:
    """Coordinates count from the frame's corner, so the first pixel's centre is (0.5, 0.5)."""
    (x0, y0), (x1, y1) = corners.T, np.roll(corners, -1, axis=0).T

    def draw(height: int, width: int) -> np.ndarray:
        mask = np.zeros((height, width), bool)
        for row in range(max(0, int(y0.min())), min(height, math.ceil(y0.max()))):
            y = row + 0.5
            i = (y0 <= y) != (y1 <= y)  # the edges that cross this row
            crossings = np.sort(x0[i] + (y - y0[i]) * (x1[i] - x0[i]) / (y1[i] - y0[i]))
            mask[row] = np.searchsorted(crossings, np.arange(width) + 0.5, "right") % 2
        return mask

    return draw


def rectangle(opposite: np.ndarray, degrees: float = 0) -> Draw:
    (left, top), (right, bottom) = opposite
    corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom)])
    centre = corners.mean(axis=0)
    return polygon(centre + (corners - centre) @ _axes(degrees))


def ellipse(centre: np.ndarray, radii: np.ndarray, degrees: float = 0) -> Draw:
    return oval(centre, radii[:, None] * _axes(degrees))


def oval(centre: np.ndarray, half_axes: np.ndarray) -> Draw:
    """An ellipse, from the vectors [2,2] of its half axes."""
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    return polygon(vertices(centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ half_axes))


def pasted(patch: np.ndarray, left: int, top: int, height: int, width: int) -> np.ndarray:
    """A frame's mask that is empty but for `patch`, which may overhang it."""
    mask = np.zeros((height, width), bool)
    patch = patch[max(0, -top) :, max(0, -left) :]
    window = mask[max(0, top) :, max(0, left) :][: patch.shape[0], : patch.shape[1]]
    window[:] = patch[: window.shape[0], : window.shape[1]]
    return mask


def from_runs(counts: Sequence[int], size: int) -> np.ndarray:
    """Bool [size], from the lengths of runs that are off and on in turn."""
    if min(counts) < 0 or sum(counts) != size:
        raise ValueError(f"a mask's run lengths do not add up to its {size} pixels")
    return np.repeat(np.arange(len(counts)) % 2 == 1, counts)


def _axes(degrees: float) -> np.ndarray:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array([(cos, sin), (-sin, cos)])
