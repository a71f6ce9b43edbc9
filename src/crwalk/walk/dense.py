"""The dense walk: every cell of a feature map is a node. Not the paper's; see docs/dense-walk.md.

Appendix C finds that a network solves such a walk by learning each cell's position. Here a walker
returns to a warped view of its start, where the same position is the wrong place.
"""

from collections.abc import Callable

import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from crwalk.data.media.images import Pixels
from crwalk.data.rendering import Views
from crwalk.data.views import ViewParams, random_views
from crwalk.settings.training import STRIDE, Train
from crwalk.walk.loss import EPSILON, Negatives, round_trips, transitions
from crwalk.walk.objective import Walk, WalkObjective

FLOOR = 1e-4  # of a probability, which bounds what one cell can cost
OVERLAY_WEIGHT = 10


class DenseWalkObjective(WalkObjective):
    """The dense walk. Its `clips.images` are T+1 warped views, and its `walk` has T+1 frames."""

    keeps_videos = True  # its step is so cheap that decoding would be half of it

    def walk(self, clips: Views) -> Walk:
        images = self.encoder.normalise(clips.images.flatten(0, 1))
        maps = self.encoder.last_map(images.contiguous(memory_format=torch.channels_last))
        side = images.shape[-1] // STRIDE
        if maps.shape[-1] != side:  # a backbone of another stride
            maps = F.interpolate(maps, side, mode="bilinear")
        cells = maps.flatten(2).mT.unflatten(0, clips.images.shape[:2])  # [B,T+1,N,C]
        nodes = self.encoder.project(cells)
        matrices = dense_hops(nodes, self.settings.temperature, clips.dropped, self._negatives)
        return Walk(cells, nodes, *matrices)

    def losses(self, walk: Walk, clips: Views) -> dict[str, Tensor]:
        terms = self._terms(*dense_returns(walk.forward, walk.backward, clips.target, clips.seen))
        if not self.settings.overlay:
            return terms
        features = F.normalize(walk.features[:, :2].float(), dim=-1)
        overlay = overlay_loss(features, clips.covered[:, :2], self.settings.temperature)
        total = terms["loss"] + OVERLAY_WEIGHT * overlay
        return terms | {"loss": total, "walk_loss": terms["loss"], "overlay_loss": overlay}

    @staticmethod
    def draw_clip(frames: Callable[[], Pixels], train: Train, rng: Generator) -> ViewParams:
        layers = [frames(), frames()] if train.overlay else [frames()]
        return random_views(layers, train, rng)


def dense_hops(
    nodes: Tensor, temperature: float, dropped: Tensor, negatives: Negatives
) -> tuple[Tensor, ...]:
    """The transition matrices out and back, each [B,T-1,N,N], between `nodes` [B,T+1,N,D]."""
    out, back = nodes[:, :-1], torch.cat([nodes[:, -1:], nodes[:, 1:-1]], dim=1)
    # Hop t goes out from view t to t+1, or back from t+1 to t, with the last view in place of 0.
    here = torch.cat([out[:, :-1], back[:, 1:]], dim=1)
    there = torch.cat([out[:, 1:], back[:, :-1]], dim=1)
    energies = (here @ there.mT / temperature).unflatten(1, (2, -1))  # [B,2,T-1,N,N]
    negative_energies = negatives(here, there).unflatten(1, (2, -1)) if negatives else None
    return transitions(energies, dropped, negative_energies)


def dense_returns(
    forward: Tensor, backward: Tensor, target: Tensor, seen: Tensor
) -> tuple[Tensor, Tensor]:
    """Loss and accuracy, each [T-1], of the palindromes that go 1 to T-1 hops out and back.

    `target` and `seen` are as in `Views`.
    """
    cycles = round_trips(forward, backward)  # [T-1,B,N,N]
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
