"""A training clip, with its random crops and dropped edges."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from crwalk.data.media.images import Pixels
from crwalk.runtime.devices import upload
from crwalk.settings.training import Train


class Clip(NamedTuple):
    """One clip, or with a leading dimension B, a batch."""

    frames: Tensor  # [T,H,W,3]: uint8, or after an augmentation floats from 0 to 1
    frame_boxes: Tensor  # [T,4]: left, top, width and height, as shares of the frame
    patch_boxes: Tensor  # [T,N,4]: the same, as shares of each patch
    blur: Tensor  # [T]: sigma in pixels
    dropped: Tensor  # bool [2,T-1,N,N]: edges dropped on the way out and on the way back
    # An objective of the user's also gets these.
    images: Tensor = torch.empty(0)  # [T,3,H,W]: the frames' crops
    step: Tensor = torch.empty(0)  # a scalar on the CPU: how many updates came before

    def to(self, device: torch.device) -> "Clip":
        return Clip(*(upload(part, device) for part in self))


def random_boxes(
    rng: Generator, shape: tuple[int, ...], area: tuple[float, float], ratio: tuple[float, float]
) -> NDArray[np.float32]:
    """Random resized crops of the unit square, [*shape,4]."""
    share = rng.uniform(*area, shape)
    # Only ratios between share and 1 / share fit. Drawing among those needs no retries.
    low, high = (np.clip(np.log(bound), np.log(share), -np.log(share)) for bound in ratio)
    stretch = np.exp(rng.uniform(low, high))
    size = np.sqrt(np.stack([share * stretch, share / stretch], axis=-1))
    corner = rng.random((*shape, 2)) * (1 - size)
    return np.concatenate([corner, size], axis=-1, dtype=np.float32)


def randomise(frames: Pixels, train: Train, rng: Generator) -> Clip:
    t, n = len(frames), train.grid**2
    parts = (
        rng.integers(256, size=frames.shape, dtype=np.uint8) if train.noise else frames,
        random_boxes(rng, (t,), train.frame_area, train.crop_ratio),
        random_boxes(rng, (t, n), train.patch_area, train.crop_ratio),
        train.blur * rng.random(t, dtype=np.float32),
        rng.random((2, t - 1, n, n), dtype=np.float32) < train.edge_dropout,
    )
    return Clip(*map(torch.from_numpy, parts))
