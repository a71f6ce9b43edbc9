"""Count the tensor operations of a step, on a device that holds no data.

A meta tensor cannot be read by the host or mixed with a CPU tensor, so a step that runs on them
waits for no device and leaves no tensor behind on the CPU.
"""

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.settings.evaluation import KnnConfig
from crwalk.training.batches import noise_batch
from crwalk.training.cost import META
from crwalk.training.state import TrainState


class Operations(TorchDispatchMode):
    """Records all but views, which start no kernel."""

    def __init__(self):
        super().__init__()
        self.names, self.uploads, self.largest = [], 0, 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        if not operation.is_view and isinstance(result, torch.Tensor):
            self.largest = max(self.largest, result.nbytes)
            self.uploads += result.is_meta and any(
                getattr(a, "is_cpu", False) and a.ndim > 0 and a.numel() > 0 for a in args
            )
        self.names += [str(operation)] * (not operation.is_view)
        return result


def propagation_step():
    """At the size of DAVIS, with a full queue."""
    features = torch.empty(256, 60, 107, device=META)
    propagation = LabelPropagation([KnnConfig()], 0.07, features, torch.empty(3, 60, 107))
    propagation.memory.t = 20
    propagation.step(features)
    with Operations() as operations:
        propagation.step(features)
    return operations


def training_step(train):
    state, batch = TrainState(train, 0, META), noise_batch(train)
    state.update(batch)
    with Operations() as operations:
        state.update(batch)
    return operations
