"""The memory bank: the features of the annotated frames and of the most recent frames."""

from collections.abc import Sequence

import torch
from torch import Tensor

from crwalk.evaluation.propagation.search import Neighbours, Search
from crwalk.evaluation.propagation.tiled_search import TiledSearch
from crwalk.evaluation.propagation.windows import Window
from crwalk.runtime.devices import has_triton

GROWTH = 8  # slots at a time, since adding any copies the whole bank


def search_for(device: torch.device) -> type[Search]:
    if has_triton(device):
        from crwalk.evaluation.propagation.triton_search import TritonSearch  # loads Triton

        return TritonSearch
    if device.type != "cpu":
        return TiledSearch
    from crwalk.evaluation.propagation.fused_search import FusedSearch  # loads numba

    return FusedSearch


class MemoryBank:
    """Keeps features [C,H,W] in numbered slots.

    Slot 0 holds the first frame. Slots 1 to `ring` are a ring buffer for the context and the frame
    being labelled. Any further slots hold annotated frames that `pin` added later.
    """

    def __init__(self, first: Tensor, context: int) -> None:
        self.ring, self.t, self.device = context + 1, 0, first.device
        self.latest = first
        self.search = search_for(self.device)(first, self.ring + 1)
        self._released: list[int] = []
        self._recent: dict[tuple[Window, int], dict[int, Neighbours]] = {}

    def slot(self, t: int) -> int:
        return 1 + t % self.ring

    def append(self, features: Tensor) -> None:
        """Add the next frame, whose features become the queries."""
        self.t, self.latest = self.t + 1, features
        self.search.store(self.slot(self.t), features)
        self._recent.clear()

    def forget_latest(self) -> None:
        """So that the same frame can be added again."""
        self.t -= 1

    def pin(self, features: Tensor) -> int:
        """Keep the latest frame's features until `release`. Returns their slot."""
        if not self._released:
            self._released = list(reversed(self.search.add_slots(GROWTH)))
        slot = self._released.pop()
        self.search.store(slot, features)
        return slot

    def release(self, slot: int) -> None:
        self._released.append(slot)

    def replace(self, first: Tensor, recent: Sequence[Tensor]) -> None:
        """Swap in another network's features for the first frame and the latest ones, in order."""
        self.search = type(self.search)(first, self.ring + 1)
        for t, features in enumerate(recent, self.t - len(recent) + 1):
            self.search.store(self.slot(t), features)

    def nearest_recent(self, frames: int, window: Window, k: int) -> Neighbours:
        """The k best in the last `frames` frames, which the caller must not change.

        All who share the bank share this search, and a longer one goes on from a shorter.
        """
        known = self._recent.setdefault((window, k), {})
        if frames not in known:
            done = max((count for count in known if count < frames), default=0)
            best = known[done].clone() if done in known else self.search.begin(k)
            known[frames] = self.scan_recent(best, done, frames, window)
        return known[frames]

    def scan_recent(self, best: Neighbours, skip: int, frames: int, window: Window) -> Neighbours:
        """Offer the last `frames` frames before the queries, except for the newest `skip`."""
        if frames <= skip:
            return best
        # The newest frame has the best matches, so starting there lets the search skip the most.
        times = torch.arange(self.t - skip - 1, self.t - frames - 1, -1, device=self.device)
        return self.search.scan(best, 1 + times % self.ring, window)
