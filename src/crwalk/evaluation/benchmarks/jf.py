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

    # Each mask becomes one integer, a bit a pixel, so that a shift moves the whole image.
    h, w = true.shape
    pitch = 8 * math.ceil((w + radius) / 8)  # wide enough that no disc wraps into another row
    has_right = int.from_bytes(((1 << w - 1) - 1).to_bytes(pitch // 8, "little") * h, "little")
    has_below = (1 << (h - 1) * pitch) - 1
    ours, theirs = (
        (m ^ m >> 1) & has_right | (m ^ m >> pitch | (m ^ m >> pitch + 1) & has_right) & has_below
        for m in (_bits(predicted, pitch), _bits(true, pitch))
    )  # the pixels unlike their right, lower or lower-right neighbour
    if not (ours and theirs):
        return j, float(ours == theirs)
    precision = (ours & _dilate(theirs, radius, pitch)).bit_count() / ours.bit_count()
    recall = (theirs & _dilate(ours, radius, pitch)).bit_count() / theirs.bit_count()
    return j, 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def _bits(mask: Mask, pitch: int) -> int:
    """Bit y * pitch + x is pixel (x, y)."""
    rows = np.zeros((len(mask), pitch // 8), np.uint8)
    rows[:, : math.ceil(mask.shape[1] / 8)] = np.packbits(mask, axis=1, bitorder="little")
    return int.from_bytes(rows.tobytes(), "little")


def _dilate(pixels: int, radius: int, pitch: int) -> int:
    """By a disc, whose rows widen from its top and bottom toward its middle."""
    disc, reach = 0, 0
    for dy in range(radius, -1, -1):
        while (reach + 1) ** 2 + dy**2 <= radius**2:
            pixels |= pixels << 1 | pixels >> 1
            reach += 1
        disc |= pixels << dy * pitch | pixels >> dy * pitch
    return disc


def statistics(values: NDArray[np.float64]) -> dict[str, float]:
    """Of one object's J or F over the scored frames."""
    edges = (np.round(np.linspace(1, len(values), 5) + 1e-10) - 1).astype(int)
    first, last = values[edges[0] : edges[1] + 1], values[edges[3] : edges[4] + 1]
    return {
        "Mean": float(values.mean()),
        "Recall": float((values > 0.5).mean()),
        "Decay": float(first.mean() - last.mean()),
    }
