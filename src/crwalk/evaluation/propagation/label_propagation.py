"""Streaming label propagation: L_t = K L_s, over each node's top k sources (Section 3.1)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from crwalk.evaluation.propagation.memory import MemoryBank
from crwalk.evaluation.propagation.neighbours import NeighbourSearch
from crwalk.evaluation.propagation.search import Neighbours
from crwalk.evaluation.propagation.vote import tied_queries, vote, vote_with_ties
from crwalk.runtime.errors import InputError
from crwalk.runtime.precision import full_float32
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import PropagationConfig


def checked_features(features: Tensor) -> Tensor:
    """The CPU search would pass over a NaN. On a GPU it shows in the labels, with no wait."""
    if features.is_cpu and not features.sum(dtype=torch.float32).isfinite():
        raise InputError("The features hold values that are not finite.")
    return features.float()


class LabelPropagation:
    """Carries `labels` [L,H,W] from a frame with `features` [C,H,W] through the frames after it.

    Several `settings` can run side by side and share their similarities.
    """

    @torch.no_grad()
    def __init__(
        self,
        settings: Sequence[KnnConfig],
        temperature: float,
        features: Tensor,
        labels: Tensor,
        config: PropagationConfig = PropagationConfig(),
    ) -> None:
        self.settings, self.config = settings, config
        self.temperature = config.temperature or temperature
        self.shape, self.device = features.shape, features.device
        with full_float32(self.device):
            context = max(knn.context for knn in settings)
            self.memory = MemoryBank(self.prepare(features), context)
        self.neighbours = NeighbourSearch(self.memory, 0, config)
        # [settings,slots,H*W,L], with the slots of the memory bank.
        flat = labels.to(self.device, torch.float32).flatten(1).T
        self.labels = flat.expand(len(settings), self.memory.ring + 1, -1, -1).contiguous()

    def first_labels(self) -> list[Tensor]:
        """The annotated frame's labels [L,H,W], once for each setting."""
        return [labels.T.unflatten(1, self.shape[1:]) for labels in self.labels[:, 0]]

    @torch.no_grad()
    def step(self, features: Tensor) -> list[Tensor]:
        """The next frame's soft labels [L,H,W], under each setting."""
        results = {}
        with full_float32(self.device):
            self.memory.append(self.prepare(features))
            for i, neighbours in self.neighbours(self.settings):
                votes = self._vote(neighbours, self.settings[i], self.labels[i])
                results[i], self.labels[i, self.memory.slot(self.memory.t)] = self.refine(i, votes)
        return [results[i].T.unflatten(1, self.shape[1:]) for i in range(len(results))]

    @torch.no_grad()
    def replace_features(self, first: Tensor, recent: Sequence[Tensor]) -> None:
        """Swap in another network's features for the first frame and the latest ones, in order."""
        with full_float32(self.device):
            self.memory.replace(self.prepare(first), list(map(self.prepare, recent)))

    def prepare(self, features: Tensor) -> Tensor:
        """The features [C,H,W] as the memory bank gets them."""
        return checked_features(features)

    def refine(self, setting: int, votes: Tensor) -> tuple[Tensor, Tensor]:
        """From the votes [H*W,L] to the frame's labels, and the labels that later frames see."""
        return votes, votes

    def _vote(self, neighbours: Neighbours, knn: KnnConfig, labels: Tensor) -> Tensor:
        search, k = self.memory.search, knn.topk
        similarity, source = (part.flatten(0, 1)[search.places] for part in neighbours)
        votes = vote(similarity[:, :k], source[:, :k], labels.flatten(0, 1), self.temperature)
        if self.config.ties and len(tied := tied_queries(similarity, k)):
            sources = self.neighbours.sources(knn)
            theirs = labels[[slot for slot, *_ in sources]]
            votes[tied] = vote_with_ties(search, tied, sources, theirs, k, self.temperature)
        return votes
