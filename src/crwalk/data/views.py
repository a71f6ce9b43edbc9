"""The dense walk's input: warped views of a clip, and where each walker should end.

A clip of T frames gives T+1 views. The last shows the first frame again, under another warp.
Points are (x, y), from -1 to 1 across a view or a frame.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from crwalk.media.images import Pixels
from crwalk.runtime.devices import to_images, upload
from crwalk.settings import STRIDE, Train

ZOOM = (0.6, 2.0)  # of a clip: how many of the frame's pixels one pixel of a view spans
# Each view differs from its clip by up to these. Scale and aspect are logarithms.
SCALE, ASPECT, ROTATION, SHIFT = 0.35, 0.15, 0.3, 0.35
COLOUR, BLUR = 0.08, 0.8
HUE = 0.2  # how far a clip's colours are mixed, alike in all its views
GREY = 0.4  # about a video's mean, which changes of colour leave alone
# The overlay's shape is where a sum of noises is positive: the side of each, and its weight.
NOISES = {4: 1.0, 16: 0.3}
SHAPE_SIDE, SHAPE_SPAN, SHAPE_EDGE = 64, 1.5, 0.1
SIGMA = 0.6  # of a target, in cells


class Views(NamedTuple):
    """One clip's, or with a leading dimension B, a batch's."""

    images: Tensor  # [T+1,3,P,P] from 0 to 1
    target: Tensor  # [N,N]: from each cell of the first view, a distribution over the last view's
    seen: Tensor  # bool [T-1,N]: the cells that stay in sight on a cycle of each length
    covered: Tensor  # [T+1,N]: how much of each cell the overlay covers
    dropped: Tensor  # bool [2,T-1,N,N]: edges dropped on the way out and on the way back

    def to(self, device: torch.device) -> "Views":
        return Views(*(upload(part, device) for part in self))


def random_views(layers: list[Pixels], train: Train, rng: Generator) -> Views:
    """`layers` are a clip [T,H,W,3], and perhaps a second to lay over it in a random shape."""
    t, side = len(layers[0]), train.patch_size
    pixels, cells = _points(side, 1, 0), _points(side, STRIDE, train.cell_centre)
    warps = torch.stack([_warps(t + 1, rng) for _ in layers])  # [L,T+1,3,3]: from view to layer
    images, *overlay = (
        _show(frames, warp, train, rng) for frames, warp in zip(layers, warps, strict=True)
    )
    shape, covered = -torch.ones(1, 1, 1, 1), torch.zeros(t + 1, len(cells))
    if overlay:
        shape = _shape(rng)
        alpha = _opacity(shape, _apply(warps[1], pixels)).view(t + 1, 1, side, side)
        images = images.lerp(overlay[0], alpha)
        covered = F.avg_pool2d(alpha, STRIDE).flatten(1)

    # A cell moves with the layer that it shows. `places` [T+1,N,3] is where it is in each view.
    on_top = covered[0] > 0.5
    by_layer = cells @ (warps.inverse() @ warps[:, :1]).mT
    places = torch.where(on_top[:, None], by_layer[-1], by_layer[0])
    hidden = ~on_top & (_opacity(shape, places @ warps[-1].mT) > 0.5)
    in_sight = (places[..., :2].abs() < 1).all(dim=-1) & ~hidden
    distances = torch.cdist(places[-1], cells) * (side // STRIDE / 2)  # in cells
    other_layer = on_top[:, None] != (covered[-1] > 0.5)
    target = (-(distances / SIGMA).square() / 2 - 100 * other_layer).softmax(dim=-1)
    return Views(
        _color_jitter(images, rng),
        target * (target > 1e-6),  # a CPU is many times slower on numbers that underflow
        in_sight[1:-1].cummin(dim=0).values & in_sight[-1],
        covered,
        torch.from_numpy(rng.random((2, t - 1, *distances.shape), np.float32) < train.edge_dropout),
    )


@cache
def _points(side: int, step: int, first: float) -> Tensor:
    """A grid over a view's pixels, row by row, as [n*n,3]: x, y and 1."""
    along = (2 * (torch.arange(0, side, step) + first) + 1) / side - 1
    return F.pad(torch.cartesian_prod(along, along).flip(-1), (0, 1), value=1)


