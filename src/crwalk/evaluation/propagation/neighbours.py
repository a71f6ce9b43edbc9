"""Which frames a label may come from, and the nearest neighbours among them."""

from collections.abc import Iterator, Sequence

import torch

from crwalk.evaluation.propagation.memory import MemoryBank
from crwalk.evaluation.propagation.search import Neighbours
from crwalk.evaluation.propagation.windows import Window
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import PropagationConfig

Sources = list[tuple[int, Window | None, int]]  # a slot, its window, and how often it counts


class NeighbourSearch:
    """Searches the annotated frame in slot `first`, and the frames that have followed it.

    In the paper's protocol the annotated frame is searched whole, and the context within a radius.
    Until the context is full, copies of the annotated frame take its empty places.
    """

    def __init__(self, memory: MemoryBank, first: int, config: PropagationConfig) -> None:
        self.memory, self.first, self.start, self.config = memory, first, memory.t, config

    def __call__(self, settings: Sequence[KnnConfig]) -> Iterator[tuple[int, Neighbours]]:
        """Yield each setting's index and neighbours, which are valid until the next are yielded.

        Settings with one radius share a search, which grows from the shortest context up.
        """
        memory, search = self.memory, self.memory.search
        first = torch.full((1,), self.first, device=memory.device)
        for radius in {knn.radius for knn in settings}:
            group = [i for i, knn in enumerate(settings) if knn.radius == radius]
            k = max(settings[i].topk for i in group) + self.config.ties  # one more reveals a tie
            window, previous = self._window(radius), None
            for i in sorted(group, key=lambda i: settings[i].context):
                frames, copies = self._frames(settings[i]), self._copies(settings[i])
                if previous is None:
                    best = memory.nearest_recent(frames, window, k).clone()
                else:
                    best = memory.scan_recent(best, self._frames(previous), frames, window)
                    copies -= self._copies(previous)
                if copies:  # which are compared once and counted each
                    best = search.scan(best, first, window, copies)
                if previous is None and not self.config.first_windowed:
                    best = search.scan_whole(best, self.first)
                previous = settings[i]
                yield i, best

    def among_recent(self, knn: KnnConfig) -> Neighbours:
        """The neighbours before the annotated frame is searched."""
        return self.memory.nearest_recent(self._frames(knn), self._window(knn.radius), knn.topk)

    def sources(self, knn: KnnConfig) -> Sources:
        """Everything that was searched for this setting."""
        window, t = self._window(knn.radius), self.memory.t
        found: Sources = [(self.memory.slot(s), window, 1) for s in range(t - self._frames(knn), t)]
        if copies := self._copies(knn):
            found.append((self.first, window, copies))
        if not self.config.first_windowed:
            found.append((self.first, None, 1))
        return found

    def _window(self, radius: float) -> Window:
        return Window(radius, self.config.window == "square", self.config.edge)

    def _frames(self, knn: KnnConfig) -> int:
        """How many frames of context there are so far."""
        return min(knn.context, self.memory.t - self.start - 1)

    def _copies(self, knn: KnnConfig) -> int:
        """How often the annotated frame counts within the window."""
        empty, most = knn.context - self._frames(knn), self.config.first_copies
        return self.config.first_windowed + (empty if most is None else min(empty, most))
