"""Spend the work near the objects: background that is far from all of them keeps its label."""

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.encoders.encoder import Encoder
from crwalk.settings import STRIDE

GRID = 4  # a crop's edges lie on multiples of this many cells, so that few shapes occur


def search_region(labels: Tensor, margin: int) -> Tensor:
    """The cells [h,w] within `margin` of an object in `labels` [L,h,w], or all if one is lost."""
    winners = labels.max(dim=0).indices  # several times faster than argmax
    if not winners.flatten().bincount(minlength=len(labels))[1:].all():
        return torch.ones_like(winners, dtype=torch.bool)
    near, side = (winners > 0)[None].float(), 2 * margin + 1
    near = F.max_pool2d(near, (side, 1), 1, (margin, 0))
    return F.max_pool2d(near, (1, side), 1, (0, margin))[0] > 0


def encode_region(encoder: Encoder, images: Tensor, region: Tensor, previous: Tensor) -> Tensor:
    """Features [C,h,w] that are new in the box around `region` [h,w], and `previous` elsewhere."""
    # Only a convolutional network gives a crop the features that it has in the whole frame.
    if not encoder.is_resnet or not region.any():
        return encoder.features(images)
    cells, pixels = [], []
    for axis, side in enumerate(images.shape[2:]):
        used, count = region.any(dim=1 - axis).nonzero(), region.shape[axis]
        start, stop = int(used[0]) // GRID * GRID, min((int(used[-1]) // GRID + 1) * GRID, count)
        start = max(0, min(start, stop - GRID))
        cells.append(slice(start, stop))
        # Cutting whole cells off either end keeps the network's grid where it was.
        pixels.append(slice(STRIDE * start, side - STRIDE * (count - stop)))
    features = previous.clone()
    features[:, cells[0], cells[1]] = encoder.features(images[..., pixels[0], pixels[1]])
    return features
