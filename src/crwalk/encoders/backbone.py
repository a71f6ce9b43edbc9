"""A backbone of the user's, in the place of the ResNet."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.encoders.custom import eval_mode
from crwalk.runtime.errors import TargetError
from crwalk.settings.instantiate import describe_value, instantiate, own_code
from crwalk.settings.target import Target

PROBE = 224  # pixels, which the usual strides and patch sizes divide


class Backbone(nn.Module):
    """`outputs` is the number of channels, and `stride` is None unless it is a whole number."""

    def __init__(self, target: Target, module: nn.Module | None = None) -> None:
        super().__init__()
        self.target = target
        self.stride: int | None = None
        self.module = instantiate(target, "backbone") if module is None else module
        if not isinstance(self.module, nn.Module):
            found = type(self.module).__name__
            raise TargetError(f"backbone: {target.name} should give a torch module, not {found}.")
        with torch.no_grad(), eval_mode(self.module):
            _, self.outputs, height, width = self(torch.zeros(1, 3, PROBE, PROBE)).shape
        if height != width:
            raise TargetError(
                f"backbone: {target.name} gave {[1, self.outputs, height, width]} for a square "
                "image. It should give [B,C,h,w]; permute a map whose channels come last."
            )
        if PROBE % height == 0:
            self.stride = PROBE // height

    def forward(self, images: Tensor) -> Tensor:
        """Normalised [B,3,H,W] -> [B,C,h,w]. Images grow to whole strides, to lose no edge."""
        if stride := self.stride:
            size = [side + -side % stride for side in images.shape[2:]]
            if size != list(images.shape[2:]):
                images = F.interpolate(images, size, mode="bilinear")
        with own_code(self.target, "backbone"):
            maps = self.module(images.contiguous())
        if not (isinstance(maps, Tensor) and maps.ndim == 4 and len(maps) == len(images)):
            raise TargetError(
                f"backbone: {self.target.name} should give a map [B,C,h,w] for images "
                f"{list(images.shape)}, and gave {describe_value(maps)}."
            )
        return maps
