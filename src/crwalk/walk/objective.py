"""The paper's objective: from a batch of clips to the walk's losses (Algorithm 1)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from numpy.random import Generator
from torch import Tensor, nn

from crwalk.data.clips import Clip, randomise
from crwalk.data.media.images import Pixels
from crwalk.encoders.node_encoder import NodeEncoder
from crwalk.runtime.devices import to_images
from crwalk.settings.training import Train
from crwalk.walk.loss import Negatives, hops, returns
from crwalk.walk.negatives import negative_energy
from crwalk.walk.patches import blur, jittered_patches


class Walk(NamedTuple):
    """The space-time graph of B clips, with N nodes in each of T frames."""

    features: Tensor  # [B,T,N,C]: the nodes before the head
    nodes: Tensor  # [B,T,N,D], of unit length
    forward: Tensor  # [B,T-1,N,N]: the transition matrices from frame t to t+1
    backward: Tensor  # [B,T-1,N,N]: from frame t+1 to t


class WalkObjective(nn.Module):
    """The contrastive random walk on patches.

    To add a term, override `losses`. Its `walk` has the `nodes` [B,T,N,D], and the transition
    matrices `forward` and `backward` [B,T-1,N,N].

    Attributes:
        encoder: From images to the map that labels are propagated on.
        settings: The run's settings, which are the keys under `train` in params.yaml.
    """

    keeps_videos = False  # whether a small data set stays decoded in memory

    def __init__(self, encoder: NodeEncoder, train: Train) -> None:
        super().__init__()
        self.encoder, self.settings = encoder, train
        self._negatives: Negatives = None
        if train.negatives == "batch":
            mixed = train.precision == "bfloat16"
            self._negatives = partial(negative_energy, temperature=train.temperature, mixed=mixed)

    def forward(self, clips: Any) -> dict[str, Tensor]:
        return self.losses(self.walk(clips), clips)

    def walk(self, clips: Any) -> Walk:
        """Encode the clips, and connect the nodes of neighbouring frames."""
        features = self._node_features(clips)
        nodes = self.encoder.project(features)
        matrices = hops(nodes, self.settings.temperature, clips.dropped, self._negatives)
        return Walk(features, nodes, *matrices)

    def losses(self, walk: Walk, clips: Any) -> dict[str, Tensor]:
        """The "loss" and the "accuracy", and both for each length of cycle."""
        return self._terms(*returns(walk.forward, walk.backward, self.settings.reversed_product))

    @staticmethod
    def draw_clip(frames: Callable[[], Pixels], train: Train, rng: Generator) -> Any:
        """One item of a batch. `frames` gives a random clip [T,H,W,3] each time it is called."""
        return randomise(frames(), train, rng)

    def _node_features(self, clips: Clip) -> Tensor:
        """[B,T,N,C]"""
        boxes = clips.frame_boxes.flatten(0, 1), clips.patch_boxes.flatten(0, 1)
        patches = jittered_patches(self._frames(clips), *boxes, self.settings)
        pooled = self.encoder.last_map(patches).mean(dim=(2, 3), dtype=torch.float32)
        return pooled.unflatten(0, clips.patch_boxes.shape[:3])

    def _frames(self, clips: Clip) -> Tensor:
        """Normalised, [B*T,3,H,W]."""
        images = self.encoder.normalise(to_images(clips.frames.flatten(0, 1)))
        if self.settings.blur:
            return blur(images, clips.blur.flatten(), self.settings.blur)
        return images

    def _terms(self, losses: Tensor, accuracies: Tensor) -> dict[str, Tensor]:
        """From both measures for each length of cycle, [T-1]."""
        first = self.settings.shortest_cycle - 1
        terms = {"loss": losses[first:].mean(), "accuracy": accuracies[first:].mean()}
        for name, values in (("loss", losses), ("accuracy", accuracies)):
            terms |= {f"{name}_{length}": value for length, value in enumerate(values, 1)}
        return terms
