"""From pixels to nodes (Section 2.3): the frame crop, the patch grid and the spatial jitter."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.settings.training import Train


def crop(images: Tensor, boxes: Tensor, size: int) -> Tensor:
    """Resize N boxes [B,N,4] of each image [B,3,H,W] to [B*N,3,size,size], in one operation.

    A box is left, top, width and height, as shares of the image. kornia's RandomResizedCrop is
    not used: it draws and solves for its boxes on the host, which stalls a GPU.
    """
    b, n, _ = boxes.shape
    centres = (torch.arange(size, device=images.device) + 0.5) / size
    x, y = (2 * (boxes[..., :2, None] + boxes[..., 2:, None] * centres) - 1).unbind(dim=2)
    x, y = (v.reshape(b, -1, size) for v in torch.broadcast_tensors(x[:, :, None], y[..., None]))
    grid = torch.stack([x, y], dim=-1)
    stacked = F.grid_sample(images, grid, padding_mode="border", align_corners=False)
    pixels = stacked.permute(0, 2, 3, 1).contiguous().view(b * n, size, size, 3)
    return pixels.permute(0, 3, 1, 2)  # channels-last


def inside(outer: Tensor, inner: Tensor) -> Tensor:
    """Boxes given as shares of `outer`, as shares of whatever holds `outer`."""
    corner = outer[..., :2] + outer[..., 2:] * inner[..., :2]
    return torch.cat([corner, outer[..., 2:] * inner[..., 2:]], dim=-1)


def grid_boxes(train: Train, device: torch.device) -> Tensor:
    """[N,4], row by row."""
    starts = torch.arange(train.grid, device=device) * (train.patch_stride / train.frame_size)
    corners = torch.cartesian_prod(starts, starts).flip(-1)
    return torch.cat([corners, torch.full_like(corners, train.patch_size / train.frame_size)], -1)


def jittered_patches(images: Tensor, frames: Tensor, patches: Tensor, train: Train) -> Tensor:
    """[B,3,H,W] -> [B*N,3,P,P], for frame crops [B,4] and patch crops [B,N,4].

    The boxes are composed first, so that pixels are interpolated once.
    """
    boxes = inside(frames[:, None], inside(grid_boxes(train, images.device), patches))
    return crop(images, boxes, train.patch_size)


def pool(maps: Tensor, grid: int) -> Tensor:
    """Adaptive average pooling of squares, [B,C,s,s] -> [B,grid*grid,C].

    As a product, since MPS pools only sizes that divide.
    """
    side = maps.shape[-1]
    cell, node = (torch.arange(n, device=maps.device) for n in (side, grid))
    overlaps = ((cell + 1) * grid > node[:, None] * side) & (
        cell * grid < (node[:, None] + 1) * side
    )
    shares = overlaps / overlaps.sum(dim=1, keepdim=True)  # [grid,s]
    return torch.einsum("ih,jw,bchw->bijc", shares, shares, maps).flatten(1, 2)


def blur(images: Tensor, sigma: Tensor, largest: float) -> Tensor:
    """Blur each image [B,3,H,W] by its own sigma [B]."""
    from kornia.filters import gaussian_blur2d  # slow to import, and only one control needs it

    side = 2 * math.ceil(2 * largest) + 1
    return gaussian_blur2d(images, side, sigma.clamp(min=1e-2)[:, None].expand(-1, 2))