def _warps(count: int, rng: Generator) -> Tensor:
    """Affine maps [count,3,3]."""
    bounds = np.array([SCALE, ASPECT, ROTATION, SHIFT, SHIFT])[:, None]
    scale, aspect, angle, x, y = bounds * rng.uniform(-1, 1, (5, count))
    wide, high = np.exp(scale + aspect), np.exp(scale - aspect)
    cos, sin, zero = np.cos(angle), np.sin(angle), np.zeros(count)
    rows = [[wide * cos, -high * sin, x], [wide * sin, high * cos, y], [zero, zero, zero + 1]]
    return torch.tensor(np.array(rows), dtype=torch.float32).permute(2, 0, 1)


def _apply(warps: Tensor, points: Tensor) -> Tensor:
    """[V,R,3] and [M,3] -> [V,M,R]. This way round, it is several times quicker."""
    return (warps.flatten(0, 1) @ points.T).unflatten(0, warps.shape[:2]).mT


def _show(frames: Pixels, warps: Tensor, train: Train, rng: Generator) -> Tensor:
    """A random part of the frames [T,H,W,3], under a layer's warps [T+1,3,3] -> [T+1,3,P,P]."""
    size, side = frames.shape[1], train.patch_size
    half = rng.uniform(*ZOOM) * side / 2 * size / train.frame_size  # of a view, in their pixels
    centre = size / 2 + rng.uniform(-1, 1, 2) * max(0, size / 2 - half)
    # Only the window that the views reach is turned into floats.
    reach = half * float(warps[:, :2].abs().sum(dim=-1).max()) + 1
    corners = np.clip([centre - reach, centre + reach], 0, size).astype(int)
    (left, top), (right, bottom) = corners
    window = frames[[*range(len(frames)), 0], top:bottom, left:right]
    stretch = np.array([[half * rng.choice([-1, 1]), 0], [0, half], centre - corners.mean(axis=0)])
    to_window = torch.tensor(stretch * 2 / (corners[1] - corners[0]), dtype=torch.float32)
    grid = _apply(to_window.T @ warps, _points(side, 1, 0)).view(-1, side, side, 2)
    images = to_images(torch.from_numpy(window))
    images = F.grid_sample(images, grid, padding_mode="reflection", align_corners=False)
    mix = torch.tensor(np.eye(3) + HUE * rng.normal(size=(3, 3)), dtype=torch.float32)
    return (mix @ (images.flatten(2) - GREY) + GREY).clamp_(0, 1).view_as(images)


def _shape(rng: Generator) -> Tensor:
    """[1,1,S,S], positive inside."""
    noises = (w * rng.standard_normal((1, 1, n, n), np.float32) for n, w in NOISES.items())
    smooth = [F.interpolate(torch.from_numpy(n), SHAPE_SIDE, mode="bicubic") for n in noises]
    return torch.stack(smooth).sum(dim=0)


def _opacity(shape: Tensor, points: Tensor) -> Tensor:
    """Of the overlay, at its own points [T+1,M,3] -> [T+1,M]."""
    grid = points[None, ..., :2] / SHAPE_SPAN
    depth = F.grid_sample(shape, grid, padding_mode="reflection", align_corners=False)[0, 0]
    return (0.5 + depth / SHAPE_EDGE).clamp_(0, 1)


def _color_jitter(images: Tensor, rng: Generator) -> Tensor:
    """Give each view [T+1,3,P,P] a blur, a contrast and a brightness of its own."""
    count = len(images)
    soft = F.pad(images, (1, 1, 1, 1), mode="replicate")
    soft = soft[:, :, :-2] + soft[:, :, 1:-1] + soft[:, :, 2:]
    soft = (soft[..., :-2] + soft[..., 1:-1] + soft[..., 2:]) / 9
    blur = torch.from_numpy(BLUR * rng.random((count, 1, 1, 1), np.float32))
    change = rng.uniform(-1, 1, (2, count, 1, 1, 1)) + rng.uniform(-0.5, 0.5, (2, count, 3, 1, 1))
    contrast, brightness = torch.tensor(COLOUR * change, dtype=torch.float32)
    return ((images.lerp(soft, blur) - GREY) * (1 + contrast) + GREY + brightness / 2).clamp_(0, 1)
