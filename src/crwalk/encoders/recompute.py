"""Activation checkpointing: keep only a block's input, and run it again for its gradient."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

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


def recompute_blocks(network: nn.Module) -> None:
    """For any network: its blocks are the members of its outermost sequences of modules."""
    members = [m for m in network.children() if next(m.parameters(), None) is not None]
    is_sequence = isinstance(network, nn.Sequential | nn.ModuleList) and len(members) > 1
    for member in members:
        if is_sequence and not isinstance(member, nn.ModuleList):
            # A partial, unlike a closure, follows its block through `copy.deepcopy`.
            member.forward = partial(_recomputed_block, member)
        else:
            recompute_blocks(member)


def _recomputed_block(block: nn.Module, *args: Any, **kwargs: Any) -> Any:
    """Unlike the ResNet's, it may draw random numbers, which the second pass must repeat."""
    forward = partial(type(block).forward, block, **kwargs)
    if not torch.is_grad_enabled():
        return forward(*args)
    if torch.compiler.is_compiling():
        return checkpoint(forward, *args, use_reentrant=False)
    return checkpoint(
        forward,
        *args,
        use_reentrant=False,
        context_fn=lambda: (nullcontext(), _spare_buffers(block)),
    )
