"""The search on a Triton kernel, which each process trusts only after comparing it with torch."""

import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.evaluation.propagation.search import Neighbours
from crwalk.evaluation.propagation.similarities import KEYS, similarities, split
from crwalk.evaluation.propagation.tiled_search import TILE, TiledSearch, joined, ranked
from crwalk.evaluation.propagation.windows import Window
from crwalk.runtime.console import warn_once

TOLERANCE = 5e-6  # for unit features of up to 256 channels. Plain float16 errs by ten times that.


class TritonSearch(TiledSearch):
    compared: ClassVar[set[object]] = set()  # the kinds of step in which the kernel was right
    failure: ClassVar[str] = ""  # once there is one, torch does all the work

    def __init__(self, first: Tensor, slots: int) -> None:
        parts = split(first.flatten(1).T)
        self.parts = parts.new_zeros(slots, *parts.shape)  # the memory again, [slots,H*W,2,C]
        super().__init__(first, slots)
        cells = torch.arange(math.ceil(len(parts) / KEYS) * KEYS, device=self.device)
        self.whole = (
            (cells % len(parts)).expand(len(self.cells), -1),
            (cells >= len(parts)).expand(*self.cells.shape, -1),
        )

    def add_slots(self, count: int) -> range:
        self.parts = F.pad(self.parts, (0, 0, 0, 0, 0, 0, 0, count))
        return super().add_slots(count)

    def store(self, slot: int, features: Tensor) -> None:
        super().store(slot, features)
        self.parts[slot] = split(self.memory[slot])
        self.query_parts = self.parts[slot][self.cells]

    def _nearest_in_whole(self, slot: int, k: int) -> Neighbours:
        slots = torch.full((1,), slot, device=self.device)
        return self._checked(slots, None, k, partial(super()._nearest_in_whole, slot, k))

    def _nearest_in_window(self, slots: Tensor, window: Window, k: int) -> Neighbours:
        plain = partial(super()._nearest_in_window, slots, window, k)
        return self._checked(slots, window, k, plain)

    def _window(self, window: Window) -> tuple[Tensor, Tensor]:
        """In whole blocks of keys."""
        if window not in self.windows:
            keys, hidden = super()._window(window)
            missing = 0, -keys.shape[1] % KEYS
            self.windows[window] = F.pad(keys, missing), F.pad(hidden, missing, value=True)
        return self.windows[window]

    def _checked(
        self, slots: Tensor, window: Window | None, k: int, plain: Callable[[], Neighbours]
    ) -> Neighbours:
        if TritonSearch.failure:
            return plain()
        kind = self.device, self.shape, self.memory.shape[2], len(slots), window
        if kind in self.compared:
            return self._by_kernel(slots, window, k)
        expected = plain()
        try:
            found = self._by_kernel(slots, window, k)
            failure = "" if self._agree(found, expected) else "its results differ from torch's"
        except torch.OutOfMemoryError:
            raise
        except Exception as error:  # Triton has no one error for a kernel that it cannot build
            failure = str(error).strip().partition("\n")[0] or type(error).__name__
        if failure:
            TritonSearch.failure = failure
            warn_once(f"The search runs without its Triton kernel, and so more slowly: {failure}")
            return expected
        self.compared.add(kind)
        return found

    def _by_kernel(self, slots: Tensor, window: Window | None, k: int) -> Neighbours:
        keys, hidden = self._window(window) if window else self.whole
        sources = slots[:, None] * self.parts.shape[1] + keys[:, None]  # [tiles,m,K]
        size = max(1, self.budget // (sources[0].numel() * math.prod(TILE)))
        chunks = zip(*(v.split(size) for v in (self.query_parts, sources, hidden)), strict=True)
        memory = self.parts.flatten(0, 1)
        return joined([ranked(*similarities(q, memory, s), s, h, k) for q, s, h in chunks])

    def _agree(self, found: Neighbours, expected: Neighbours) -> bool:
        """Tied sources may differ, so each must have the similarity that was found for it."""
        keys = self.memory.flatten(0, 1)
        actual = [(keys[source] * self.queries).sum(dim=-1) for source in found.source.unbind(-1)]
        of_sources = torch.stack(actual, dim=-1).masked_fill(found.similarity.isinf(), -torch.inf)
        tolerance = TOLERANCE * max(1, keys.shape[1] / 256)
        close = partial(torch.allclose, rtol=0, atol=tolerance, equal_nan=True)
        best = found.similarity[..., : expected.similarity.shape[-1]]
        return close(best, expected.similarity) and close(found.similarity, of_sources)
