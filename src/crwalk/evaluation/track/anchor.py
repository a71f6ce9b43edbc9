"""Refine a propagated point below one cell, for as long as its pixels look as they did at first.

That holds on rigid surfaces. A limb soon stops matching, and then propagation alone decides.
"""

import numpy as np

from crwalk.data.media.images import Pixels
from crwalk.data.media.points import Points
from crwalk.evaluation.track.patch_matching import HALF, SATURATION, cut, match, mismatch, near_miss

REACH = 5  # pixels around a guess
SAME = 0.2  # the largest mismatch where the point is expected
DISTINCT = 0.6  # and elsewhere, as a share of the mismatch of a near miss
CLOSE = 0.04  # what a point's first match may add to that
RIGID = 0.15  # a point whose recent mismatch is larger is not expected anywhere
PATIENCE = 16  # frames for which a point that was seen to be covered is taken to stay so


class Anchor:
    """The patch around a point [2] in the frame where it was given."""

    def __init__(self, frame: Pixels, point: Points) -> None:
        self.patch = cut(frame, point, HALF)
        self.distinct = DISTINCT * near_miss(frame, point)
        self.seen, self.velocity, self.since = point, np.zeros(2), 0
        self.noise: float | None = None  # the running mean of its mismatch
        self.is_covered = False

    def refine(self, frame: Pixels, guesses: Points, confidence: float) -> tuple[Points, float]:
        """The first of `guesses` [n,2] and `confidence` are the propagation's answer."""
        self.since += 1
        # On clean video a smaller change of grey level counts as another pixel.
        tolerance = SATURATION * (1 if self.noise is None else min(1, 0.25 + 6 * self.noise))
        if (found := self._find(frame, guesses, tolerance)) is None:
            return guesses[0], confidence / (2 if self.is_covered and self.since < PATIENCE else 1)
        patch, middle = cut(frame, found, HALF), slice(HALF - 1, HALF + 2)
        change = float(np.median(np.abs(patch - self.patch)[middle, middle].mean(axis=2)))
        self.is_covered = change > tolerance
        if not self.is_covered:
            velocity = (found - self.seen) / self.since
            noise = mismatch(patch, self.patch, 3, SATURATION)
            if self.noise is not None:
                velocity, noise = (velocity + self.velocity) / 2, (noise + self.noise) / 2
            self.seen, self.velocity, self.noise, self.since = found, velocity, noise, 0
        return guesses[0] if self.is_covered else found, 1 / (1 + (change / tolerance) ** 4)

    def _find(self, frame: Pixels, guesses: Points, tolerance: float) -> Points | None:
        tries = [(guess, REACH, self.distinct) for guess in guesses]
        if self.noise is None:  # a plain surface has no distinct match, but must start somewhere
            tries[0] = guesses[0], REACH, self.distinct + CLOSE
        if self.noise is not None and self.noise < RIGID:
            tries.insert(0, (self.seen + self.since * self.velocity, 0, SAME))
        for guess, reach, limit in tries:
            found, cost = match(frame, self.patch, guess, reach, tolerance)
            if cost < limit and (found >= -1).all() and (found <= frame.shape[1::-1]).all():
                return found
        return None
