"""A frame's features around a point, and the template that a point is matched against."""

import numpy as np
from numpy.typing import NDArray

from crwalk.media.images import Pixels
from crwalk.tracking.template_matching import HALF, cut, match, mismatch

Floats = NDArray[np.floating]

AROUND, HOME = 4, 2.5  # cells: where a walker may land, and where it counts as back
SHARP = 0.02  # the temperature for reading a place between cells


class FrameFeatures:
    """A frame, and its features [h,w,C]. Places are x and y in the frame's pixels."""

    def __init__(self, frame: Pixels, features: Floats) -> None:
        self.frame, self.features = frame, features
        self.grid, self.size = np.array(features.shape[1::-1]), np.array(frame.shape[1::-1])

    def patch(self, place: Floats) -> Floats:
        return cut(self.frame, place[0], place[1], HALF)

    def cell(self, place: Floats) -> Floats:
        return np.clip((place + 0.5) * self.grid / self.size - 0.5, 0, self.grid - 1)

    def around(self, place: Floats, reach: int) -> tuple[Floats, Floats]:
        """The features [n,C] of the cells near a place, and their offsets [n,2] from it."""
        cell = self.cell(place)
        low, high = (
            np.maximum(cell.round() - reach, 0),
            np.minimum(cell.round() + reach + 1, self.grid),
        )
        rows, columns = (slice(int(low[axis]), int(high[axis])) for axis in (1, 0))
        offsets = np.mgrid[rows, columns][::-1].reshape(2, -1).T - cell
        return self.features[rows, columns].reshape(len(offsets), -1), offsets

    def feature(self, place: Floats) -> Floats:
        cells, offsets = self.around(place, 1)
        return unit(np.clip(1 - np.abs(offsets), 0, 1).prod(axis=1).astype(cells.dtype) @ cells)

    def find(self, feature: Floats, near: Floats, reach: int, prior: float = 0) -> Floats:
        cells, offsets = self.around(near, reach)
        scores = cells @ feature - prior * np.square(offsets / reach).sum(axis=1)
        beside = np.abs(offsets - offsets[scores.argmax()]).max(axis=1) < 1.5
        shift = _softmax(scores[beside] / SHARP) @ offsets[beside]
        return (self.cell(near) + shift + 0.5) * self.size / self.grid - 0.5


class Template:
    """How a point looked in one frame."""

    def __init__(self, view: FrameFeatures, place: Floats, temperature: float) -> None:
        self.patch, self.feature = view.patch(place), view.feature(place)
        cells, offsets = view.around(place, AROUND)
        self.cells, self.is_home = cells / temperature, np.square(offsets).sum(axis=1) < HOME**2
        self.at_best = self._returns(self.feature)
        # The mismatch of a near miss, which is small on a plain surface or along an edge.
        shifts = np.array([(3, 0), (0, 3), (2, 2), (2, -2)])
        self.contrast = min(mismatch(view.patch(place + s), self.patch, 1, 24.0) for s in shifts)

    def match(
        self, view: FrameFeatures, guess: Floats, reach: int, most: float, pull: float
    ) -> tuple[Floats, float]:
        x, y, cost = match(view.frame, self.patch, guess[0], guess[1], reach, most, pull)
        return np.array([x, y]), cost

    def walk_back(self, view: FrameFeatures, place: Floats) -> float:
        """The chance that a walker from `place` returns, over that of one who never left."""
        return min(1, self._returns(view.feature(place)) / self.at_best)

    def change(self, view: FrameFeatures, place: Floats) -> float:
        """Of the very middle, in grey levels."""
        middle = slice(HALF - 1, HALF + 2)
        return float(np.median(np.abs(view.patch(place) - self.patch)[middle, middle].mean(2)))

    def _returns(self, feature: Floats) -> float:
        return max(float(_softmax(self.cells @ feature)[self.is_home].sum()), 1e-12)


def _softmax(values: Floats) -> Floats:
    weights = np.exp(values - values.max())
    return weights / weights.sum()


def unit(vector: Floats) -> Floats:
    return vector / max(float(np.linalg.norm(vector)), 1e-12)
