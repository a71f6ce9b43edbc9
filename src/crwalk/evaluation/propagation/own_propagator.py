"""Propagate labels with a class of the user's, which has `start` and `step` as `Propagator` has."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.runtime.errors import TargetError
from crwalk.runtime.seeds import seeded
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.instantiate import describe_value, instantiate, own_code
from crwalk.settings.target import Target


class OwnPropagation:
    """As `LabelPropagation`, with one propagator for each of `settings`. Errors name `key`."""

    def __init__(
        self,
        target: Target,
        key: str,
        settings: Sequence[KnnConfig],
        temperature: float,
        features: Tensor,
        labels: Tensor,
    ) -> None:
        self.target, self.key, self.settings, self.t = target, key, settings, 0
        self.first, self.propagators = labels.to(features.device, torch.float32), []
        for knn in settings:
            with self._calling():
                propagator = instantiate(target, key, **dict(knn), temperature=temperature)
                # Copies, since other evaluations share the features.
                propagator.start(features.clone(), self.first.clone())
            self.propagators.append(propagator)

    def first_labels(self) -> list[Tensor]:
        return [self.first] * len(self.settings)

    def step(self, features: Tensor) -> list[Tensor]:
        self.t += 1
        results = []
        for propagator in self.propagators:
            with self._calling():
                labels = propagator.step(features.clone())
            if not (isinstance(labels, Tensor) and labels.shape == self.first.shape):
                raise TargetError(
                    f"{self.key}: step of {self.target.name} should give labels "
                    f"{list(self.first.shape)}, and gave {describe_value(labels)}."
                )
            results.append(labels.detach().to(self.first, copy=True))
        return results

    def replace_features(self, first: Tensor, recent: Sequence[Tensor]) -> None:
        """A propagator without this method keeps the features that earlier weights gave."""
        for propagator in self.propagators:
            if hasattr(propagator, "replace_features"):
                with self._calling():
                    propagator.replace_features(first, recent)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        """Seeded by the frame, so that a score depends on no video before it."""
        with seeded(self.t, self.first.device), torch.no_grad(), own_code(self.target, self.key):
            yield


def try_propagator(target: Target, key: str, knn: KnnConfig) -> None:
    """Two steps on noise."""
    noise = torch.rand(3, 8, 12, 16, generator=torch.Generator())
    first, *later = F.normalize(noise, dim=1)
    propagation = OwnPropagation(target, key, [knn], 0.07, first, first[:3].softmax(dim=0))
    for features in later:
        [labels] = propagation.step(features)
        if not labels.isfinite().all():
            raise TargetError(f"{key}: {target.name} gave labels that are not finite.")
