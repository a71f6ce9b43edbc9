"""Test-time adaptation (Section 3.3, Appendix H): keep walking on the video being labelled."""

import copy
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import default_collate

from crwalk.data.clips import draw
from crwalk.encoders.encoder import Encoder
from crwalk.encoders.node_encoder import NodeEncoder
from crwalk.media.images import Pixels, resize
from crwalk.propagation.video import Start
from crwalk.runtime.precision import kernels_for
from crwalk.settings import Adapt, Train
from crwalk.walk.objective import Objective


def propagate_adapting(
    trained: Encoder, frames: Iterable[Pixels], start: Start, adapt: Adapt, train: Train
) -> Iterator[list[Tensor]]:
    """As `propagate`, but before every few frames the encoder learns from those around them.

    Each video starts from the trained weights. BatchNorm keeps its trained statistics, which a few
    frames of one scene would skew. After each round the first frame and the context are encoded
    again, since features of different networks cannot be compared.
    """
    encoder = copy.deepcopy(trained)
    assert isinstance(encoder.network, NodeEncoder)
    if train.init:  # then the architecture is that of the weights, not of the settings
        train = train.replace(**encoder.network.config.network.model_dump())
    objective = Objective(encoder.network, train.replace(shortest_cycle=1))
    optimiser = torch.optim.Adam(objective.parameters(), adapt.learning_rate)
    rng = np.random.default_rng(0)

    frames = iter(frames)
    first = next(frames)
    propagation = start(encoder.encode(first))
    [setting], memory = propagation.settings, propagation.memory
    yield propagation.first_labels()

    past = deque([first], maxlen=max(adapt.window, setting.context))
    ahead = deque(islice(frames, adapt.window + 1))  # frames t to t + window
    while ahead:
        if memory.t % adapt.every == 0:
            around = [*list(past)[-adapt.window :], *ahead]
            window = np.stack([resize(f, train.frame_size, train.frame_size) for f in around])
            for _ in range(adapt.updates):
                clips = [
                    draw(partial(_clip, window, adapt, rng), train, rng)
                    for _ in range(adapt.batch_size)
                ]
                optimiser.zero_grad()
                with torch.enable_grad(), kernels_for(train.precision, encoder.device):
                    objective(default_collate(clips).to(encoder.device))[0].backward()
                optimiser.step()
            recent = list(past)[len(past) - min(setting.context, memory.t) :]
            propagation.replace_features(encoder.encode(first), [encoder.encode(f) for f in recent])
        past.append(ahead.popleft())
        ahead.extend(islice(frames, 1))
        yield propagation.step(encoder.encode(past[-1]))


def _clip(window: Pixels, adapt: Adapt, rng: np.random.Generator) -> Pixels:
    """Frames from anywhere in the window, in order, so that gaps vary as they do in the context."""
    length = min(adapt.clip_length, len(window))
    return window[np.sort(rng.choice(len(window), length, replace=False))]
