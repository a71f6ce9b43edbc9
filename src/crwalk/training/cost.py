"""Count the FLOPs and the peak memory of a training step.

crwalk's own code runs on torch's meta device. The user's may read values, so it runs on the CPU.
"""

import weakref
from functools import cache
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry, sdpa_backward_flop_count, sdpa_flop_count

from crwalk.runtime.precision import kernels_for
from crwalk.runtime.seeds import CPU
from crwalk.settings.preset import Compute
from crwalk.settings.training import Train
from crwalk.training.batches import noise_batch
from crwalk.training.distributed import lone_group
from crwalk.training.fine_tuning import with_init_network
from crwalk.training.job import is_small
from crwalk.training.objectives import Batch
from crwalk.training.state import TrainState

META = torch.device("meta")
# Runs that differ only in these cost the same.
FREE = {
    "init",
    "fps",
    "edge_dropout",
    "temperature",
    "noise",
    "steps",
    "learning_rate",
    "schedule",
    "augmentation",
    "data",
    "clip_gradient",
}
COUNTED_CLIPS = 2  # on the CPU, from which the whole batch is scaled


def _attention(*tensors: Tensor, **_: Any) -> int:
    return sdpa_flop_count(*(tensor.shape for tensor in tensors[:3]))


def _attention_backward(*tensors: Tensor, **_: Any) -> int:
    return sdpa_backward_flop_count(*(tensor.shape for tensor in tensors[:4]))


# torch has formulas only for the attention kernels of GPUs.
FORMULAS = flop_registry | {
    torch.ops.aten._scaled_dot_product_flash_attention_for_cpu: _attention,
    torch.ops.aten._scaled_dot_product_flash_attention_for_cpu_backward: _attention_backward,
}


class Cost(NamedTuple):
    flops: int
    memory: int  # the peak of all tensors, in bytes


class Counter(TorchDispatchMode):
    """Adds up the FLOPs of products, convolutions and attention, and follows the bytes held."""

    def __init__(self, device: torch.device = META) -> None:
        super().__init__()
        self.device = device
        self.flops = self.held = self.peak = 0
        self._seen = weakref.WeakSet[torch.UntypedStorage]()

    def __enter__(self) -> "Counter":
        # In inference, torch's Transformer layers would run as one operation with no formula.
        self._had_fastpath = torch.backends.mha.get_fastpath_enabled()
        torch.backends.mha.set_fastpath_enabled(False)
        return super().__enter__()

    def __exit__(self, *error: Any) -> None:
        torch.backends.mha.set_fastpath_enabled(self._had_fastpath)
        super().__exit__(*error)

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **(kwargs or {}))
        if formula := FORMULAS.get(operation.overloadpacket):
            self.flops += formula(*args, **(kwargs or {}), out_val=result)
        for tensor in result if isinstance(result, tuple | list) else [result]:
            if isinstance(tensor, Tensor) and tensor.device == self.device:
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


def per_process(train: Train, compute: Compute) -> Train:
    """What one process trains on in one pass, without the settings that cost nothing."""
    clips = max(1, train.batch_size // (compute.gpus * train.accumulate))
    return Train(**with_init_network(train).model_dump(exclude=FREE)).in_one_pass(clips)


def step_cost(train: Train, compute: Compute) -> Cost:
    """FLOPs of all processes together, and the memory of each."""
    one = per_process(train, compute)
    device = CPU if train.objective or train.backbone else META
    flops, memory = _count(one, compute.recompute, device, COUNTED_CLIPS)
    return Cost(flops * compute.gpus * train.accumulate, memory)


def step_flops(train: Train) -> int:
    """For a budget, which no setting under `compute` may change. It counts the first step.

    A loss over pairs of clips is not linear in the batch, so the whole of it is counted if that
    can be done at little cost.
    """
    one = per_process(train, Compute())
    try:
        flops = _count(one, False, META).flops
    except Exception:  # the user's code reads values, or has a mistake that shows again here
        flops = _count(one, False, CPU, one.batch_size if is_small(one) else COUNTED_CLIPS).flops
    return flops * train.accumulate


def _shapes_only(train: Train) -> Batch:
    """A batch in which all clips share one's memory, since a real batch may not fit."""
    one = noise_batch(train, 1)
    return type(one)(*(part.expand(train.batch_size, *part.shape[1:]) for part in one))


@cache
def _count(train: Train, recompute: bool, device: torch.device, most_clips: int = 0) -> Cost:
    """On the CPU, the cost of `most_clips` is scaled to the batch."""
    clips = train.batch_size if device == META else min(train.batch_size, most_clips)
    batch = _shapes_only(train) if device == META else noise_batch(train, clips)
    counted = train.replace(batch_size=clips, optimiser="adam")
    with lone_group(train, device), Counter(device) as counter:
        state = TrainState(counted, 0, device, Compute(recompute=recompute))
        # The meta device has no autocast.
        if train.precision == "bfloat16" and device == META and state.encoder.is_resnet:
            state.encoder.resnet.register_forward_pre_hook(lambda _, x: x[0].bfloat16())
        weights, counter.flops = counter.held, 0
        counter.peak = weights
        with kernels_for(train.precision, device):
            state.module.backward(state.module, batch)
    scale, moments = train.batch_size / clips, 2 * weights
    memory = weights + scale * (counter.peak - weights) + moments
    return Cost(round(scale * counter.flops), round(memory))
