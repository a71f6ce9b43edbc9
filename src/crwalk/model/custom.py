"""The user's own encoder, named as `module:function`."""

import importlib
import math
import sys
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.errors import InputError
from crwalk.model.references import own_folders

PATCH_SIZES = (4, 7, 8, 14, 16, 32)
MAX_EXTRA_TOKENS = 8  # class and register tokens, which come first


def build(reference: str) -> Any:
    """Call the function, seeded so that even an untrained network is the same each time."""
    module, _, function = reference.partition(":")
    sys.path += [folder for folder in own_folders() if folder not in sys.path]
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            network = getattr(importlib.import_module(module), function)()
    except Exception as error:
        raise InputError(f"{reference} failed: {type(error).__name__}: {error}") from error
    if not callable(network):
        raise InputError(f"{reference} returned {type(network).__name__}, not a network.")
    return network


class Custom(nn.Module):
    """Gives [B,C,h,w] for any network that returns such a map, or ViT tokens [B,N,C]."""

    def __init__(self, network: Callable[[Tensor], Tensor], name: str) -> None:
        super().__init__()
        self.network, self.name = network, name
        patch = getattr(network, "patch_size", None)
        self.patch = patch[0] if isinstance(patch, tuple | list) else patch

    def forward(self, images: Tensor) -> Tensor:
        if self.patch:
            size = [math.ceil(side / self.patch) * self.patch for side in images.shape[2:]]
            images = F.interpolate(images, size, mode="bilinear")
        try:
            output = self.network(images.contiguous())
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{self.name} failed on {list(images.shape)}: {cause}") from error
        if (
            not isinstance(output, Tensor)
            or output.ndim not in (3, 4)
            or len(output) != len(images)
        ):
            got = list(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise InputError(f"{self.name} should return [B,C,h,w] or tokens [B,N,C], got {got}.")
        if not output.isfinite().all():
            raise InputError(f"{self.name} returned values that are not finite.")
        return output if output.ndim == 4 else self._as_map(output, *images.shape[2:])

    def _as_map(self, tokens: Tensor, height: int, width: int) -> Tensor:
        grids = {(height // p, width // p) for p in ([self.patch] if self.patch else PATCH_SIZES)}
        fitting = [(h, w) for h, w in grids if 0 <= tokens.shape[1] - h * w <= MAX_EXTRA_TOKENS]
        if len(fitting) != 1:
            raise InputError(
                f"{self.name} returned {tokens.shape[1]} tokens for {width}x{height} pixels, and "
                "their grid is not clear. Set its `patch_size`, or return [B,C,h,w]."
            )
        [(h, w)] = fitting
        return tokens[:, -h * w :].mT.unflatten(2, (h, w))
