"""The nearest-neighbour search on a CPU, which runs the top-k kernel in threads."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as F

from crwalk.encoders.kernels.simd import LANES
from crwalk.encoders.kernels.threads import parallel_map
from crwalk.evaluation.propagation.search import Neighbours
from crwalk.evaluation.propagation.topk import BLOCK, KEYS, STAGE, TILE, scan_tiles
from crwalk.evaluation.propagation.windows import Cells, Shape, Window, tiling, windows

Keys = tuple[Cells, NDArray[np.uint16]]


class FusedSearch:
    def __init__(self, first: Tensor, slots: int) -> None:
        channels, h, w = first.shape
        self.shape, stages = (h, w), math.ceil(channels / STAGE)
        tiles = tiling(self.shape, TILE)
        self.cells, self.places = torch.from_numpy(tiles.cells), torch.from_numpy(tiles.places)
        # A rotation keeps every similarity. This one, to the first frame's principal axes, moves
        # most of it into the first channels, where the kernel can stop early.
        flat = first.flatten(1).double()
        axes = torch.linalg.eigh(flat @ flat.T).eigenvectors.flip(1).float()
        self.rotation = F.pad(axes, (0, stages * STAGE - channels))
        self.memory = first.new_zeros(slots, stages, h * w, STAGE)
        self.rests = first.new_zeros(slots, stages, h * w)
        self.flops, self.active = 0, np.arange(len(self.cells))
        self.store(0, first)

    def add_slots(self, count: int) -> range:
        grown = (
            torch.cat([t, t.new_zeros(count, *t.shape[1:])]) for t in (self.memory, self.rests)
        )
        self.memory, self.rests = grown
        return range(len(self.memory) - count, len(self.memory))

    def store(self, slot: int, features: Tensor) -> None:
        staged = (features.flatten(1).T @ self.rotation).unflatten(1, (-1, STAGE))  # [H*W,S,STAGE]
        energy = torch.linalg.vector_norm(staged, dim=2).square()
        rests = F.pad(energy[:, 1:].flip(1).cumsum(1).flip(1).sqrt(), (0, 1))
        self.memory[slot], self.rests[slot] = staged.transpose(0, 1), rests.T
        self.latest = slot
        self.queries = staged[self.cells].permute(0, 2, 3, 1).contiguous()
        self.query_rests = rests[self.cells].mT.contiguous()

    def restrict(self, queries: Tensor) -> None:
        self.active = np.flatnonzero(queries[self.cells].any(dim=1).numpy())

    def begin(self, k: int) -> Neighbours:
        return Neighbours.none(self.cells.shape, k, self.memory.device)

    def scan_whole(self, best: Neighbours, slot: int) -> Neighbours:
        return self._scan(best, torch.tensor([slot]), _all_keys(self.shape), 1)

    def scan(self, best: Neighbours, slots: Tensor, window: Window, copies: int = 1) -> Neighbours:
        return self._scan(best, slots, _window_keys(self.shape, window), copies)

    def compare(self, cells: Tensor, slot: int) -> Tensor:
        return torch.einsum("snc,smc->nm", self.memory[self.latest][:, cells], self.memory[slot])

    def _scan(self, best: Neighbours, slots: Tensor, keys: Keys, copies: int) -> Neighbours:
        tensors = (self.queries, self.query_rests, self.memory, self.rests, slots.contiguous())
        arguments: Any = (*(t.numpy() for t in tensors), *keys, copies, *(t.numpy() for t in best))
        threads = torch.get_num_threads()
        # More shares than threads, since some parts of an image stop much earlier than others.
        shares = np.array_split(self.active, 4 * threads if threads > 1 else 1)
        stages = sum(parallel_map(lambda tiles: scan_tiles(tiles, *arguments), shares))
        self.flops += 2 * stages * LANES * KEYS * STAGE
        return best


@lru_cache(maxsize=2)
def _all_keys(shape: Shape) -> Keys:
    blocks = tiling(shape, BLOCK)
    masks = np.where(blocks.real, (1 << LANES) - 1, 0).astype(np.uint16)
    return blocks.cells.reshape(1, -1), masks.reshape(1, -1)


@lru_cache(maxsize=8)
def _window_keys(shape: Shape, window: Window) -> Keys:
    keys, allowed = windows(shape, TILE, BLOCK, window)
    used = allowed.reshape(len(keys), -1, KEYS * LANES).any(axis=2).repeat(KEYS, axis=1)
    masks = np.packbits(allowed, axis=-1, bitorder="little").view("<u2")
    return np.where(used, keys, -1), masks[..., 0].copy()
