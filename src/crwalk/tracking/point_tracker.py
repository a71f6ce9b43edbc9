"""Track one point. Features give its rough position, and template matching refines it.

A point keeps two templates: one from the frame where it was given, and one from where it was last
seen. The first stops drift and finds a lost point again. The point counts as occluded when a walk
from its new position does not return to the template that it matched.
"""

from collections.abc import Sequence

import numpy as np

from crwalk.tracking.templates import Floats, FrameFeatures, Template, unit

REACH, PRIOR = 12, 0.1  # cells that it may move in a frame, and the similarity that this costs
KEEP = 0.8  # of the running feature, at each frame
SAME, ALIKE = 0.2, 0.45  # mismatches of pixels
STIFF, MAX_PENALTY = (
    0.01,
    0.08,
)  # the mismatch that leaving its course costs: for each unit, and at most
GATE = 4  # of those units, within which it is on course
DISTINCT, CLOSE, MUTUAL = 0.1, 0.985, 6  # off course: of the contrast; of similarity; pixels
DOUBT = 0.4  # the confidence that is left of a match which passes none of these
LEAST_CHANGE, MOST_CHANGE = 6.0, 24.0  # grey levels by which a pixel counts as another
HOLD = 0.5  # of STIFF, within a search around its course

Guesses = Sequence[tuple[Floats, int]]  # places, each with the pixels to search around it


class PointTracker:
    def __init__(self, frame: FrameFeatures, place: Floats, temperature: float) -> None:
        self.place, self.confidence, self.temperature = place, 1.0, temperature
        self.first = self.last = Template(frame, place, temperature)
        self.running = self.first.feature
        # The predicted position keeps moving while the point is occluded.
        self.prediction, self.velocity, self.unseen = place, np.zeros(2), 0
        self.has_velocity = False
        # Running means: the squared distance from its course, and the change of its middle.
        self.scatter, self.noise = 4.0, 5.0
        self._aim(frame)

    def step(self, frame: FrameFeatures) -> None:
        self.prediction = self.prediction + self.velocity
        near = self.place if self.unseen else self.prediction
        rough = frame.find(self.sought, near, REACH, PRIOR) + self.error
        anywhere = frame.find(self.first.feature, rough, int(frame.grid.max()))
        reach = min(3 + self.unseen + int(self.scatter**0.5), 8) if self.has_velocity else 10
        guesses = [(self.prediction, 0), (self.prediction, reach), (rough, 6)]
        template, (place, cost) = (
            self.first,
            self._best(frame, self.first, [*guesses, (anywhere, 6)]),
        )
        if not (is_anchored := cost < SAME):
            template, (place, cost) = self.last, self._best(frame, self.last, guesses[1:])
            place = place if cost < ALIKE else rough
        self.place = np.clip(place, -0.5, frame.size - 0.5)

        returns = max(template.walk_back(frame, self.place), 1 - cost / ALIKE)
        change = template.change(frame, self.place)
        uncovered = 1 / (1 + (change / self._tolerance) ** 4)
        # Off its course a likeness is not enough, since much of an image is alike.
        is_mutual = np.linalg.norm(anywhere - place) < MUTUAL
        is_likely = (
            self._distance(place) < GATE * (1 + self.unseen)
            or cost < DISTINCT * template.contrast
            or (is_mutual and self.first.feature @ frame.feature(place) > CLOSE)
        )
        is_inside = np.allclose(self.place, place, atol=0.5)
        self.confidence = is_inside * returns * uncovered * (1 if is_likely else DOUBT)

        if self.is_visible:
            self._update_motion(change)
            self.last = self.first if is_anchored else Template(frame, self.place, self.temperature)
        else:
            self.unseen += 1
        self.running = unit(KEEP * self.running + (1 - KEEP) * frame.feature(self.place))
        self._aim(frame)

    @property
    def is_visible(self) -> bool:
        return bool(self.confidence >= 0.5)

    @property
    def _tolerance(self) -> float:
        return min(MOST_CHANGE, LEAST_CHANGE + 3 * self.noise)

    def _distance(self, place: Floats) -> float:
        """The squared distance from its course, over the usual one."""
        return float(np.square(place - self.prediction).sum() / (self.scatter + 0.25))

    def _best(
        self, frame: FrameFeatures, template: Template, guesses: Guesses
    ) -> tuple[Floats, float]:
        """A point that has kept its course needs a clearly better match to leave it."""
        pull = HOLD * STIFF / (self.scatter + 0.25) / (1 + self.unseen)
        matches = (
            template.match(frame, guess, reach, self._tolerance, pull * (guess is self.prediction))
            for guess, reach in guesses
        )
        return min(matches, key=lambda m: m[1] + min(MAX_PENALTY, STIFF * self._distance(m[0])))

    def _update_motion(self, change: float) -> None:
        off = (self.place - self.prediction) / (1 + self.unseen)
        self.velocity = self.velocity + off * (
            1 if self.scatter > 1 else 0.3
        )  # a steady one is averaged
        if self.has_velocity:
            self.scatter += 0.5 * (float(off @ off) - self.scatter)
        self.noise += 0.3 * (change - self.noise)
        self.prediction, self.unseen, self.has_velocity = self.place, 0, True

    def _aim(self, frame: FrameFeatures) -> None:
        self.sought = unit(self.first.feature + self.last.feature + self.running)
        # Only motion is read from the features, so the error of reading between cells cancels.
        self.error = self.place - frame.find(self.sought, self.place, 1)
