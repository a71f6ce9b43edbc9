"""Draw the random parameters of the dense walk's views. `rendering.py` makes the views from them.

A clip of T frames gives T+1 views. The last shows the first frame again, under another warp.
Points are (x, y), from -1 to 1 across a view or a frame.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from crwalk.data.media.images import Pixels
from crwalk.runtime.devices import upload
from crwalk.settings.training import STRIDE, Train

ZOOM = (0.6, 2.0)  # of a clip: how many of the frame's pixels one pixel of a view spans
# Each view differs from its clip by up to these. Scale and aspect are logarithms.
SCALE, ASPECT, ROTATION, SHIFT = 0.35, 0.15, 0.3, 0.35
COLOUR, BLUR = 0.08, 0.8
HUE = 0.2  # how far a clip's colours are mixed, alike in all its views
# The overlay's shape is where a sum of noises is positive: the side of each, and its weight.
NOISES = {4: 1.0, 16: 0.3}
SHAPE_SIDE = 64


class ViewParams(NamedTuple):
    """One clip's, or with a leading dimension B, a batch's. With an overlay, L is 2."""

    frames: Tensor  # [L,T,H,W,3]: uint8, or after an augmentation floats from 0 to 1
    to_frame: Tensor  # [L,T+1,2,3]: affine maps from each view to its frame
    from_first: Tensor  # [L,T+1,3,3]: from the first view to each view
    hue: Tensor  # [L,3,3]: mixes the colours
    to_shape: Tensor  # [T+1,3,3]: from each view to the overlay's shape
    shape: Tensor  # [1,S,S]: positive inside the overlay
    blur: Tensor  # [T+1,1,1,1]: the share of a blurred copy
    contrast: Tensor  # [T+1,3,1,1]
    brightness: Tensor  # [T+1,3,1,1]
    dropped: Tensor  # bool [2,T-1,N,N]: edges dropped on the way out and on the way back

    def to(self, device: torch.device) -> "ViewParams":
        return ViewParams(*(upload(part, device) for part in self))


def random_views(layers: list[Pixels], train: Train, rng: Generator) -> ViewParams:
    """`layers` are a clip [T,H,W,3], and perhaps a second to lay over it in a random shape."""
    t = len(layers[0])
    warps = np.stack([_warps(t + 1, rng) for _ in layers])  # [L,T+1,3,3]: from view to layer
    to_frame, hue = [], []
    for warp in warps:
        to_frame.append(_placement(train, rng) @ warp)
        hue.append(np.eye(3) + HUE * rng.normal(size=(3, 3)))
    shape = _shape(rng) if len(layers) > 1 else -torch.ones(1, 1, 1)
    blur = BLUR * rng.random((t + 1, 1, 1, 1), np.float32)
    change = rng.uniform(-1, 1, (2, t + 1, 1, 1, 1)) + rng.uniform(-0.5, 0.5, (2, t + 1, 3, 1, 1))
    cells = (train.patch_size // STRIDE) ** 2
    dropped = rng.random((2, t - 1, cells, cells), np.float32) < train.edge_dropout
    return ViewParams(
        frames=torch.from_numpy(np.stack(layers)),
        to_frame=_float32(to_frame),
        from_first=_float32(np.linalg.inv(warps) @ warps[:, :1]),
        hue=_float32(hue),
        to_shape=_float32(warps[-1]),
        shape=shape,
        blur=_float32(blur),
        contrast=_float32(COLOUR * change[0]),
        brightness=_float32(COLOUR * change[1]),
        dropped=torch.from_numpy(dropped),
    )


def _warps(count: int, rng: Generator) -> np.ndarray:
    """Affine maps [count,3,3]."""
    bounds = np.array([SCALE, ASPECT, ROTATION, SHIFT, SHIFT])[:, None]
    scale, aspect, angle, x, y = bounds * rng.uniform(-1, 1, (5, count))
    wide, high = np.exp(scale + aspect), np.exp(scale - aspect)
    cos, sin, zero = np.cos(angle), np.sin(angle), np.zeros(count)
    rows = [[wide * cos, -high * sin, x], [wide * sin, high * cos, y], [zero, zero, zero + 1]]
    return np.array(rows).transpose(2, 0, 1)


def _placement(train: Train, rng: Generator) -> np.ndarray:
    """[2,3]: from a layer to a random square of its frames, which may be mirrored."""
    half = rng.uniform(*ZOOM) * train.patch_size / train.frame_size
    x, y = rng.uniform(-1, 1, 2) * max(0, 1 - half)
    return np.array([[half * rng.choice([-1, 1]), 0, x], [0, half, y]])


def _shape(rng: Generator) -> Tensor:
    noises = (w * rng.standard_normal((1, 1, n, n), np.float32) for n, w in NOISES.items())
    smooth = [F.interpolate(torch.from_numpy(n), SHAPE_SIDE, mode="bicubic") for n in noises]
    return torch.cat(smooth).sum(dim=0)


def _float32(values: np.ndarray | list[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.array(values, np.float32))
