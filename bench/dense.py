"""The baseline steps: every cell against every frame, then a mask, then the top k."""

from collections import deque
from collections.abc import Sequence

import torch
from torch import Tensor

from crwalk.settings.evaluation import KnnConfig

QUERIES = 100


class DensePropagation:
    """Stands in for `LabelPropagation`, with one setting. It takes 100 queries at a time."""

    def __init__(
        self,
        settings: Sequence[KnnConfig],
        temperature: float,
        features: Tensor,
        labels: Tensor,
        _propagation: object = None,
    ) -> None:
        labels = labels.to(features.device)
        [self.setting], self.temperature, self.labels = settings, temperature, labels
        self.first = features.flatten(1).T, labels.flatten(1).T
        self.queue = deque([self.first] * self.setting.context, self.setting.context)
        cells = torch.cartesian_prod(*map(torch.arange, features.shape[1:])).to(features.device)
        y, x = (along[:, None] - along for along in cells.int().T)
        self.mask = torch.where(y**2 + x**2 < self.setting.radius**2, 0, -1e10)

    def first_labels(self) -> list[Tensor]:
        return [self.labels]

    def step(self, features: Tensor) -> list[Tensor]:
        keys, labels = (torch.cat(part) for part in zip(self.first, *self.queue, strict=True))
        nodes, found = features.flatten(1).T, []
        for queries, mask in zip(nodes.split(QUERIES), self.mask.split(QUERIES), strict=True):
            affinity = queries @ keys.T
            affinity.view(len(queries), -1, len(nodes))[:, 1:] += mask[:, None]
            similarity, sources = affinity.topk(self.setting.topk)
            weights = (similarity / self.temperature).softmax(dim=1)
            found.append((weights[..., None] * labels[sources]).sum(dim=1))
        self.queue.append((nodes, torch.cat(found)))
        return [torch.cat(found).T.unflatten(1, features.shape[1:])]


class DenseDino:
    """The `dino` protocol's step, from its description in docs/protocols.md."""

    def __init__(self, features: Tensor, labels: Tensor) -> None:
        self.first = features.flatten(1).T, labels.flatten(1).T
        self.queue: deque[tuple[Tensor, Tensor]] = deque(maxlen=7)
        cells = torch.cartesian_prod(*map(torch.arange, features.shape[1:])).float()
        self.inside = torch.cdist(cells, cells, p=torch.inf) <= 12

    def step(self, features: Tensor) -> list[Tensor]:
        keys, labels = (torch.cat(part) for part in zip(self.first, *self.queue, strict=True))
        nodes = features.flatten(1).T
        weights = (nodes @ keys.T / 0.1).exp_()
        weights.view(len(nodes), -1, len(nodes)).mul_(self.inside[:, None])
        weights *= weights >= weights.topk(5).values[:, -1:]
        found = weights @ labels / weights.sum(dim=1, keepdim=True)
        self.queue.append((nodes, found))
        return [found.T.unflatten(1, features.shape[1:])]
