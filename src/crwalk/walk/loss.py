"""The contrastive random walk (Section 2, Algorithm 1)."""

from collections.abc import Callable

import torch
from torch import Tensor

from crwalk.runtime.errors import InputError
from crwalk.runtime.precision import full_float32

DROPPED = -1e10  # finite, so a row that loses every edge becomes uniform
EPSILON = 1e-20

# Gives the energy of the edges into other clips, from the nodes that hops start from and go to.
Negatives = Callable[[Tensor, Tensor], Tensor] | None


def walk(
    nodes: Tensor,
    temperature: float,
    dropped: Tensor | None = None,
    reversed_product: bool = False,
    negatives: Negatives = None,
) -> tuple[Tensor, Tensor]:
    """Loss and accuracy, each [T-1], of the palindromes that go 1 to T-1 hops out and back.

    `nodes` is [B,T,N,D], of unit length. `dropped` [B,2,T-1,N,N] marks edges to leave out.
    """
    forward, backward = hops(nodes, temperature, dropped, negatives)
    return returns(forward, backward, reversed_product)


def hops(
    nodes: Tensor, temperature: float, dropped: Tensor | None, negatives: Negatives
) -> tuple[Tensor, ...]:
    """The transition matrices from each frame to the next and back, each [B,T-1,N,N]."""
    affinity = nodes[:, :-1] @ nodes[:, 1:].mT / temperature  # [B,T-1,N,N]
    energies = torch.stack([affinity, affinity.mT], dim=1)  # t to t+1, and t+1 to t
    negative_energies = None
    if negatives:
        early, late = nodes[:, :-1], nodes[:, 1:]
        negative_energies = torch.stack([negatives(early, late), negatives(late, early)], dim=1)
    return transitions(energies, dropped, negative_energies)


def returns(forward: Tensor, backward: Tensor, reversed_product: bool) -> tuple[Tensor, Tensor]:
    """Loss and accuracy, each [T-1], of walkers that should come back to where they started."""
    if reversed_product:  # Algorithm 1 as printed multiplies from the left
        forward, backward = backward, forward
    cycles = round_trips(forward, backward)

    # Equation 4: each walker's target is the node it started from.
    returned = cycles.diagonal(dim1=-2, dim2=-1)
    losses = -(returned + EPSILON).log().mean(dim=(1, 2))
    start = torch.arange(cycles.shape[-1], device=cycles.device)
    return losses, (cycles.argmax(dim=-1) == start).float().mean(dim=(1, 2))


def transitions(
    energies: Tensor, dropped: Tensor | None, negative_energies: Tensor | None
) -> tuple[Tensor, ...]:
    """Equation 1: [B,2,T-1,N,N] -> the hops out and the hops back, each [B,T-1,N,N].

    `negative_energies` [B,2,T-1,N,1] is one more edge, from which no walker returns.
    """
    if dropped is not None:
        energies = energies.masked_fill(dropped, DROPPED)  # Section 2.2
    if negative_energies is None:
        return energies.softmax(dim=-1).unbind(dim=1)
    return torch.cat([energies, negative_energies], dim=-1).softmax(dim=-1)[..., :-1].unbind(dim=1)


def round_trips(forward: Tensor, backward: Tensor) -> Tensor:
    """Equation 2, as [T-1,B,N,N]. Each sub-cycle extends the last by one product on either side."""
    out, back = [forward[:, 0]], [backward[:, 0]]
    for t in range(1, forward.shape[1]):
        out.append(out[-1] @ forward[:, t])
        back.append(backward[:, t] @ back[-1])
    return torch.stack(out) @ torch.stack(back)


def cycle_losses(nodes: Tensor, temperature: float = 0.07, edge_dropout: float = 0.0) -> Tensor:
    """The cycle-consistency loss of walks that go 1 to T-1 hops out and back, as [T-1].

    Args:
        nodes: [B,T,N,D] embeddings of N nodes in each of T frames, of unit length along D.
        temperature: Divides the similarities before the softmax.
        edge_dropout: The chance that an edge is dropped, drawn anew for each step of the
            palindrome from torch's global generator.
    """
    if nodes.ndim != 4 or nodes.shape[1] < 2:
        raise InputError(f"nodes should be [B,T,N,D] with T >= 2, got {list(nodes.shape)}.")
    if not (temperature > 0 and 0 <= edge_dropout <= 1):
        raise InputError("temperature should be positive, and edge_dropout between 0 and 1.")
    b, t, n, _ = nodes.shape
    dropped = None
    if edge_dropout:
        dropped = torch.rand(b, 2, t - 1, n, n, device=nodes.device) < edge_dropout
    # Long products of probabilities need float32, whatever the encoder ran in.
    with full_float32(nodes.device):
        nodes = nodes.to(torch.promote_types(nodes.dtype, torch.float32))
        return walk(nodes, temperature, dropped)[0]
