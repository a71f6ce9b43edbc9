"""Activation checkpointing: keep only a block's input, and run it again for its gradient."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint


def recomputed(part: Callable[[Tensor], Tensor], owner: nn.Module, x: Tensor) -> Tensor:
    """`part(x)`, whose BatchNorm layers are within `owner`."""
    if torch.compiler.is_compiling():  # which takes no contexts, and updates a buffer once
        return checkpoint(part, x, use_reentrant=False)
    return checkpoint(
        part, x, use_reentrant=False, preserve_rng_state=False,
        context_fn=lambda: (nullcontext(), _spare_buffers(owner)),
    )  # fmt: skip


@contextmanager
def _spare_buffers(owner: nn.Module) -> Iterator[None]:
    """The second pass updates copies of the running statistics, which are thrown away."""
    kept = [
        (layer, name, buffer)
        for layer in owner.modules()
        for name, buffer in layer.named_buffers(recurse=False)
    ]
    for layer, name, buffer in kept:
        setattr(layer, name, buffer.clone())
    try:
        yield
    finally:
        for layer, name, buffer in kept:
            setattr(layer, name, buffer)
