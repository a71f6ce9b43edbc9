"""Time a few steps on this device, for `crwalk plan`."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch.utils.data import default_collate

from crwalk.data.clips import draw
from crwalk.devices import choose_device, describe
from crwalk.model.encoder import untrained
from crwalk.model.phi import Phi, Spec
from crwalk.propagation.propagator import Sweep
from crwalk.settings import Compute, Network, Propagation, Train
from crwalk.training.learner import Learner

ENOUGH_SECONDS, MOST_CALLS = 1.0, 5
COSTLY = (*Network.model_fields, "nodes", "frame_size", "patch_size", "patch_stride", "precision")


class Stopwatch:
    def __init__(self, compute: Compute) -> None:
        self.device = choose_device(compute.device)
        self.device_name = describe(self.device)

    def training_step(self, train: Train) -> float:
        """Scaled from a small batch, as the paper's would take a CPU minutes and tens of GB."""
        if train.nodes == "cells":  # which is cheap, and not linear in the batch
            return _training_step(train, self.device)
        clips = 1 if self.device.type == "cpu" else train.batch_size
        sample = Train(**train.model_dump(include=set(COSTLY)), clip_length=2, batch_size=clips)
        return (
            _training_step(sample, self.device) * train.batch_size * train.clip_length / (2 * clips)
        )

    def frame(
        self, network: Network, height: int, width: int, settings: tuple[Propagation, ...]
    ) -> float:
        return _frame(network, height, width, settings, self.device)


@cache
def weight_bytes(network: Network) -> int:
    with torch.device("meta"):
        return sum(tensor.nbytes for tensor in Phi(Spec(network=network)).state_dict().values())


@cache
def _training_step(train: Train, device: torch.device) -> float:
    rng, side = np.random.default_rng(0), train.frame_size
    clip = draw(
        lambda: rng.integers(256, size=(train.clip_length, side, side, 3), dtype=np.uint8),
        train,
        rng,
    )
    learner, batch = Learner(train, 0, device), default_collate([clip] * train.batch_size)
    return _time(lambda: learner.update(batch))


@cache
def _frame(
    network: Network,
    height: int,
    width: int,
    settings: tuple[Propagation, ...],
    device: torch.device,
) -> float:
    """On noise, where the search skips less than on real video."""
    encoder, rng = untrained(Spec(network=network), 0, str(device)), np.random.default_rng(0)
    frame = rng.integers(256, size=(height, width, 3), dtype=np.uint8)
    features = encoder.encode(frame)
    sweep = Sweep(settings, encoder.temperature, features, features[:2])
    sweep.t = sweep.ring  # as if the queue had filled
    sweep.replace_features(features, [features.roll(t, 2) for t in range(sweep.ring)])
    return _time(lambda: sweep.step(encoder.encode(frame))[0])


def _time(call: Callable[[], torch.Tensor]) -> float:
    """The best of a few calls. Fetching the result waits for the device."""
    times: list[float] = []
    while len(times) < 2 or (sum(times) < ENOUGH_SECONDS and len(times) < MOST_CALLS):
        start = time.perf_counter()
        call().cpu()
        times.append(time.perf_counter() - start)
    return min(times)
