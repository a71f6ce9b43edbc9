"""Find a patch of pixels again with sub-pixel precision, even if part of it is covered."""

from typing import Any

import numpy as np

from crwalk.encoders.kernels.jit import kernel

HALF = 7  # a patch is 2 * HALF + 1 pixels on a side
PULL = 2e-4  # for each squared pixel from the guess, which decides where there is no texture
SATURATION = 24.0  # the most grey levels by which one pixel counts
FINER = 6  # halvings of the step, down to a 64th of a pixel
NEAR_MISSES = ((3, 0), (0, 3), (2, 2), (2, -2))
NEIGHBOURS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])

# Weights along one axis, and what it costs to match by them: all, either half, or either end.
_offsets = np.arange(-HALF, HALF + 1)
BELL = np.exp(-np.square(_offsets) / (2 * 4.0**2))
BELL /= BELL.sum()
PARTS = BELL * [_offsets <= HALF, _offsets <= 0, _offsets >= 0, _offsets <= -4, _offsets >= 4]
PARTS /= PARTS.sum(axis=1, keepdims=True)
PENALTIES = np.array([0, 0.05, 0.05, 0.1, 0.1])

Array = Any  # numba cannot check shapes


@kernel
def cut(frame: Array, point: Array, half: int) -> Array:
    """The patch [side,side,3] of uint8 [H,W,3] around a point. The border repeats outward."""
    patch = np.empty((2 * half + 1, 2 * half + 1, 3), np.float32)
    x, y = point
    left, top = int(np.floor(x)), int(np.floor(y))
    right, down = np.float32(x - left), np.float32(y - top)
    last_row, last_column = frame.shape[0] - 1, frame.shape[1] - 1
    for i in range(len(patch)):
        a, b = (min(max(top + i - half, 0), last_row), min(max(top + i - half + 1, 0), last_row))
        for j in range(len(patch)):
            p = min(max(left + j - half, 0), last_column)
            q = min(max(left + j - half + 1, 0), last_column)
            for c in range(3):
                upper = frame[a, p, c] * (1 - right) + frame[a, q, c] * right
                lower = frame[b, p, c] * (1 - right) + frame[b, q, c] * right
                patch[i, j, c] = upper * (1 - down) + lower * down
    return patch


@kernel
def mismatch(found: Array, patch: Array, parts: int, most: float) -> float:
    """From 0 for equal patches to 1, by the best of the first `parts` along either axis.

    A pixel that differs by more than `most` grey levels counts no more.
    """
    scale = 1 / (3 * most)
    rows, columns = np.zeros(len(patch)), np.zeros(len(patch))
    for i in range(len(patch)):
        for j in range(len(patch)):
            apart = 0.0
            for c in range(3):
                apart += abs(found[i, j, c] - patch[i, j, c])
            apart = min(apart * scale, 1.0)
            rows[i] += BELL[j] * apart
            columns[j] += BELL[i] * apart
    least = 1.0
    for part in range(parts):
        down = across = PENALTIES[part]
        for i in range(len(patch)):
            down, across = down + PARTS[part, i] * rows[i], across + PARTS[part, i] * columns[i]
        least = min(least, down, across)
    return least


@kernel
def match(frame: Array, patch: Array, guess: Array, reach: int, most: float) -> tuple[Array, float]:
    """The best point and its mismatch near a guess: pixel by pixel, and then in ever finer steps.

    An end of the patch says too little to search by, and counts only with no `reach`.
    """
    parts = 3 if reach else len(PARTS)
    wide, side = cut(frame, guess, HALF + reach), len(patch)
    best, least = guess, np.inf
    for i in range(2 * reach + 1):
        for j in range(2 * reach + 1):
            cost = mismatch(wide[i : i + side, j : j + side], patch, parts, most)
            cost += PULL * ((j - reach) ** 2 + (i - reach) ** 2)
            if cost < least:
                best, least = guess + np.array((j - reach, i - reach)), cost
    for halvings in range(1, FINER + 1):
        for point in best + NEIGHBOURS * 0.5**halvings:
            cost = mismatch(cut(frame, point, HALF), patch, parts, most)
            cost += PULL * np.square(point - guess).sum()
            if cost < least:
                best, least = point, cost
    return best, mismatch(cut(frame, best, HALF), patch, parts, most)


def near_miss(frame: Array, point: Array) -> float:
    """The least mismatch of the patch around a point with those just beside it."""
    patch = cut(frame, point, HALF)
    return min(mismatch(cut(frame, point + s, HALF), patch, 1, SATURATION) for s in NEAR_MISSES)
