"""What the `track` protocol adds to the paper's label propagation, and to its masks."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.media.images import Pixels
from crwalk.propagation.label_propagation import LabelPropagation
from crwalk.propagation.masks import MaskLabels
from crwalk.runtime.devices import precision
from crwalk.settings import KnnConfig
from crwalk.settings.protocols import PropagationConfig
from crwalk.tracking.classifier import Classifier
from crwalk.tracking.guided_upsampling import guided_labels


class RefinedPropagation(LabelPropagation):
    """Adds `subtract_mean`, `classifier` and `sharpen`. With all three off, it is the paper's."""

    def __init__(
        self,
        settings: Sequence[KnnConfig],
        temperature: float,
        features: Tensor,
        labels: Tensor,
        config: PropagationConfig,
    ) -> None:
        super().__init__(settings, temperature, features, labels, config)
        self._fit_classifiers(features)

    def replace_features(self, first: Tensor, recent: Sequence[Tensor]) -> None:
        super().replace_features(first, recent)
        self._fit_classifiers(first)

    def prepare(self, features: Tensor) -> Tensor:
        features = super().prepare(features)
        if not self.config.subtract_mean:
            return features
        return F.normalize(features - features.mean(dim=(1, 2), keepdim=True), dim=0)

    def refine(self, setting: int, votes: Tensor) -> tuple[Tensor, Tensor]:
        config, features = self.config, self.memory.latest
        if self.classifiers:
            weights = self.classifiers[setting].probabilities(features) ** config.classifier
            votes = F.normalize(votes * weights, p=1)
        # Each vote blurs the labels a little, and the blur adds up over a video.
        stored = votes if config.sharpen == 1 else F.normalize(votes**config.sharpen, p=1)
        if self.classifiers:
            self.classifiers[setting].learn(features, stored)
        return votes, stored

    @torch.no_grad()
    def _fit_classifiers(self, first: Tensor) -> None:
        annotated = self.labels[:, 0] if self.config.classifier else ()
        with precision(self.device, mixed=False):
            self.classifiers = [Classifier(self.prepare(first), labels) for labels in annotated]


class GuidedMaskLabels(MaskLabels):
    """Adds `enlarge: guided`, under which boundaries follow the edges of the frame."""

    def winners(self, labels: Tensor, frame: Pixels | None) -> Tensor:
        winner = super().winners(labels, frame)
        if self.config.enlarge == "guided" and frame is not None:
            for rows, columns, guided in guided_labels(labels, frame, self.size):
                winner[rows, columns] = guided.argmax(dim=1).to(winner.dtype)
        return winner

    def probabilities(self, labels: Tensor, frame: Pixels) -> Tensor:
        """[L,h,w] -> [L,H,W], which `decode` takes the argmax of."""
        planes = torch.stack([self.upsample(plane) for plane in labels.contiguous()]).cpu()
        if self.config.enlarge == "guided":
            for rows, columns, guided in guided_labels(labels, frame, self.size):
                planes[:, rows, columns] = guided.T
        return planes / planes.sum(dim=0).clamp(min=1e-12)
