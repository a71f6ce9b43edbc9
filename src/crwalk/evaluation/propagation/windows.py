"""The local windows of the search: which feature-map cells each tile of queries may look at."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.int32]
Shape = tuple[int, int]


class Window(NamedTuple):
    radius: float
    square: bool = False
    edge: bool = False  # whether a cell at exactly the radius is inside

    def holds(self, dy: Any, dx: Any) -> Any:
        """For offsets in cells, as arrays or tensors."""
        if self.square:
            return self._within(dy**2) & self._within(dx**2)
        return self._within(dy**2 + dx**2)

    def _within(self, squared: Any) -> Any:
        return squared <= self.radius**2 if self.edge else squared < self.radius**2


class Tiling(NamedTuple):
    cells: Cells  # [tiles, cells per tile]; a tile that overhangs the map repeats its edge
    real: NDArray[np.bool_]  # the same shape: False for those repeats
    places: Cells  # [H*W]: where each cell is in `cells.flatten()`


class Windows(NamedTuple):
    keys: Cells  # [tiles, K]: the cells that some query of the tile reaches, nearest first
    allowed: NDArray[np.bool_]  # [tiles, K, queries per tile]


@lru_cache(maxsize=8)
def tiling(shape: Shape, tile: Shape) -> Tiling:
    (h, w), (th, tw) = shape, tile
    y, x = np.mgrid[: math.ceil(h / th) * th, : math.ceil(w / tw) * tw]
    y, x = (
        v.reshape(-1, th, v.shape[1] // tw, tw).swapaxes(1, 2).reshape(-1, th * tw) for v in (y, x)
    )
    cells = (np.minimum(y, h - 1) * w + np.minimum(x, w - 1)).astype(np.int32)
    real = (y < h) & (x < w)
    places = np.empty(h * w, np.int32)
    places[cells[real]] = np.flatnonzero(real)
    return Tiling(cells, real, places)


@lru_cache(maxsize=8)
def windows(shape: Shape, tile: Shape, block: Shape, window: Window) -> Windows:
    """Keys come in whole blocks."""
    queries, blocks = tiling(shape, tile), tiling(shape, block)
    qy, qx = np.divmod(queries.cells, shape[1])
    ky, kx = np.divmod(blocks.cells, shape[1])

    def gap(q: Cells, k: Cells) -> Cells:
        return np.maximum(0, np.maximum(k[:, 0] - q[-1], q[0] - k[:, -1]))

    def nearest_first(y: Cells, x: Cells) -> NDArray[np.intp]:
        dy, dx = gap(y, ky), gap(x, kx)
        reached = np.flatnonzero(window.holds(dy, dx))
        return reached[(dy[reached] ** 2 + dx[reached] ** 2).argsort(kind="stable")]

    chosen = [nearest_first(y, x) for y, x in zip(qy, qx, strict=True)]
    longest = max(map(len, chosen)) * blocks.cells.shape[1]
    keys = np.zeros((len(chosen), longest), np.int32)
    allowed = np.zeros((*keys.shape, qy.shape[1]), np.bool_)
    for i, near in enumerate(chosen):
        count = blocks.cells[near].size
        keys[i, :count] = blocks.cells[near].ravel()
        inside = window.holds(ky[near].reshape(-1, 1) - qy[i], kx[near].reshape(-1, 1) - qx[i])
        allowed[i, :count] = inside & blocks.real[near].reshape(-1, 1)
    return Windows(keys, allowed)
