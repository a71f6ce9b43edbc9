"""Label propagation for points, whose labels are zero in nearly all cells."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy  # which loads `sparse` when it is first used
import torch
from torch import Tensor

from crwalk.evaluation.propagation.masks import check_finite
from crwalk.evaluation.propagation.memory import MemoryBank
from crwalk.evaluation.propagation.neighbours import NeighbourSearch
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import PropagationConfig

KEPT = 128  # cells of each point's label in each frame
FAINT = 1e-4  # the share of a label's peak below which it counts as zero
AT_ONCE = 256  # points whose whole maps are in memory
FEW = 256  # labelled cells of the annotated frame, up to which choosing the queries pays
ROUNDING = 1e-4  # of a similarity, between two ways of summing it


class PointLabels:
    """The labels of points that were given in the latest frame of `memory`, which lies in `slot`.

    `maps` are those labels, [p,h,w] for each `AT_ONCE` points.
    """

    def __init__(
        self,
        maps: Iterable[Tensor],
        count: int,
        memory: MemoryBank,
        slot: int,
        knn: KnnConfig,
        temperature: float,
    ) -> None:
        self.memory, self.knn, self.temperature = memory, knn, temperature
        self.neighbours = NeighbourSearch(memory, slot, PropagationConfig())
        _, h, w = memory.latest.shape
        self.shape, self.cells = (h, w), h * w
        # A source is slot * H*W + cell. The annotated frame counts as slot 0 here.
        self.sources = np.zeros((count, memory.ring + 1, min(KEPT, self.cells)), np.int32)
        self.values = np.zeros(self.sources.shape, np.float32)
        for start, each in zip(range(0, count, AT_ONCE), maps, strict=True):
            self._keep(each, start, 0)
        labelled = np.unique(self.sources[:, 0][self.values[:, 0] > 0]).tolist()
        self._annotated = memory.latest.flatten(1)[:, labelled] if len(labelled) <= FEW else None

    def step(self) -> Iterator[Tensor]:
        """The labels in the memory bank's latest frame, as `maps` were given."""
        count, transitions = len(self.sources), self._transitions()
        for start in range(0, count, AT_ONCE):
            sources, values = (a[start : start + AT_ONCE] for a in (self.sources, self.values))
            rows = np.arange(len(sources) + 1, dtype=np.int32) * sources[0].size
            shape = len(sources), transitions.shape[0]
            labels = scipy.sparse.csr_array((values.ravel(), sources.ravel(), rows), shape)
            maps = torch.from_numpy((labels @ transitions).toarray()).unflatten(1, self.shape)
            self._keep(maps, start, self.memory.slot(self.memory.t))
            yield maps

    def release(self) -> None:
        """Give the annotated frame's slot back to the memory bank, which others go on using."""
        self.memory.release(self.neighbours.first)

    def _transitions(self) -> "scipy.sparse.csr_array":
        """[sources,H*W]: Equation 1 over the top k, for the queries that can get any label."""
        search, wanted = self.memory.search, self._reachable()
        search.restrict(wanted)
        [(_, neighbours)] = self.neighbours([self.knn])
        search.restrict(torch.ones_like(wanted))
        queries = wanted.nonzero()[:, 0]
        rows = search.places[queries.to(self.memory.device)]
        similarity, source = (part.flatten(0, 1)[rows].cpu() for part in neighbours)
        weights = check_finite((similarity / self.temperature).softmax(dim=1))
        total = self.sources.shape[1] * self.cells
        source = source.where(source < total, source % self.cells)
        indices = source.flatten().int(), queries.int().repeat_interleave(source.shape[1])
        entries = weights.flatten().numpy(), tuple(each.numpy() for each in indices)
        return scipy.sparse.csr_array(entries, (total, self.cells))

    def _reachable(self) -> Tensor:
        """The queries [H*W] that may have a labelled source among their nearest neighbours."""
        recent = self.neighbours.among_recent(self.knn)  # for all queries, since it is shared
        if self._annotated is None or self.memory.device.type != "cpu":
            return torch.ones(self.cells, dtype=torch.bool)
        is_labelled = np.zeros(self.sources.shape[1] * self.cells, bool)
        is_labelled[self.sources[self.values > 0]] = True
        places = self.memory.search.places.numpy()
        by_recent = is_labelled[recent.source.numpy()].any(axis=-1).ravel()[places]
        last = recent.similarity.numpy()[..., -1].ravel()[places]
        best = (self._annotated.T @ self.memory.latest.flatten(1)).amax(dim=0).numpy()
        return torch.from_numpy(by_recent | (best > last - ROUNDING))

    def _keep(self, maps: Tensor, start: int, slot: int) -> None:
        values, cells = maps.flatten(1).topk(self.sources.shape[2])
        points = slice(start, start + len(maps))
        self.values[points, slot] = (values * (values >= FAINT * values[:, :1])).numpy()
        self.sources[points, slot] = cells.numpy() + slot * self.cells
