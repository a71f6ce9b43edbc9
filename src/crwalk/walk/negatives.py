"""Use the nodes of the batch's other clips as additional negatives."""

from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from crwalk.runtime.precision import precision
from crwalk.walk.loss import DROPPED


def negative_energy(here: Tensor, there: Tensor, temperature: float, mixed: bool) -> Tensor:
    """The log of the summed weights of all edges into other clips: [B,H,N,D] twice -> [B,H,N,1].

    The other clips are those of the whole batch, over all processes. Only a sum is wanted of this
    large product, so with `mixed` it is made in bfloat16.
    """
    b, _, n, _ = here.shape
    own = torch.arange(b, device=here.device)
    if dist.is_initialized():
        own, there = own + b * dist.get_rank(), _Gather.apply(there)
    rows, columns = (nodes.transpose(0, 1).flatten(1, 2) for nodes in (here / temperature, there))
    with precision(here.device, mixed):
        energies = (rows @ columns.mT).unflatten(1, (b, n)).unflatten(3, (-1, n))  # [H,B,N,B',N]
    by_clip = energies.to(here.dtype).logsumexp(dim=-1).transpose(0, 1)  # [B,H,N,B']
    is_own = own[:, None, None, None] == torch.arange(len(there), device=here.device)
    return by_clip.masked_fill(is_own, DROPPED).logsumexp(dim=-1, keepdim=True)


class _Gather(torch.autograd.Function):
    """[B,...] -> [processes*B,...]. Each process gets the gradients that all have for its part."""

    @staticmethod
    def forward(_: Any, part: Tensor) -> Tensor:
        parts = [part.new_empty(part.shape) for _ in range(dist.get_world_size())]
        dist.all_gather(parts, part.contiguous())
        return torch.cat(parts)

    @staticmethod
    def backward(_: Any, gradient: Tensor) -> Tensor:
        total = gradient.clone(memory_format=torch.contiguous_format)
        dist.all_reduce(total)
        return total.chunk(dist.get_world_size())[dist.get_rank()]
