"""Follow one point: features say roughly where it is, and pixels say exactly.

A point keeps two sights of itself: where it was given, and where it was last seen. Matching the
first stops drift, and finds it again. It is hidden when it cannot walk back to the one it matched.
"""

from collections.abc import Sequence

import numpy as np

from crwalk.propagation.sights import Floats, Sight, View, unit

REACH, PRIOR = 12, 0.1  # cells that it may move in a frame, and the similarity that this costs
KEEP = 0.8  # of the running feature, at each frame
SAME, ALIKE = 0.2, 0.45  # mismatches of pixels
STIFF, TOLL = 0.01, 0.08  # the mismatch that leaving its course costs: for each unit, and at most
GATE = 4  # of those units, within which it is on course
DISTINCT, CLOSE, MUTUAL = 0.1, 0.985, 6  # off course: of the contrast; of similarity; pixels
DOUBT = 0.4  # the confidence that is left of a match which passes none of these
LEAST_CHANGE, MOST_CHANGE = 6.0, 24.0  # grey levels by which a pixel counts as another
HOLD = 0.5  # of STIFF, within a search around its course

Guesses = Sequence[tuple[Floats, int]]  # places, each with the pixels to search around it


class Follower:
    def __init__(self, view: View, place: Floats, temperature: float) -> None:
        self.place, self.confidence, self.temperature = place, 1.0, temperature
        self.first = self.last = Sight(view, place, temperature)
        self.running = self.first.feature
        # The course goes on while the point is hidden.
        self.course, self.speed, self.unseen = place, np.zeros(2), 0
        self.has_speed = False
        # Running means: the squared distance from its course, and the change of its middle.
        self.scatter, self.noise = 4.0, 5.0
        self._aim(view)

    def step(self, view: View) -> None:
        self.course = self.course + self.speed
        near = self.place if self.unseen else self.course
        rough = view.find(self.sought, near, REACH, PRIOR) + self.error
        anywhere = view.find(self.first.feature, rough, int(view.grid.max()))
        reach = min(3 + self.unseen + int(self.scatter**0.5), 8) if self.has_speed else 10
        guesses = [(self.course, 0), (self.course, reach), (rough, 6)]
        sight, (place, cost) = self.first, self._best(view, self.first, [*guesses, (anywhere, 6)])
        if not (is_anchored := cost < SAME):
            sight, (place, cost) = self.last, self._best(view, self.last, guesses[1:])
            place = place if cost < ALIKE else rough
        self.place = np.clip(place, -0.5, view.size - 0.5)

        returns = max(sight.walk_back(view, self.place), 1 - cost / ALIKE)
        change = sight.change(view, self.place)
        uncovered = 1 / (1 + (change / self._tolerance) ** 4)
        # Off its course a likeness is not enough, since much of a picture is alike.
        is_mutual = np.linalg.norm(anywhere - place) < MUTUAL
        is_likely = (
            self._strays(place) < GATE * (1 + self.unseen)
            or cost < DISTINCT * sight.contrast
            or (is_mutual and self.first.feature @ view.feature(place) > CLOSE)
        )
        is_inside = np.allclose(self.place, place, atol=0.5)
        self.confidence = is_inside * returns * uncovered * (1 if is_likely else DOUBT)

        if self.is_visible:
            self._keep_course(change)
            self.last = self.first if is_anchored else Sight(view, self.place, self.temperature)
        else:
            self.unseen += 1
        self.running = unit(KEEP * self.running + (1 - KEEP) * view.feature(self.place))
        self._aim(view)

    @property
    def is_visible(self) -> bool:
        return bool(self.confidence >= 0.5)

    @property
    def _tolerance(self) -> float:
        return min(MOST_CHANGE, LEAST_CHANGE + 3 * self.noise)

    def _strays(self, place: Floats) -> float:
        """The squared distance from its course, over the usual one."""
        return float(np.square(place - self.course).sum() / (self.scatter + 0.25))

    def _best(self, view: View, sight: Sight, guesses: Guesses) -> tuple[Floats, float]:
        """A point that has kept its course needs a clearly better match to leave it."""
        pull = HOLD * STIFF / (self.scatter + 0.25) / (1 + self.unseen)
        matches = (
            sight.match(view, guess, reach, self._tolerance, pull * (guess is self.course))
            for guess, reach in guesses
        )
        return min(matches, key=lambda m: m[1] + min(TOLL, STIFF * self._strays(m[0])))

    def _keep_course(self, change: float) -> None:
        off = (self.place - self.course) / (1 + self.unseen)
        self.speed = self.speed + off * (1 if self.scatter > 1 else 0.3)  # a steady one is averaged
        if self.has_speed:
            self.scatter += 0.5 * (float(off @ off) - self.scatter)
        self.noise += 0.3 * (change - self.noise)
        self.course, self.unseen, self.has_speed = self.place, 0, True

    def _aim(self, view: View) -> None:
        self.sought = unit(self.first.feature + self.last.feature + self.running)
        # Only motion is read from the features, so the error of reading between cells cancels.
        self.error = self.place - view.find(self.sought, self.place, 1)
