"""From a batch of clips to the walk's losses (Algorithm 1)."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.data.clips import Clip
from crwalk.devices import precision, to_images
from crwalk.model.patches import blur, crop, jittered_patches
from crwalk.model.phi import Phi
from crwalk.model.resnet import STRIDE
from crwalk.model.walk import walk
from crwalk.settings import Train


class Objective(nn.Module):
    def __init__(self, phi: Phi, train: Train) -> None:
        super().__init__()
        self.phi, self.settings = phi, train
        hides_border = train.padding == "none" or train.small_field
        self.margin = math.ceil(phi.resnet.reach() / STRIDE) if hides_border else 0

    def forward(self, clips: Clip) -> tuple[Tensor, Tensor]:
        """The loss, and [2,T-1]: loss and accuracy for each cycle length."""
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
        nodes = self.phi.project(pooled).view(*clips.patch_boxes.shape[:3], -1)  # [B,T,N,D]
        losses, accuracies = walk(nodes, train.temperature, clips.dropped, train.reversed_product)
        return losses[train.shortest_cycle - 1 :].mean(), torch.stack([losses.detach(), accuracies])

    def _encode(self, images: Tensor) -> Tensor:
        with precision(images.device, mixed=self.settings.precision == "bfloat16"):
            return self.phi.resnet(images)

    def _pool_one_map(self, images: Tensor, boxes: Tensor) -> Tensor:
        """Appendix C: encode each frame once, and pool its map into the nodes [B*T,N,C].

        The controls that hide the border enlarge the frame by what they lose, to keep N the same.
        """
        train, margin = self.settings, self.margin
        maps = self._encode(crop(images, boxes[:, None], train.frame_size + 2 * STRIDE * margin))
        if margin and train.padding != "none":
            maps = maps[..., margin:-margin, margin:-margin]
        return F.adaptive_avg_pool2d(maps.float(), train.grid).flatten(2).mT


def freeze_batch_norm(module: nn.Module) -> None:
    """Normalise with the stored statistics. The scale and the shift still learn."""
    for layer in module.modules():
        if isinstance(layer, nn.BatchNorm2d):
            layer.eval()
