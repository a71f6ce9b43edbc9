"""The second stage of `builtin`: the dense walk, and colour reconstruction on the same clips.

Each of two frames predicts the other's colours, as in colour_reconstruction.py. The features are
those that labels are propagated on, so this trains them for the way in which they are used.
"""

from typing import Any

import torch
from kornia.color import lab_to_rgb, rgb_to_lab
from torch import Tensor, nn
from torch.nn import functional as F

import crwalk

SIDE = 128  # of a view, in pixels
SHIFT = 1 / 12  # of a view's side: how far each frame's square moves on its own
RADIUS = 6  # of the search, in cells
TEMPERATURE = 0.02
DROPOUT = 0.5  # the chance that the predicted channel is hidden from the encoder
CHROMA_UNIT = 6.0  # the error in Lab at which the Huber loss turns from square to linear


class ColourStage(crwalk.DenseWalkObjective):
    def __init__(self, encoder: nn.Module, train: Any, weight: float = 40) -> None:
        super().__init__(encoder, train)
        self.weight = weight

    def losses(self, walk: Any, clips: Any) -> dict[str, Tensor]:
        terms = super().losses(walk, clips)
        colour = self.colour_loss(random_squares(clips.frames[:, :2]))
        return terms | {"loss": terms["loss"] + self.weight * colour, "colour_loss": colour}

    def colour_loss(self, pairs: Tensor) -> Tensor:
        """`pairs` [B,2,3,H,W] are from 0 to 1."""
        lab, b, device = rgb_to_lab(pairs), len(pairs), pairs.device
        channel = F.one_hot(torch.randint(1, 3, (b,), device=device), 3).view(b, 1, 3, 1, 1)
        is_hidden = torch.rand(b, 1, 1, 1, 1, device=device) < DROPOUT
        maps = self.encoder(lab_to_rgb(lab * (1 - channel * is_hidden)))  # [B,2,C,h,w]

        size = maps.shape[-2:]
        chroma = F.interpolate((lab * channel).sum(dim=2), size, mode="area") / CHROMA_UNIT
        colours = chroma.flatten(2)[..., None]  # [B,2,N,1]
        features = F.normalize(maps.flatten(3), dim=2)  # [B,2,C,N]
        affinity = features.mT @ features.flip(1) / TEMPERATURE  # [B,2,N,N]
        cells = torch.cartesian_prod(*(torch.arange(side, device=device) for side in size))
        is_far = (cells[:, None] - cells).abs().amax(dim=-1) > RADIUS
        weights = affinity.masked_fill(is_far, -torch.inf).softmax(dim=-1)
        return F.smooth_l1_loss(weights @ colours.flip(1), colours)


def random_squares(frames: Tensor) -> Tensor:
    """[B,2,H,W,3] -> [B,2,3,SIDE,SIDE]: a square of each pair, of half its side or more."""
    b, device = len(frames), frames.device
    half = torch.empty(b, 1, 1, 1, device=device).uniform_(0.5, 1)  # the frame spans -1 to 1
    centre = (1 - half) * torch.empty(b, 1, 2, 1, device=device).uniform_(-1, 1)
    shift = 2 * half * torch.empty(b, 2, 2, 1, device=device).uniform_(-SHIFT, SHIFT)
    scale = half * torch.eye(2, device=device).expand(b, 2, 2, 2)
    warps = torch.cat([scale, centre + shift], dim=-1).flatten(0, 1)  # [2B,2,3]
    grids = F.affine_grid(warps, [2 * b, 3, SIDE, SIDE], align_corners=False)
    images = frames.flatten(0, 1).movedim(-1, 1)
    if not images.is_floating_point():  # an augmentation gives floats
        images = images / 255
    squares = F.grid_sample(images, grids, padding_mode="reflection", align_corners=False)
    return squares.unflatten(0, (b, 2))
