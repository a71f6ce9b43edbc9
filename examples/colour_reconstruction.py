"""Learn correspondence by copying colours from one frame to the next.

This is a small version of CorrFlow (Lai and Xie 2019) and MAST (Lai, Lu and Xie 2020). A frame's
colours are predicted as a mean of the previous frame's, weighted by the affinity of the features.
One channel of chroma is hidden from the encoder, so that matching colours alone cannot solve it.
"""

from typing import Any

import torch
from kornia.color import lab_to_rgb, rgb_to_lab
from torch import Tensor, nn
from torch.nn import functional as F

CHROMA_UNIT = 6.0  # the error in Lab at which the Huber loss turns from square to linear


class ColourReconstruction(nn.Module):
    """`radius` bounds the search, in cells, and `dropout` is the chance of hiding the channel."""

    def __init__(
        self, encoder: nn.Module, train: Any, radius: int = 6, dropout: float = 0.5
    ) -> None:
        super().__init__()
        self.encoder, self.temperature = encoder, train.temperature
        self.radius, self.dropout = radius, dropout

    def forward(self, clips: Any) -> dict[str, Tensor]:
        lab = rgb_to_lab(clips.images)  # [B,T,3,H,W]
        b, device = len(lab), lab.device
        channel = F.one_hot(torch.randint(1, 3, (b,), device=device), 3).view(b, 1, 3, 1, 1)
        is_hidden = torch.rand(b, 1, 1, 1, 1, device=device) < self.dropout
        maps = self.encoder(lab_to_rgb(lab * (1 - channel * is_hidden)))  # [B,T,C,h,w]

        size = maps.shape[-2:]
        chroma = F.interpolate((lab * channel).sum(dim=2), size, mode="area") / CHROMA_UNIT
        colours = chroma.flatten(2)[..., None]  # [B,T,N,1]
        features = F.normalize(maps.flatten(3), dim=2)  # [B,T,C,N]
        affinity = features[:, 1:].mT @ features[:, :-1] / self.temperature  # [B,T-1,N,N]
        weights = affinity.masked_fill(self._is_far(size, device), -torch.inf).softmax(dim=-1)
        return {"loss": F.smooth_l1_loss(weights @ colours[:, :-1], colours[:, 1:])}

    def _is_far(self, size: torch.Size, device: torch.device) -> Tensor:
        """[N,N]: the pairs of cells that are outside each other's square window."""
        cells = torch.cartesian_prod(*(torch.arange(side, device=device) for side in size))
        return (cells[:, None] - cells).abs().amax(dim=-1) > self.radius
