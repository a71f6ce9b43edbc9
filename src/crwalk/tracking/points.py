"""Points by label propagation, and what the `track` protocol adds: visibility and refinement."""

from collections.abc import Hashable

import numpy as np
from torch import Tensor
from torch.nn import functional as F

from crwalk.media.images import Pixels
from crwalk.media.points import Points
from crwalk.propagation.label_propagation import LabelPropagation
from crwalk.propagation.memory import MemoryBank
from crwalk.propagation.points import ExactPoints, mass_near_peak
from crwalk.settings import KnnConfig
from crwalk.tracking.anchor import Anchor

VISIBLE = 0.6  # a point is visible while this share of its label is left around the peak
FADE, FADED = 0.95, 0.1  # what may be left of it after a frame, and in the end
CANDIDATES = 3  # how many places in the whole frame are tried for a point that is not


class PointGroup(LabelPropagation):
    """The points [P,2] that were given in one frame. All groups share one memory bank."""

    sigma, power = 0.5, 1  # as in `ExactPoints`

    def __init__(
        self,
        points: dict[Hashable, Points],
        frame: Pixels,
        features: Tensor,
        knn: KnnConfig,
        temperature: float,
        memory: MemoryBank | None,
    ) -> None:
        self.names, self.points = list(points), np.array([*points.values()])
        self.maps = ExactPoints(self.points, frame.shape[1::-1], self.sigma, self.power)
        super().__init__([knn], temperature, features, self.maps.encode(features), memory=memory)
        self.start(frame)

    def start(self, frame: Pixels) -> None:
        """Keep what later frames need of the annotated one."""

    def locate(self, frame: Pixels) -> tuple[Points, np.ndarray]:
        """Positions [P,2] and confidences [P] in `frame`, which is the memory bank's latest."""
        points = self.maps.decode(self.label_latest()[0])
        return points, ~np.isnan(points[:, 0])


class RefinedPointGroup(PointGroup):
    """A label is the chance that a walker, going back through the frames, ends on the point.

    So the share of the label that is left says whether the point is still to be seen.
    """

    sigma, power = 1.0, 3  # a wider map survives a few wrong neighbours, and its peak is read

    def start(self, frame: Pixels) -> None:
        [maps] = self.first_labels()
        self.mass, self.anchors = mass_near_peak(maps), [Anchor(frame, p) for p in self.points]
        self.queries = self.memory.latest.flatten(1).T[maps.flatten(1).argmax(dim=1)]  # [P,C]

    def locate(self, frame: Pixels) -> tuple[Points, np.ndarray]:
        [maps] = self.label_latest()
        points, mass = self.maps.decode(maps), mass_near_peak(maps)
        # Any label fades slowly as a point changes its look. An occlusion takes it away fast.
        left, self.mass = mass / self.mass, np.maximum(mass, FADE * self.mass).clip(min=FADED)
        points = np.where(np.isnan(points), self.points, points)
        confidence = left / (left + VISIBLE)
        hidden = np.flatnonzero(confidence < 0.5).tolist()
        others = dict(zip(hidden, self._candidates(hidden), strict=True)) if hidden else {}
        for i, anchor in enumerate(self.anchors):
            guesses = np.vstack([points[i], *others.get(i, ())])
            points[i], confidence[i] = anchor.refine(frame, guesses, confidence[i])
        self.points = points.clip(-0.5, self.maps.size - 0.5)
        return self.points, confidence

    def _candidates(self, chosen: list[int]) -> Points:
        """[len(chosen),n,2]: where the latest frame looks most like each point did at first."""
        _, h, w = self.shape
        similarity = (self.queries[chosen] @ self.memory.latest.flatten(1)).unflatten(1, (h, w))
        peaks = similarity.where(similarity == F.max_pool2d(similarity, 3, 1, 1), -1)
        cells = peaks.flatten(1).topk(min(CANDIDATES, h * w)).indices.cpu().numpy()
        return (np.stack([cells % w, cells // w], axis=-1) + 0.5) * self.maps.cell - 0.5
