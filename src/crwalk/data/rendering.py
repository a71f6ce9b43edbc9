"""Make a batch of the dense walk's views on its device, and say where each walker should end."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.data.views import ViewParams
from crwalk.runtime.devices import upload
from crwalk.settings.training import STRIDE, Train

GREY = 0.4  # about a video's mean, which changes of colour leave alone
SHAPE_SPAN, SHAPE_EDGE = 1.5, 0.1
SIGMA = 0.6  # of a target, in cells


class Views(NamedTuple):
    images: Tensor  # [B,T+1,3,P,P] from 0 to 1
    target: Tensor  # [B,N,N]: from each cell of the first view, a distribution over the last view's
    seen: Tensor  # bool [B,T-1,N]: the cells that stay in sight on a cycle of each length
    covered: Tensor  # [B,T+1,N]: how much of each cell the overlay covers
    dropped: Tensor  # bool [B,2,T-1,N,N]: edges dropped on the way out and on the way back
    # An objective of the user's also gets these, which are as in `Clip`.
    frames: Tensor = torch.empty(0)  # [B,T,H,W,3]: of the clip below the overlay
    step: Tensor = torch.empty(0)

    def to(self, device: torch.device) -> "Views":
        return Views(*(upload(part, device) for part in self))


def render(params: ViewParams, train: Train) -> Views:
    side, device = train.patch_size, params.frames.device
    pixels, cells = _points(side, 1, 0, device), _points(side, STRIDE, train.cell_centre, device)
    images, *overlay = _show(params, pixels, side).unbind(dim=1)
    covered = images.new_zeros(*images.shape[:2], len(cells))
    if overlay:
        alpha = _opacity(params.shape, _apply(params.to_shape, pixels)).unflatten(2, (side, side))
        images = images.lerp(overlay[0], alpha[:, :, None])
        covered = F.avg_pool2d(alpha, STRIDE).flatten(2)

    # A cell moves with the layer that it shows. `places` [B,T+1,N,3] is where it is in each view.
    on_top = covered[:, :1] > 0.5  # [B,1,N]
    by_layer = _apply(params.from_first, cells)
    places = torch.where(on_top[..., None], by_layer[:, -1], by_layer[:, 0])
    hidden = ~on_top & (_opacity(params.shape, places @ params.to_shape.mT) > 0.5)
    in_sight = (places[..., :2].abs() < 1).all(dim=-1) & ~hidden
    seen = (~in_sight[:, 1:-1]).cumsum(dim=1).eq(0) & in_sight[:, -1:]

    offsets = (places[:, -1, :, None, :2] - cells[:, :2]) * (side // STRIDE / 2)  # in cells
    other_layer = on_top.mT != (covered[:, -1:] > 0.5)
    target = (-offsets.square().sum(dim=-1) / (2 * SIGMA**2) - 100 * other_layer).softmax(dim=-1)
    target = target * (target > 1e-6)  # a CPU is many times slower on numbers that underflow
    return Views(_color_jitter(images, params), target, seen, covered, params.dropped)


def _points(side: int, step: int, first: float, device: torch.device) -> Tensor:
    """A grid over a view's pixels, row by row, as [n*n,3]: x, y and 1."""
    along = (2 * (torch.arange(0, side, step, device=device) + first) + 1) / side - 1
    return F.pad(torch.cartesian_prod(along, along).flip(-1), (0, 1), value=1)


def _apply(warps: Tensor, points: Tensor) -> Tensor:
    """[...,R,3] and [M,3] -> [...,M,R]. This way round, it is several times quicker."""
    return (warps.flatten(0, -2) @ points.T).unflatten(0, warps.shape[:-1]).mT


def _show(params: ViewParams, pixels: Tensor, side: int) -> Tensor:
    """Each layer in each view, [B,L,T+1,3,P,P]."""
    grids = _apply(params.to_frame, pixels).unflatten(3, (side, side))  # [B,L,T+1,P,P,2]
    if params.frames.is_cpu:  # where the floats of one clip stay in the cache
        images = torch.stack(list(map(_sample, params.frames, grids)))
    else:
        images = _sample(params.frames.flatten(0, 1), grids.flatten(0, 1))
        images = images.unflatten(0, grids.shape[:2])
    mixed = params.hue[:, :, None] @ (images.flatten(4) - GREY) + GREY
    return mixed.clamp_(0, 1).view_as(images)


def _sample(frames: Tensor, grids: Tensor) -> Tensor:
    """Frames [n,T,H,W,3] at `grids` [n,T+1,P,P,2] -> [n,T+1,3,P,P] from 0 to 1."""
    # On the scale of uint8, so that an augmentation that changes nothing changes no bit.
    floats = (255 * frames if frames.is_floating_point() else frames.float()).movedim(-1, 2)
    views = [
        F.grid_sample(floats[:, t], grid, padding_mode="reflection", align_corners=False)
        for t, grid in zip([*range(frames.shape[1]), 0], grids.unbind(dim=1), strict=True)
    ]
    return torch.stack(views, dim=1) / 255


def _opacity(shape: Tensor, points: Tensor) -> Tensor:
    """Of the overlay, at its own points [B,T+1,M,3] -> [B,T+1,M]."""
    grid = points[..., :2] / SHAPE_SPAN
    depth = F.grid_sample(shape, grid, padding_mode="reflection", align_corners=False)[:, 0]
    return (0.5 + depth / SHAPE_EDGE).clamp_(0, 1)


def _color_jitter(images: Tensor, params: ViewParams) -> Tensor:
    """Give each view [B,T+1,3,P,P] a blur, a contrast and a brightness of its own."""
    soft = F.pad(images.flatten(0, 1), (1, 1, 1, 1), mode="replicate")
    soft = soft[:, :, :-2] + soft[:, :, 1:-1] + soft[:, :, 2:]
    soft = (soft[..., :-2] + soft[..., 1:-1] + soft[..., 2:]) / 9
    images = images.lerp(soft.view_as(images), params.blur)
    return ((images - GREY) * (1 + params.contrast) + GREY + params.brightness / 2).clamp_(0, 1)
