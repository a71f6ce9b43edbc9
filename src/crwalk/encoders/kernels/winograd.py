"""3x3 convolutions by Winograd's F(4x4, 3x3), with a quarter of the products (Lavin and Gray 2016).

cuDNN has its own, but torch has none for a CPU. Tiles are read through an index that holds the
padding, so no padded copy of a map is made or kept for the backward pass.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

TILE, PATCH = 4, 6  # the sides of a tile of outputs, and of the inputs that it needs
POINTS = (0, 2 / 3, -2 / 3, 3 / 2, -3 / 2)  # these round less than the usual 0, 1, -1, 2, -2
AT_ONCE = 2**17  # tiles times channels, so that a chunk's values stay in the cache
OUTSIDE = -1


def _vandermonde(terms: int) -> Tensor:
    """Evaluates a polynomial at the points, and last at infinity."""
    finite = torch.vander(torch.tensor(POINTS, dtype=torch.float64), terms, increasing=True)
    return torch.cat([finite, torch.eye(terms, dtype=torch.float64)[-1:]])


def _both_axes(matrix: Tensor) -> Tensor:
    return torch.kron(matrix.contiguous(), matrix.contiguous()).float()


G = _both_axes(_vandermonde(3))  # [36,9], for kernels
B = _both_axes(_vandermonde(PATCH).inverse())  # [36,36], for inputs
A = _both_axes(_vandermonde(TILE))  # [36,16], for outputs
ALONG_ONE_AXIS = [
    matrix.T.float().contiguous()
    for matrix in (_vandermonde(PATCH).inverse(), F.pad(_vandermonde(TILE), (0, PATCH - TILE)))
]


def transformed(kernel: Tensor) -> Tensor:
    """[O,C,3,3] -> [36,O,C]"""
    return _mix(G, kernel.permute(2, 3, 0, 1).flatten(0, 1))


class Winograd(torch.autograd.Function):
    """[N,C,H,W] and a kernel [O,C,3,3] -> channels-last [N,O,H,W], padded by one cell."""

    @staticmethod
    def forward(context: Any, maps: Tensor, kernel: Tensor, reflect: bool) -> Tensor:
        context.save_for_backward(maps, kernel)
        context.reflect = reflect
        cells, u = as_cells(maps), transformed(kernel)
        out = cells.new_empty(len(cells) + 1, len(kernel))
        for reads, writes in _chunks(maps.shape, reflect):
            out[writes] = _mix(A.T, _mix(B.T, _gather(cells, reads)) @ u.mT)
        return _maps(out, maps)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        maps, kernel = context.saved_tensors
        cells, u = as_cells(maps), transformed(kernel)
        d_out, d_u = as_cells(gradient), torch.zeros_like(u)
        d_cells = cells.new_zeros(len(cells) + 1, cells.shape[1])
        for reads, writes in _chunks(maps.shape, context.reflect):
            d_products = _mix(A, _gather(d_out, writes))  # [36,tiles,O]
            d_u.baddbmm_(d_products.mT, _mix(B.T, _gather(cells, reads)))
            d_tiles = _mix(B, d_products @ u).flatten(0, 1)
            d_cells.index_add_(0, reads.flatten() % len(d_cells), d_tiles)
        return _maps(d_cells, maps), _mix(G.T, d_u).unflatten(0, (3, 3)).permute(2, 3, 0, 1), None


def _mix(matrix: Tensor, tiles: Tensor) -> Tensor:
    """[P,Q] and [Q,...] -> [P,...]"""
    return torch.tensordot(matrix, tiles, 1)


def as_cells(maps: Tensor) -> Tensor:
    """[N,C,H,W] -> [N*H*W,C]"""
    return maps.permute(0, 2, 3, 1).flatten(0, 2)


def _maps(cells: Tensor, like: Tensor) -> Tensor:
    """The reverse, without the last row, which took all that fell outside."""
    return cells[:OUTSIDE].view(len(like), *like.shape[2:], -1).permute(0, 3, 1, 2)


def _gather(cells: Tensor, index: Tensor) -> Tensor:
    flat = index.flatten()
    found = cells.index_select(0, flat.clamp(min=0))
    return found.index_fill_(0, (flat == OUTSIDE).nonzero()[:, 0], 0).view(*index.shape, -1)


@lru_cache(maxsize=16)
def tiles(n: int, height: int, width: int, reflect: bool) -> tuple[Tensor, Tensor]:
    """The cells that each tile reads [tiles,36] and writes [tiles,16]."""
    numbers = torch.arange(n * height * width).view(n, height, width)

    def cut(grid: Tensor, side: int) -> Tensor:
        grid = F.pad(grid, (0, -width % TILE, 0, -height % TILE), value=OUTSIDE)
        return grid.unfold(1, side, TILE).unfold(2, side, TILE).reshape(-1, side**2).contiguous()

    margins = (1, 1, 1, 1)
    padded = (
        F.pad(numbers, margins, "reflect") if reflect else F.pad(numbers, margins, value=OUTSIDE)
    )
    return cut(padded, PATCH), cut(numbers, TILE)


def _chunks(shape: torch.Size, reflect: bool) -> Iterator[tuple[Tensor, Tensor]]:
    """Of `tiles`, each transposed."""
    n, channels, height, width = shape
    reads, writes = tiles(n, height, width, reflect)
    count = 1 + len(reads) * channels // AT_ONCE
    return zip(reads.T.tensor_split(count, 1), writes.T.tensor_split(count, 1), strict=True)
