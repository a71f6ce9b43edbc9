"""The nearest-neighbour search in plain torch, for GPUs. It never waits for the host."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.evaluation.propagation.search import Neighbours
from crwalk.evaluation.propagation.windows import Window, tiling, windows

TILE = (8, 8)
# Floats in the largest temporary: enough to fill a GPU, or few enough for a CPU's cache.
BUDGET = {"cpu": 1 << 22}
GPU_BUDGET = 1 << 27


class TiledSearch:
    def __init__(self, first: Tensor, slots: int) -> None:
        channels, h, w = first.shape
        self.shape, self.device = (h, w), first.device
        self.budget = BUDGET.get(first.device.type, GPU_BUDGET)
        tiles = tiling(self.shape, TILE)
        self.cells = torch.from_numpy(tiles.cells).to(self.device)
        self.places = torch.from_numpy(tiles.places).to(self.device)
        self.memory = first.new_zeros(slots, h * w, channels)
        self.windows: dict[Window, tuple[Tensor, Tensor]] = {}
        self.store(0, first)

    def add_slots(self, count: int) -> range:
        self.memory = F.pad(self.memory, (0, 0, 0, 0, 0, count))
        return range(len(self.memory) - count, len(self.memory))

    def store(self, slot: int, features: Tensor) -> None:
        self.memory[slot] = features.flatten(1).T
        self.queries = self.memory[slot][self.cells]  # [tiles,Q,C]

    def restrict(self, queries: Tensor) -> None:
        """All are searched anyway, since choosing among them would wait for the host."""

    def begin(self, k: int) -> Neighbours:
        return Neighbours.none(self.cells.shape, k, self.device)

    def scan_whole(self, best: Neighbours, slot: int) -> Neighbours:
        return _merge(best, self._nearest_in_whole(slot, best.source.shape[-1]), 1)

    def scan(self, best: Neighbours, slots: Tensor, window: Window, copies: int = 1) -> Neighbours:
        return _merge(best, self._nearest_in_window(slots, window, best.source.shape[-1]), copies)

    def compare(self, cells: Tensor, slot: int) -> Tensor:
        return self.queries.flatten(0, 1)[self.places[cells]] @ self.memory[slot].T

    def _nearest_in_whole(self, slot: int, k: int) -> Neighbours:
        keys = self.memory[slot]
        chunks = self.queries.split(max(1, self.budget // (math.prod(TILE) * len(keys))))
        found = ((queries @ keys.T).topk(min(k, len(keys))) for queries in chunks)
        return joined([Neighbours(s, cells + slot * len(keys)) for s, cells in found])

    def _nearest_in_window(self, slots: Tensor, window: Window, k: int) -> Neighbours:
        keys, hidden = self._window(window)
        _, cells, channels = self.memory.shape
        sources = slots[:, None] * cells + keys[:, None]  # [tiles,m,K]
        size = max(1, self.budget // (sources[0].numel() * max(channels, math.prod(TILE))))
        chunks = zip(*(v.split(size) for v in (self.queries, sources, hidden)), strict=True)
        return joined([self._nearest(q, s, h, k) for q, s, h in chunks])

    def _nearest(self, queries: Tensor, sources: Tensor, hidden: Tensor, k: int) -> Neighbours:
        """`queries` [n,Q,C] against `sources` [n,m,K], but for those `hidden` [n,Q,K]."""
        n, m, window = sources.shape
        keys = self.memory.flatten(0, 1).index_select(0, sources.flatten()).view(n, m * window, -1)
        similarity = (queries @ keys.mT).unflatten(2, (m, window))
        return ranked(similarity, similarity.amax(2), sources, hidden, k)

    def _window(self, window: Window) -> tuple[Tensor, Tensor]:
        if window not in self.windows:
            keys, allowed = map(torch.from_numpy, windows(self.shape, TILE, (1, 1), window))
            self.windows[window] = keys.to(self.device), (~allowed.mT).contiguous().to(self.device)
        return self.windows[window]


def ranked(
    similarity: Tensor, peaks: Tensor, sources: Tensor, hidden: Tensor, k: int
) -> Neighbours:
    """The top k of `similarity` [n,Q,m,K], whose maxima over the m frames are `peaks` [n,Q,K]."""
    _, queries, m, window = similarity.shape
    # The top k lie in the k cells with the best maxima: m times less to rank.
    peaks, cells = peaks.masked_fill_(hidden, -torch.inf).topk(min(k, window))
    cells = cells[:, :, None].expand(-1, -1, m, -1)
    similarity = similarity.gather(3, cells).masked_fill_(peaks.isinf()[:, :, None], -torch.inf)
    sources = sources[:, None].expand(-1, queries, -1, -1).gather(3, cells)
    return _top(similarity.flatten(2), sources.flatten(2), k)


def joined(chunks: list[Neighbours]) -> Neighbours:
    return Neighbours(*map(torch.cat, zip(*chunks, strict=True))) if chunks[1:] else chunks[0]


def _top(similarity: Tensor, source: Tensor, k: int) -> Neighbours:
    similarity, order = similarity.topk(min(k, similarity.shape[-1]))
    return Neighbours(similarity, source.gather(-1, order))


def _merge(best: Neighbours, found: Neighbours, copies: int) -> Neighbours:
    k = best.source.shape[-1]
    similarity, source = (
        torch.cat([old, *[new] * min(copies, k)], dim=-1)
        for old, new in zip(best, found, strict=True)
    )
    return _top(similarity, source, k)
