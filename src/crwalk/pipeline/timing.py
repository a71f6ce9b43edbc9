"""Estimate the cost of a training step and of a frame, in FLOPs or in seconds on this device."""

import time
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.encoders.folding import fastest_copy
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.runtime.devices import choose_device, describe
from crwalk.runtime.precision import exact_cudnn
from crwalk.runtime.seeds import CPU
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.preset import Compute
from crwalk.settings.training import Network, Train
from crwalk.training.batches import noise_batch
from crwalk.training.cost import COUNTED_CLIPS, META, Counter, per_process, step_cost
from crwalk.training.distributed import lone_group
from crwalk.training.state import TrainState

ENOUGH_SECONDS, MOST_CALLS = 1.0, 6
COSTLY = (*Network.model_fields, "nodes", "frame_size", "patch_size", "patch_stride", "precision")

Settings = tuple[KnnConfig, ...]  # none for the encoder alone


class FlopCounter:
    """Of the path that a GPU takes. `alone` is for adaptation, which ignores `compute`."""

    def __init__(self, compute: Compute) -> None:
        self.compute = compute

    def training_step(self, train: Train, alone: bool = False) -> float:
        return step_cost(train, Compute() if alone else self.compute).flops

    def frame(self, network: Network, height: int, width: int, settings: Settings) -> float:
        return _frame(network, height, width, settings, META)


class Timer:
    def __init__(self, compute: Compute) -> None:
        self.compute, self.device = compute, choose_device(compute.device)
        self.device_name = describe(self.device)

    def training_step(self, train: Train, alone: bool = False) -> float:
        """Scaled from a small batch, as the paper's would take a CPU minutes and tens of GB."""
        compute = Compute(compile=False) if alone else self.compute
        passes = train.accumulate
        sample = train = per_process(train, compute)
        if train.objective:
            sample = train.replace(batch_size=min(train.batch_size, COUNTED_CLIPS))
        elif train.nodes != "cells":  # which is cheap, and not linear in the batch
            clips = 1 if self.device.type == "cpu" else train.batch_size
            sample = Train(**train.model_dump(include=set(COSTLY)), clip_length=2, batch_size=clips)
        scale = train.batch_size * train.clip_length / (sample.batch_size * sample.clip_length)
        return passes * scale * _training_step(sample, self.device, compute)

    def frame(self, network: Network, height: int, width: int, settings: Settings) -> float:
        return _frame(network, height, width, settings, self.device)


@cache
def _training_step(train: Train, device: torch.device, compute: Compute) -> float:
    with lone_group(train, device):
        state, batch = TrainState(train, 0, device, compute), noise_batch(train)
        return _time(lambda: state.update(batch)["loss"])


@cache
@torch.no_grad()
def _frame(
    network: Network, height: int, width: int, settings: Settings, device: torch.device
) -> float:
    """FLOPs on the meta device, else seconds. On noise the search skips less than on real video."""
    runs_on = CPU if network.backbone and device == META else device
    encoder = NodeEncoder(EncoderConfig(network=network).for_inference()).to(runs_on).eval()
    fastest = fastest_copy(encoder, device) if device != META and encoder.is_resnet else encoder
    image = torch.rand(1, height, width, 3, generator=torch.Generator()).to(runs_on)

    def encode() -> Tensor:
        return F.normalize(fastest.feature_map(image.permute(0, 3, 1, 2))[0], dim=0).to(device)

    call = encode
    if settings:
        features = encode()
        propagation = LabelPropagation(settings, encoder.config.temperature, features, features[:2])
        ring = propagation.memory.t = propagation.memory.ring  # as if the memory bank had filled
        propagation.replace_features(features, [features.roll(t, 2) for t in range(ring)])
        call = lambda: propagation.step(encode())[0]  # noqa: E731
    if device != META:
        with exact_cudnn():
            return _time(call)
    with Counter() as counter:
        call()
    return counter.flops


def _time(call: Callable[[], Tensor]) -> float:
    """The best of a few calls, of which the first may compile. Fetching waits for the device."""
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < ENOUGH_SECONDS and len(times) < MOST_CALLS):
        start = time.perf_counter()
        call().cpu()
        times.append(time.perf_counter() - start)
    return min(times)
