"""What the `track` protocol adds to the paper's label propagation, and to its masks."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.encoders.encoder import Encoder
from crwalk.media.images import Pixels
from crwalk.propagation.label_propagation import LabelPropagation
from crwalk.propagation.masks import MaskLabels
from crwalk.runtime.precision import precision
from crwalk.settings import KnnConfig
from crwalk.settings.protocols import PropagationConfig
from crwalk.tracking.classifier import Classifier
from crwalk.tracking.guided_upsampling import guided_labels
from crwalk.tracking.search_region import encode_region, search_region


class RefinedPropagation(LabelPropagation):
    """Adds `margin`, `subtract_mean`, `classifier` and `sharpen` to the paper's propagation."""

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
        self.features = features  # of the latest frame, as the encoder gave them
        self._find_regions(self.first_labels())

    def step_images(self, encoder: Encoder, images: Tensor) -> list[Tensor]:
        """As `step`, but encode only as much of `images` [1,3,H,W] as the margin asks for."""
        if not self.config.margin:
            return self.step(encoder.features(images))
        return self.step(encode_region(encoder, images, self.regions.any(dim=0), self.features))

    def step(self, features: Tensor) -> list[Tensor]:
        self.features = features
        self._find_regions(labels := super().step(features))
        return labels

    def replace_features(self, first: Tensor, recent: Sequence[Tensor]) -> None:
        super().replace_features(first, recent)
        self._fit_classifiers(first)

    def prepare(self, features: Tensor) -> Tensor:
        features = super().prepare(features)
        if not self.config.subtract_mean:
            return features
        return F.normalize(features - features.mean(dim=(1, 2), keepdim=True), dim=0)

    def refine(self, setting: int, votes: Tensor) -> tuple[Tensor, Tensor]:
        config, cells = self.config, self.regions[setting].flatten() if self.config.margin else ...
        near, features = votes[cells], self.memory.latest.flatten(1).T[cells]
        if self.classifiers:
            weights = self.classifiers[setting].probabilities(features) ** config.classifier
            near = F.normalize(near * weights, p=1)
        # Each vote blurs the labels a little, and the blur adds up over a video.
        sharp = near if config.sharpen == 1 else F.normalize(near**config.sharpen, p=1)
        if self.classifiers:
            self.classifiers[setting].learn(features, sharp)
        if not config.margin:
            return near, sharp
        both = votes.new_zeros(2, *votes.shape)
        both[..., 0] = 1  # the background
        both[0, cells], both[1, cells] = near, sharp
        return both[0], both[1]

    def _find_regions(self, labels: Sequence[Tensor]) -> None:
        if margin := self.config.margin:
            self.regions = torch.stack([search_region(each, margin) for each in labels])
            self.memory.search.restrict(self.regions.any(dim=0).flatten())

    @torch.no_grad()
    def _fit_classifiers(self, first: Tensor) -> None:
        annotated = self.labels[:, 0] if self.config.classifier else ()
        with precision(self.device, mixed=False):
            self.classifiers = [Classifier(self.prepare(first).flatten(1).T, a) for a in annotated]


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
