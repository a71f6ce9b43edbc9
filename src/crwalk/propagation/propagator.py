"""Streaming label propagation: L_t = K L_s, over each node's top k sources (Section 3.1)."""

from collections.abc import Sequence

import torch
from pydantic import ValidationError
from torch import Tensor
from torch.nn import functional as F

from crwalk.propagation.classifier import Classifier
from crwalk.propagation.search import Neighbours, Search
from crwalk.propagation.ties import TIE, vote_with_ties
from crwalk.propagation.tiled import TiledSearch
from crwalk.propagation.windows import Window
from crwalk.runtime.devices import precision
from crwalk.runtime.errors import InputError
from crwalk.settings import Propagation
from crwalk.settings.params import explain
from crwalk.settings.protocols import Rules


def search_for(device: torch.device) -> type[Search]:
    if device.type != "cpu":
        return TiledSearch
    from crwalk.propagation.fused import FusedSearch  # loads numba

    return FusedSearch


class Sweep:
    """Propagates through one video under several settings, which share their similarities.

    Slot 0 holds the first frame. The others are a ring: the context, and the frame being labelled.
    """

    @torch.no_grad()
    def __init__(
        self,
        settings: Sequence[Propagation],
        temperature: float,
        features: Tensor,
        labels: Tensor,
        rules: Rules = Rules(),
    ) -> None:
        self.settings, self.rules = settings, rules
        self.temperature = rules.temperature or temperature
        self.shape, self.device = features.shape, features.device
        self.ring = max(setting.context for setting in settings) + 1
        flat = labels.to(self.device, torch.float32).flatten(1).T  # [H*W,L]
        self.labels = flat.expand(len(settings), self.ring + 1, -1, -1).contiguous()
        self.t = 0
        self._begin(search_for(self.device), features)

    @torch.no_grad()
    def step(self, features: Tensor) -> list[Tensor]:
        """The next frame's soft labels [L,H,W], under each setting."""
        self.t += 1
        slot = self._slot(self.t)
        results = {}
        with precision(self.device, mixed=False):
            self.search.store(slot, features := self._prepared(features))
            for radius in {setting.radius for setting in self.settings}:
                group = {i: s for i, s in enumerate(self.settings) if s.radius == radius}
                window = Window(radius, self.rules.window == "square", self.rules.edge)
                best = self.search.begin(max(s.topk for s in group.values()) + self.rules.ties)
                scanned = None
                for i, setting in sorted(group.items(), key=lambda item: item[1].context):
                    best = self._extend(best, scanned, setting.context, window)
                    scanned = setting.context
                    results[i] = self._vote(best, setting, window, self.labels[i])
                    if self.classifiers:
                        opinion = self.classifiers[i].opinion(features) ** self.rules.classifier
                        results[i] = F.normalize(results[i] * opinion, p=1)
                    self.labels[i, slot] = self._sharpened(results[i])
            for classifier, labels in zip(self.classifiers, self.labels[:, slot], strict=False):
                classifier.learn(features, labels)
        return [results[i].T.unflatten(1, self.shape[1:]) for i in range(len(results))]

    @torch.no_grad()
    def replace_features(self, first: Tensor, recent: Sequence[Tensor]) -> None:
        """Swap in another network's features for the first frame and the latest ones, in order."""
        self._begin(type(self.search), first)
        for t, features in enumerate(recent, self.t - len(recent) + 1):
            self.search.store(self._slot(t), self._prepared(features))

    def _begin(self, search: type[Search], first: Tensor) -> None:
        with precision(self.device, mixed=False):
            self.search = search(first := self._prepared(first), self.ring + 1)
            given = self.labels[:, 0] if self.rules.classifier else ()
            self.classifiers = [Classifier(first, labels) for labels in given]

    def _prepared(self, features: Tensor) -> Tensor:
        if not self.rules.subtract_mean:
            return features.float()
        return F.normalize(
            features.float() - features.float().mean(dim=(1, 2), keepdim=True), dim=0
        )

    def _sharpened(self, labels: Tensor) -> Tensor:
        """[H*W,L]. Each vote blurs the labels a little, and the blur adds up over a video."""
        return labels if self.rules.sharpen == 1 else F.normalize(labels**self.rules.sharpen, p=1)

    def _slot(self, t: int) -> int:
        return 1 + t % self.ring

    def _extend(self, best: Neighbours, scanned: int | None, m: int, window: Window) -> Neighbours:
        """From the neighbours for a context of `scanned` frames to those for `m` frames."""
        done, queued = scanned or 0, min(m, self.t - 1)
        if queued > done:
            # Newest first: it has the best matches, which let the search skip the most.
            times = torch.arange(self.t - done - 1, self.t - queued - 1, -1, device=self.device)
            best = self.search.scan(best, 1 + times % self.ring, window)
        # Copies of frame 0 are compared once and counted each.
        if copies := self._copies(m) - (0 if scanned is None else self._copies(scanned)):
            first = torch.zeros(1, dtype=torch.int64, device=self.device)
            best = self.search.scan(best, first, window, copies)
        if scanned is None and not self.rules.first_windowed:
            best = self.search.scan_first(best)
        return best

    def _copies(self, m: int) -> int:
        """How often frame 0 counts within the window: mostly in the queue's empty places."""
        empty, most = max(0, m - (self.t - 1)), self.rules.first_copies
        return self.rules.first_windowed + (empty if most is None else min(empty, most))

    def _vote(
        self, best: Neighbours, setting: Propagation, window: Window, labels: Tensor
    ) -> Tensor:
        """[H*W,L]"""
        k, m = setting.topk, setting.context
        similarity, source = (part.flatten(0, 1)[self.search.places] for part in best)
        weights = (similarity[:, :k] / self.temperature).softmax(
            dim=1
        )  # Equation 1, over the top k
        votes = F.embedding_bag(
            source[:, :k], labels.flatten(0, 1), per_sample_weights=weights, mode="sum"
        )
        if self.rules.ties:  # for which the search kept one more
            [tied] = (similarity[:, k - 1] - similarity[:, k] <= TIE).nonzero().T
            sources = [
                *((self._slot(t), window, 1) for t in range(max(1, self.t - m), self.t)),
                (0, window, self._copies(m)),
                *[(0, None, 1)] * (not self.rules.first_windowed),
            ]
            votes[tied] = vote_with_ties(
                self.search, tied, similarity[tied, :k], sources, labels, self.temperature
            )
        return votes


