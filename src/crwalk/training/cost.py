"""Count the FLOPs and the peak memory of a training step, on torch's meta device."""

import weakref
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

from crwalk.data.clips import Clip, draw
from crwalk.data.views import Views
from crwalk.settings import Compute, Train
from crwalk.training.fine_tuning import with_init_network
from crwalk.training.state import TrainState

META = torch.device("meta")
# Runs that differ only in these cost the same.
FREE = {"init", "fps", "edge_dropout", "temperature", "noise", "steps", "learning_rate", "schedule"}


class Cost(NamedTuple):
    flops: int
    memory: int  # the peak of all tensors, in bytes


class Counter(TorchDispatchMode):
    """Adds up the FLOPs of products and convolutions, and follows the bytes that are held."""

    def __init__(self) -> None:
        super().__init__()
        self.flops = self.held = self.peak = 0
        self._seen = weakref.WeakSet[torch.UntypedStorage]()

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **(kwargs or {}))
        if formula := flop_registry.get(operation.overloadpacket):
            self.flops += formula(*args, **(kwargs or {}), out_val=result)
        for tensor in result if isinstance(result, tuple | list) else [result]:
            if isinstance(tensor, Tensor) and tensor.is_meta:
                self._hold(tensor.untyped_storage())
        return result

    def _hold(self, storage: torch.UntypedStorage) -> None:
        if storage not in self._seen:
            self._seen.add(storage)
            self.held += storage.nbytes()
            self.peak = max(self.peak, self.held)
            weakref.finalize(storage, self._release, storage.nbytes())

    def _release(self, size: int) -> None:
        self.held -= size


def noise_batch(train: Train) -> Clip | Views:
    rng, shape = np.random.default_rng(0), (train.clip_length, *[train.frame_size] * 2, 3)
    clip = draw(lambda: rng.integers(256, size=shape, dtype=np.uint8), train, rng)
    return type(clip)(*(part.expand(train.batch_size, *part.shape) for part in clip))


def per_process(train: Train, compute: Compute) -> Train:
    """What one process trains on, without the settings that cost nothing."""
    clips = max(1, train.batch_size // compute.gpus)
    return Train(**with_init_network(train).model_dump(exclude=FREE)).replace(batch_size=clips)


def step_cost(train: Train, compute: Compute) -> Cost:
    """FLOPs of all processes together, and the memory of each."""
    flops, memory = _count(per_process(train, compute), compute.recompute)
    return Cost(flops * compute.gpus, memory)


@cache
def _count(train: Train, recompute: bool) -> Cost:
    with Counter() as counter:
        state = TrainState(train, 0, META, Compute(recompute=recompute))
        if train.precision == "bfloat16":  # the meta device has no autocast
            state.encoder.resnet.register_forward_pre_hook(lambda _, x: x[0].bfloat16())
        moments = 2 * counter.held
        state.objective(noise_batch(train).to(META))[0].backward()
    return Cost(counter.flops, counter.peak + moments)
