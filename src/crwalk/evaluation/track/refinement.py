"""What the `track` protocol adds to the paper's label propagation, and to its masks."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.data.media.images import Pixels
from crwalk.encoders.encoder import Encoder
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.masks import MaskLabels
from crwalk.evaluation.track.classifier import Classifier
from crwalk.evaluation.track.guided_upsampling import guided_labels
from crwalk.evaluation.track.search_region import SearchRegion, encode_region
from crwalk.runtime.precision import full_float32
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import PropagationConfig

WIDER = 1.5  # times the radius, for objects that are fast or in doubt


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
        self.regions: list[SearchRegion] = []  # of each setting
        if config.margin:
            self.regions = [SearchRegion(each.cpu(), config.margin) for each in self.first_labels()]
        self._usual_settings = settings
        self._lessons: dict[int, tuple[Tensor, Tensor]] = {}  # for each setting's classifier

    def step_images(self, encoder: Encoder, images: Tensor) -> list[Tensor]:
        """As `step`, but encode only as much of `images` [1,3,H,W] as the regions ask for."""
        return self._step(lambda: encode_region(encoder, images, self._searched(), self.features))

    def step(self, features: Tensor) -> list[Tensor]:
        return self._step(lambda: features)

    @torch.no_grad()
    def _step(self, encode: Callable[[], Tensor]) -> list[Tensor]:
        """If a region may have missed an object, the frame is labelled again as a whole."""
        labels = self._label(encode())
        pairs = zip(self.regions, labels, strict=False)
        if missed := [region for region, each in pairs if region.may_have_missed(each)]:
            for region in missed:
                region.widen()
            self.memory.forget_latest()
            labels = self._label(encode())
        for region, each in zip(self.regions, labels, strict=False):
            region.follow(each)
        for setting, lesson in self._lessons.items():
            with full_float32(self.device):
                self.classifiers[setting].learn(*lesson)
        return labels

    def _label(self, features: Tensor) -> list[Tensor]:
        self.features = features
        if not self.regions:
            return super().step(features)
        self.memory.search.restrict(self._searched().flatten())
        self.settings = [
            knn.replace(radius=WIDER * knn.radius) if region.is_fast else knn
            for knn, region in zip(self._usual_settings, self.regions, strict=True)
        ]
        return [labels.cpu() for labels in super().step(features)]

    def _searched(self) -> Tensor:
        """The cells [h,w] of any setting's region."""
        if not self.regions:
            return torch.ones(self.shape[1:], dtype=torch.bool)
        return torch.stack([region.cells for region in self.regions]).any(dim=0)

    def replace_features(self, first: Tensor, recent: Sequence[Tensor]) -> None:
        super().replace_features(first, recent)
        self._fit_classifiers(first)

    def prepare(self, features: Tensor) -> Tensor:
        features = super().prepare(features)
        if not self.config.subtract_mean:
            return features
        return F.normalize(features - features.mean(dim=(1, 2), keepdim=True), dim=0)

    def refine(self, setting: int, votes: Tensor) -> tuple[Tensor, Tensor]:
        config = self.config
        cells: Tensor | slice = slice(None)
        if self.regions:  # as indices, since a mask would wait for the device
            cells = self.regions[setting].cells.flatten().nonzero()[:, 0].to(self.device)
        near, features = votes[cells], self.memory.latest.flatten(1).T[cells]
        if self.classifiers:
            weights = self.classifiers[setting].probabilities(features) ** config.classifier
            near = F.normalize(near * weights, p=1)
        # Each vote blurs the labels a little, and the blur adds up over a video.
        sharp = near if config.sharpen == 1 else F.normalize(near**config.sharpen, p=1)
        if self.classifiers:
            self._lessons[setting] = features, sharp
        if not config.margin:
            return near, sharp
        both = votes.new_zeros(2, *votes.shape)
        both[..., 0] = 1  # the background
        both[0, cells], both[1, cells] = near, sharp
        return both[0], both[1]

    @torch.no_grad()
    def _fit_classifiers(self, first: Tensor) -> None:
        annotated = self.labels[:, 0] if self.config.classifier else ()
        with full_float32(self.device):
            self.classifiers = [Classifier(self.prepare(first).flatten(1).T, a) for a in annotated]


class GuidedMaskLabels(MaskLabels):
    """Adds `enlarge: guided`, under which boundaries follow the edges of the frame."""

    def winners(self, labels: Tensor, frame: Pixels | None) -> Tensor:
        winner = super().winners(labels, frame).cpu()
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
