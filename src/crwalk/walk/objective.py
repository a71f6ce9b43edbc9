"""The training objective: from a batch of clips to the walk's losses (Algorithm 1)."""

import math
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.data.clips import Clip
from crwalk.data.views import Views
from crwalk.encoders.node_encoder import NodeEncoder
from crwalk.runtime.devices import to_images
from crwalk.runtime.precision import precision
from crwalk.settings import STRIDE, Train
from crwalk.walk.dense import dense_walk, overlay_loss
from crwalk.walk.loss import Negatives, walk
from crwalk.walk.negatives import negative_energy
from crwalk.walk.patches import blur, crop, jittered_patches, pool

OVERLAY_WEIGHT = 10


class Objective(nn.Module):
    def __init__(self, phi: NodeEncoder, train: Train) -> None:
        super().__init__()
        self.phi, self.settings = phi, train
        hides_border = train.padding == "none" or train.small_field
        self.margin = math.ceil(phi.resnet.reach() / STRIDE) if hides_border else 0
        self.mixed = train.precision == "bfloat16"
        self.negatives: Negatives = None
        if train.negatives == "batch":
            self.negatives = partial(
                negative_energy, temperature=train.temperature, mixed=self.mixed
            )

    def forward(self, clips: Clip | Views) -> tuple[Tensor, Tensor]:
        """The loss, and [2,T-1]: loss and accuracy for each cycle length."""
        if isinstance(clips, Views):
            return self._on_cells(clips)
        train, nodes = self.settings, self.nodes(clips)
        return self._summary(
            *walk(nodes, train.temperature, clips.dropped, train.reversed_product, self.negatives)
        )

    def nodes(self, clips: Clip) -> Tensor:
        """The embeddings that the walk steps between, [B,T,N,D]."""
        train = self.settings
        images = self.phi.normalise(to_images(clips.frames.flatten(0, 1)))  # [B*T,3,H,W]
        if train.blur:
            images = blur(images, clips.blur.flatten(), train.blur)
        boxes = clips.frame_boxes.flatten(0, 1)
        if train.nodes == "patches":
            patches = jittered_patches(images, boxes, clips.patch_boxes.flatten(0, 1), train)
            pooled = self._encode(patches).mean(dim=(2, 3), dtype=torch.float32)
        else:
            pooled = self._pool_one_map(images, boxes)
        return self.phi.project(pooled).view(*clips.patch_boxes.shape[:3], -1)

    def _on_cells(self, views: Views) -> tuple[Tensor, Tensor]:
        train, images = self.settings, self.phi.normalise(views.images.flatten(0, 1))
        maps = self._encode(images.contiguous(memory_format=torch.channels_last))
        cells = maps.flatten(2).mT.unflatten(0, views.images.shape[:2])  # [B,T+1,N,C]
        nodes, temperature = self.phi.project(cells), train.temperature
        loss, measures = self._summary(
            *dense_walk(nodes, views.target, views.seen, temperature, views.dropped, self.negatives)
        )
        if train.overlay:
            features = F.normalize(cells[:, :2].float(), dim=-1)
            loss += OVERLAY_WEIGHT * overlay_loss(features, views.covered[:, :2], temperature)
        return loss, measures

    def _summary(self, losses: Tensor, accuracies: Tensor) -> tuple[Tensor, Tensor]:
        counted = losses[self.settings.shortest_cycle - 1 :]
        return counted.mean(), torch.stack([losses.detach(), accuracies])

    def _encode(self, images: Tensor) -> Tensor:
        with precision(images.device, self.mixed):
            return self.phi.resnet(images)

    def _pool_one_map(self, images: Tensor, boxes: Tensor) -> Tensor:
        """Appendix C: encode each frame once, and pool its map into the nodes [B*T,N,C].

        The controls that hide the border enlarge the frame by what they lose, to keep N the same.
        """
        train, margin = self.settings, self.margin
        maps = self._encode(crop(images, boxes[:, None], train.frame_size + 2 * STRIDE * margin))
        if margin and train.padding != "none":
            maps = maps[..., margin:-margin, margin:-margin]
        return pool(maps.float(), train.grid)


def freeze_batch_norm(module: nn.Module) -> None:
    """Normalise with the stored statistics. The scale and the shift still learn."""
    for layer in module.modules():
        if isinstance(layer, nn.BatchNorm2d):
            layer.eval()
