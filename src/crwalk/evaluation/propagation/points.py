"""Convert points [P,2], as x and y, into soft labels and back. A lost point is NaN."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from crwalk.data.media.points import Points
from crwalk.evaluation.propagation.masks import check_finite
from crwalk.runtime.devices import download

PROTOCOL_SIGMA = 0.5
PEAK_RADIUS = 2.5  # cells around the peak that the centroid is taken over
LOST_BELOW = 1e-6
_steps = range(-int(PEAK_RADIUS), int(PEAK_RADIUS) + 1)
AROUND_PEAK = np.array([(x, y) for y in _steps for x in _steps if x**2 + y**2 < PEAK_RADIUS**2])


def snapped_maps(cells: Points, height: int, width: int) -> Tensor:
    """The pose protocol's start maps, [1+P,h,w] with the background first.

    Each is a 4x4 Gaussian whose peak, at index 2, lands on a whole cell.
    """
    start, stop = (torch.from_numpy(np.trunc(cells + shift))[..., None] for shift in (-1.5, 2.5))
    x, y = (
        ((axis - start[:, i] - 2).square() / (-2 * PROTOCOL_SIGMA**2)).exp()
        * ((start[:, i] <= axis) & (axis < stop[:, i]))
        for i, axis in enumerate((torch.arange(width), torch.arange(height)))
    )
    maps = (y[:, :, None] * x[:, None, :]).float()
    return torch.cat([(maps.sum(dim=0, keepdim=True) == 0).float(), maps])


def top_three(maps: Tensor) -> Points:
    """The pose protocol's read-out of [1+P,h,w], in cells: the weighted mean of the best three."""
    values, cells = maps[1:].flatten(1).cpu().double().topk(3)
    places = torch.stack([cells % maps.shape[2], cells // maps.shape[2]], dim=-1)
    return ((values[..., None] * places).sum(dim=1) / values.sum(dim=1, keepdim=True)).numpy()


class SnappedPoints:
    """Points in pixels of a frame of `size` (width, height), by the pose protocol."""

    def __init__(self, points: Points, size: tuple[int, ...]) -> None:
        self.points, self.size = points, np.array(size)

    def encode(self, features: Tensor) -> Tensor:
        _, h, w = features.shape
        self.cell = self.size / (w, h)
        return snapped_maps(self.points / self.cell, h, w)

    def decode(self, maps: Tensor, _frame: object = None) -> Points:
        return top_three(check_finite(maps)) * self.cell

    def begin_decoding(self, maps: Tensor, _frame: object) -> Callable[[], Points]:
        """Queue the copy from the device. The result does the rest of `decode`, in any thread."""
        copies = download(maps)
        return lambda: self.decode(*copies())


class ExactPoints(SnappedPoints):
    """Points at sub-cell precision: from unchanged maps, they come out as they went in.

    A start map is a Gaussian of `sigma` cells. The centroid weighs a map raised to `power`.
    """

    def __init__(
        self, points: Points, size: tuple[int, ...], sigma: float = 0.5, power: int = 1
    ) -> None:
        super().__init__(points, size)
        self.sigma, self.power = sigma, power

    def encode(self, features: Tensor) -> Tensor:
        _, h, w = features.shape
        self.cell = self.size / (w, h)
        cells = torch.from_numpy(np.clip((self.points + 0.5) / self.cell - 0.5, 0, (w - 1, h - 1)))
        distance = _squared_distance(cells, h, w)
        maps = ((distance / (-2 * self.sigma**2)).exp() * (distance < PEAK_RADIUS**2)).float()
        # Only motion is read from the maps, so the error of sampling a bump on a grid cancels.
        self.offset = self.points - _centroid(maps, self.power) * self.cell
        return maps

    def decode(self, maps: Tensor, _frame: object = None) -> Points:
        return _centroid(check_finite(maps), self.power) * self.cell + self.offset


def _squared_distance(cells: Tensor, height: int, width: int) -> Tensor:
    """[P,2] -> [P,h,w]"""
    x, y = torch.arange(width) - cells[:, :1], torch.arange(height) - cells[:, 1:]
    return y.square()[:, :, None] + x.square()[:, None, :]


def mass_near_peak(maps: Tensor) -> np.ndarray:
    """[P,h,w] -> [P]"""
    return _near_peak(maps)[0].sum(axis=1)


def _near_peak(maps: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Each map's values [P,n] around its peak, and their cells [P,n,2] as x and y.

    So a look-alike elsewhere does not count.
    """
    _, h, w = maps.shape
    flat = maps.flatten(1).cpu().numpy()
    peak = flat.argmax(axis=1)
    cells = np.stack([peak % w, peak // w], axis=1)[:, None] + AROUND_PEAK
    is_inside = ((cells >= 0) & (cells < (w, h))).all(axis=2)
    values = np.take_along_axis(flat, (cells @ (1, w)) * is_inside, axis=1)
    return values.astype(np.float64) * is_inside, cells


def _centroid(maps: Tensor, power: int) -> Points:
    values, cells = _near_peak(maps)
    weights = values[..., None] ** power
    total = np.where(values.max(axis=1) < LOST_BELOW, np.nan, weights.sum(axis=(1, 2)))
    return (weights * cells).sum(axis=1) / total[:, None]
