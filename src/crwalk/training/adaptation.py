"""Test-time adaptation (Section 3.3, Appendix H): keep walking on the video being labelled."""

import copy
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import nn
from torch.utils.data import default_collate

from crwalk.data.media.images import Pixels, resize
from crwalk.encoders.encoder import Encoder
from crwalk.encoders.node_encoder import NodeEncoder
from crwalk.runtime.precision import kernels_for
from crwalk.settings.evaluation import Adapt
from crwalk.settings.training import Train
from crwalk.training.batches import ClipSampler, noise_batch
from crwalk.training.distributed import lone_group
from crwalk.training.graphs import Replay, Terms, is_replayed
from crwalk.training.objectives import Batch, TrainingModule, freeze_batch_norm


class Adapter:
    """Trains a copy of an encoder on the frames that it is given.

    BatchNorm keeps its trained statistics, which a few frames of one scene would skew.
    """

    def __init__(self, trained: Encoder, adapt: Adapt, train: Train) -> None:
        self.encoder, self.adapt = copy.deepcopy(trained), adapt
        network = self.encoder.network
        assert isinstance(network, NodeEncoder)
        if train.init:  # then the architecture is that of the weights, not of the settings
            train = train.replace(**network.config.network.model_dump())
        self.train = train = adapt.applied_to(train)
        with lone_group(train, self.encoder.device):
            self.module = TrainingModule(network, train, seed=0)
            freeze_batch_norm(self.module)
            if any(map(nn.parameter.is_lazy, self.module.parameters())):
                self.module.initialise_lazy(noise_batch(train))
        # What depends on the size of a batch or a clip starts anew.
        for name, tensor in self.module.own_state().items():
            stored = network.objective_state.get(name)
            if stored is not None and stored.shape == tensor.shape:
                tensor.copy_(stored)
        device, parameters = self.encoder.device, self.module.parameters()
        replays = is_replayed(train, device)
        self.optimiser = torch.optim.Adam(parameters, adapt.learning_rate, fused=replays or None)
        self.replay = Replay(self.optimiser, device) if replays else None
        self.sample, self.rng, self.step = ClipSampler(train), np.random.default_rng(0), 0

    def learn(self, frames: Sequence[Pixels]) -> None:
        """One round of updates."""
        size, rng = self.train.frame_size, self.rng
        window = np.stack([resize(frame, size, size) for frame in frames])
        draw_frames = partial(_clip, window, self.adapt, rng)
        with lone_group(self.train, self.encoder.device):
            for _ in range(self.adapt.updates):
                clips = [self.sample(draw_frames, rng) for _ in range(self.adapt.batch_size)]
                self.module.step = torch.tensor(self.train.steps + self.step)
                if self.replay:
                    self.replay(self._update, default_collate(clips))
                else:
                    self._update(default_collate(clips))
                self.step += 1
        # The encoder tells new weights by their version, which a graph does not raise.
        torch.autograd.graph.increment_version(list(self.module.parameters()))

    def _update(self, clips: Batch) -> Terms:
        self.optimiser.zero_grad()
        with torch.enable_grad(), kernels_for(self.train.precision, self.encoder.device):
            terms = self.module.backward(self.module, clips, self.step)
        self.optimiser.step()
        return terms


def _clip(window: Pixels, adapt: Adapt, rng: np.random.Generator) -> Pixels:
    """Frames from anywhere in the window, in order, so that gaps vary as they do in the context."""
    length = min(adapt.clip_length, len(window))
    return window[np.sort(rng.choice(len(window), length, replace=False))]
