"""Apply the user's augmentation to a clip."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from crwalk.data.media.images import Pixels
from crwalk.runtime.devices import to_images
from crwalk.runtime.errors import TargetError
from crwalk.runtime.seeds import seeded
from crwalk.settings.instantiate import describe_value, instantiate, own_code
from crwalk.settings.target import Target


def augment(frames: Pixels, target: Target, rng: np.random.Generator) -> np.ndarray:
    """uint8 [T,H,W,3] -> floats of that shape, from 0 to 1.

    Its seed is spawned from `rng` and not drawn, so the crops stay those of a run without it.
    """
    clip, augmentation = to_images(torch.from_numpy(frames)).contiguous(), _build(target)
    seed = int(rng.spawn(1)[0].integers(2**63))
    with seeded(seed), torch.no_grad(), own_code(target, "augmentation"):
        result = augmentation(clip)
    if not (isinstance(result, Tensor) and result.shape == clip.shape):
        raise TargetError(
            f"augmentation: {target.name} should keep a clip's shape {list(clip.shape)}, and gave "
            f"{describe_value(result)}."
        )
    if not result.is_floating_point():
        raise TargetError(
            f"augmentation: {target.name} should give floats from 0 to 1, not {result.dtype}."
        )
    if result.isnan().any():
        raise TargetError(f"augmentation: {target.name} gave values that are not a number (NaN).")
    return result.float().clamp(0, 1).permute(0, 2, 3, 1).contiguous().numpy()


@cache
def _build(target: Target) -> Callable[[Tensor], Any]:
    """Once in each process that loads clips, and alike in all."""
    with seeded(0):
        augmentation = instantiate(target, "augmentation")
    if not callable(augmentation):
        raise TargetError(
            f"augmentation: {target.name} should give a callable, not "
            f"{describe_value(augmentation)}."
        )
    return augmentation