class Propagator:
    """Carries labels from a first frame through a video, one frame at a time, in fixed memory.

    Args:
        topk: How many source cells vote on each cell's label.
        context: How many previous frames are sources, beside the whole first frame.
        radius: In those frames, only cells nearer than this many cells are sources.
        temperature: Divides the similarities before the softmax over the top k.
    """

    def __init__(
        self, topk: int = 10, context: int = 20, radius: float = 12, temperature: float = 0.07
    ) -> None:
        self._setting = checked(topk=topk, context=context, radius=min(radius, 1e9))
        if not temperature > 0:
            raise InputError(f"temperature should be positive, got {temperature}.")
        self._temperature = float(temperature)
        self._sweep: Sweep | None = None

    def start(self, features: Tensor, labels: Tensor) -> None:
        """Begin a video with `features` [C,H,W], of unit length along C, and `labels` [L,H,W]."""
        if features.ndim != 3 or labels.shape[1:] != features.shape[1:] or not labels.numel():
            shapes = f"{list(features.shape)} and {list(labels.shape)}"
            raise InputError(f"features and labels should be [C,H,W] and [L,H,W], got {shapes}.")
        _check_finite(features)
        self._sweep = Sweep([self._setting], self._temperature, features, labels)

    def step(self, features: Tensor) -> Tensor:
        """The soft labels [L,H,W] of the next frame, from its `features` [C,H,W]."""
        if self._sweep is None:
            raise InputError("Call start() with the first frame before step().")
        if features.shape != self._sweep.shape:
            shapes = f"{list(self._sweep.shape)} as in the first frame, got {list(features.shape)}"
            raise InputError(f"features should be {shapes}.")
        _check_finite(features)
        return self._sweep.step(features)[0]


def checked(**values: float) -> Propagation:
    try:
        return Propagation.model_validate(values)
    except ValidationError as error:
        raise InputError(explain(error)) from None


def _check_finite(features: Tensor) -> None:
    # The CPU search would pass over a NaN in silence. On a GPU it shows in the labels.
    if features.device.type == "cpu" and not features.sum(dtype=torch.float32).isfinite():
        raise InputError("features hold values that are not finite.")
