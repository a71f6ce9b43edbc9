"""Reflect padding for CUDA, where torch's own loses channels-last and sums by atomics."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F


class ReflectionPad(torch.autograd.Function):
    """[B,C,H,W] -> [B,C,H+2m,W+2m], with a gradient that is the same on every run."""

    @staticmethod
    def forward(context: Any, x: Tensor, margin: int) -> Tensor:
        context.margin = margin
        volume = x.permute(0, 2, 3, 1).unsqueeze(1)  # [B,1,H,W,C], which is contiguous
        padded = F.pad(volume, (0, 0, margin, margin, margin, margin), mode="reflect")
        return padded.squeeze(1).permute(0, 3, 1, 2)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        margin = context.margin
        for dim in (2, 3):  # each border folds back onto the cells that it mirrors
            before, inner, after = gradient.tensor_split([margin, -margin], dim)
            gradient = inner.clone(memory_format=torch.channels_last)
            gradient.narrow(dim, 1, margin).add_(before.flip(dim))
            gradient.narrow(dim, -1 - margin, margin).add_(after.flip(dim))
        return gradient, None
