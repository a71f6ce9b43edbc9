"""Points by label propagation, and what the `track` protocol adds: visibility and refinement."""

from collections.abc import Hashable, Iterator

import numpy as np
from torch import Tensor
from torch.nn import functional as F

from crwalk.data.media.images import Pixels
from crwalk.data.media.points import Points
from crwalk.evaluation.propagation.memory import MemoryBank
from crwalk.evaluation.propagation.points import ExactPoints, mass_near_peak
from crwalk.evaluation.track.anchor import Anchor
from crwalk.evaluation.track.look_alikes import JUMP, nearer_match
from crwalk.evaluation.track.point_labels import AT_ONCE, PointLabels
from crwalk.settings.evaluation import KnnConfig

VISIBLE = 0.6  # a point is visible while this share of its label is left around the peak
FADE, FADED = 0.95, 0.1  # what may be left of it after a frame, and in the end
CANDIDATES = 3  # how many places in the whole frame are tried for a point that is not


class PointGroup:
    """The points [P,2] that were given in `frame`, which is the memory bank's latest, in `slot`."""

    sigma, power = 0.5, 1  # as in `ExactPoints`

    def __init__(
        self,
        points: dict[Hashable, Points],
        frame: Pixels,
        memory: MemoryBank,
        slot: int,
        knn: KnnConfig,
        temperature: float,
    ) -> None:
        self.names, self.points = list(points), np.array([*points.values()])
        self.memory, self.frame, self.velocities = memory, frame, np.zeros_like(self.points)
        self.parts = [
            ExactPoints(self.points[i : i + AT_ONCE], frame.shape[1::-1], self.sigma, self.power)
            for i in range(0, len(points), AT_ONCE)
        ]
        self.labels = PointLabels(self._first_maps(), len(points), memory, slot, knn, temperature)
        self.start()

    def start(self) -> None:
        """Keep what later frames need of the annotated one."""

    def locate(self, frame: Pixels) -> tuple[Points, np.ndarray]:
        """Positions [P,2] and confidences [P] in `frame`, which is the memory bank's latest."""
        by_part = map(_read_out, self.parts, self.labels.step())
        peaks, mass, total = map(np.concatenate, zip(*by_part, strict=True))
        moves = zip(self.points, self.points + self.velocities, peaks, strict=True)
        points = np.array([nearer_match(self.frame, old, frame, *new) for old, *new in moves])
        points, confidence = self.refine(frame, points, mass)

        # The part of a label that lies elsewhere is on look-alikes. It never hides a point.
        is_at_peak = np.linalg.norm(points - peaks, axis=1) <= 2 * JUMP
        share = is_at_peak * mass / total.clip(min=np.finfo(float).tiny)
        confidence = np.minimum(confidence, (1 + share) / 2)
        self.velocities = np.nan_to_num(self.velocities + points - self.points) / 2
        self.points, self.frame = points, frame
        return points, confidence

    def refine(self, frame: Pixels, points: Points, mass: np.ndarray) -> tuple[Points, np.ndarray]:
        """`mass` [P] is how much of each label lies around its peak."""
        return points, ~np.isnan(points[:, 0])

    def _first_maps(self) -> Iterator[Tensor]:
        return (part.encode(self.memory.latest) for part in self.parts)


class RefinedPointGroup(PointGroup):
    """A label is the chance that a walker, going back through the frames, ends on the point.

    So the share of the label that is left says whether the point is still to be seen.
    """

    sigma, power = 1.0, 3  # a wider map survives a few wrong neighbours, and its peak is read

    def start(self) -> None:
        masses, cells = [], []
        for maps in self._first_maps():
            masses.append(mass_near_peak(maps))
            cells += maps.flatten(1).argmax(dim=1).tolist()
        self.mass, self.queries = np.concatenate(masses), self.memory.latest.flatten(1).T[cells]
        self.anchors = [Anchor(self.frame, point) for point in self.points]

    def refine(self, frame: Pixels, points: Points, mass: np.ndarray) -> tuple[Points, np.ndarray]:
        # Any label fades slowly as a point changes its look. An occlusion takes it away fast.
        left, self.mass = mass / self.mass, np.maximum(mass, FADE * self.mass).clip(min=FADED)
        points = np.where(np.isnan(points), self.points, points)
        confidence = left / (left + VISIBLE)
        hidden = np.flatnonzero(confidence < 0.5).tolist()
        others = dict(zip(hidden, self._candidates(hidden), strict=True))
        for i, anchor in enumerate(self.anchors):
            guesses = np.vstack([points[i], *others.get(i, ())])
            points[i], confidence[i] = anchor.refine(frame, guesses, confidence[i])
        return points.clip(-0.5, self.parts[0].size - 0.5), confidence

    def _candidates(self, chosen: list[int]) -> Iterator[Points]:
        """[n,2] for each point: where the frame looks most like it did at first, nearest first."""
        _, h, w = (features := self.memory.latest).shape
        for part in (chosen[i : i + AT_ONCE] for i in range(0, len(chosen), AT_ONCE)):
            similarity = (self.queries[part] @ features.flatten(1)).unflatten(1, (h, w))
            peaks = similarity.where(similarity == F.max_pool2d(similarity, 3, 1, 1), -1)
            cells = peaks.flatten(1).topk(min(CANDIDATES, h * w)).indices.cpu().numpy()
            places = (np.stack([cells % w, cells // w], axis=-1) + 0.5) * self.parts[0].cell - 0.5
            for last, each in zip(self.points[part], places, strict=True):
                yield each[np.linalg.norm(each - last, axis=1).argsort()]


def _read_out(part: ExactPoints, maps: Tensor) -> tuple[np.ndarray, ...]:
    """The position [p,2] of each label's peak, the mass [p] around it, and the whole mass [p]."""
    return part.decode(maps), mass_near_peak(maps), maps.sum(dim=(1, 2)).double().numpy()
