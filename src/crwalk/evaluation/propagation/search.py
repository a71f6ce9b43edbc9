"""The interface of a nearest-neighbour search over the memory bank."""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from crwalk.evaluation.propagation.windows import Shape, Window


class Neighbours(NamedTuple):
    """The best k sources of each query so far, best first. Queries are in the search's tiles."""

    similarity: Tensor  # [tiles, queries per tile, k]; -inf while there are fewer than k
    source: Tensor  # the same shape: slot * H*W + cell

    @classmethod
    def none(cls, tiles: tuple[int, ...], k: int, device: torch.device) -> "Neighbours":
        source = torch.zeros((*tiles, k), dtype=torch.int64, device=device)
        return cls(torch.full_like(source, -torch.inf, dtype=torch.float32), source)

    def clone(self) -> "Neighbours":
        return Neighbours(self.similarity.clone(), self.source.clone())


class Search(Protocol):
    """Holds the features of several frames in numbered slots. Slot 0 starts as the first frame."""

    shape: Shape
    places: Tensor  # [H*W]: where each cell is among the flattened tiles

    def __init__(self, first: Tensor, slots: int) -> None: ...

    def add_slots(self, count: int) -> range:
        """Make room for more frames, and return their slots."""

    def store(self, slot: int, features: Tensor) -> None:
        """Keep `features` [C,H,W] in `slot`. They are also the queries from now on."""

    def restrict(self, queries: Tensor) -> None:
        """From now on only these `queries`, bool [H*W], need neighbours. Others may get none."""

    def begin(self, k: int) -> Neighbours:
        """No neighbours yet."""

    def scan_whole(self, best: Neighbours, slot: int) -> Neighbours:
        """Offer every cell of `slot`. May overwrite `best`."""

    def scan(self, best: Neighbours, slots: Tensor, window: Window, copies: int = 1) -> Neighbours:
        """Offer the cells of `slots` in the window, each `copies` times. May overwrite `best`."""

    def compare(self, cells: Tensor, slot: int) -> Tensor:
        """[n,H*W]: the queries `cells` [n] against every cell of `slot`."""
