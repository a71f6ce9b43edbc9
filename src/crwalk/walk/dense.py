"""The dense walk: every cell of a feature map is a node. Not the paper's; see docs/dense-walk.md.

Appendix C finds that a network solves such a walk by learning each cell's position. Here a walker
returns to a warped view of its start, where the same position is the wrong place.
"""

import torch
from torch import Tensor

from crwalk.walk.loss import EPSILON, Negatives, round_trips, transitions

FLOOR = 1e-4  # of a probability, which bounds what one cell can cost


def dense_walk(
    nodes: Tensor,
    target: Tensor,
    seen: Tensor,
    temperature: float,
    dropped: Tensor,
    negatives: Negatives,
) -> tuple[Tensor, Tensor]:
    """Loss and accuracy, each [T-1], of the palindromes that go 1 to T-1 hops out and back.

    `nodes` is [B,T+1,N,D], of unit length. `target`, `seen` and `dropped` are as in `Views`.
    """
    out, back = nodes[:, :-1], torch.cat([nodes[:, -1:], nodes[:, 1:-1]], dim=1)
    # Hop t goes out from view t to t+1, or back from t+1 to t, with the last view in place of 0.
    here = torch.cat([out[:, :-1], back[:, 1:]], dim=1)
    there = torch.cat([out[:, 1:], back[:, :-1]], dim=1)
    energies = (here @ there.mT / temperature).unflatten(1, (2, -1))  # [B,2,T-1,N,N]
    negative_energies = negatives(here, there).unflatten(1, (2, -1)) if negatives else None
    cycles = round_trips(*transitions(energies, dropped, negative_energies))  # [T-1,B,N,N]

    losses = -(target * (cycles + EPSILON).log()).sum(dim=-1)
    arrived = cycles.argmax(dim=-1) == target.argmax(dim=-1)
    return _mean(losses, seen.transpose(0, 1)), _mean(arrived, seen.transpose(0, 1))


def overlay_loss(features: Tensor, covered: Tensor, temperature: float) -> Tensor:
    """Propagate the overlay's mask between the first two views, as labels are at test time.

    `features` [B,2,N,C] are of unit length, and `covered` [B,2,N] is the mask. The walk's
    loss reaches these features only through the head, which is not used at test time.
    """
    hops = (features @ features.flip(1).mT / temperature).softmax(dim=-1)  # [B,2,N,N]
    arrived = (hops * covered.flip(1)[:, :, None]).sum(dim=-1)
    losses = -torch.lerp((1 - arrived + FLOOR).log(), (arrived + FLOOR).log(), covered)
    shows_both = ((covered.amax(dim=-1) > 0.9) & (covered.amin(dim=-1) < 0.1)).all(dim=-1)
    return (losses * shows_both[:, None, None]).mean()


def _mean(values: Tensor, seen: Tensor) -> Tensor:
    """[...,B,N] -> [...]. Each clip weighs the same, so that processes can share a batch."""
    return ((values * seen).sum(dim=-1) / seen.sum(dim=-1).clamp(min=1)).mean(dim=-1)
