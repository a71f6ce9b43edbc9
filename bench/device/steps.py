"""What the checks of both training steps share."""

import io
import time
from collections.abc import Callable

import torch
from torch import Tensor

from bench.device.rows import agreement
from crwalk.settings.preset import Compute
from crwalk.training.graphs import WARM_UP
from crwalk.training.objectives import Batch
from crwalk.training.state import TrainState


def seconds_each(call: Callable[[], Tensor], count: int) -> float:
    """Only the last result is waited for, so the device's queue stays as full as in training."""
    for _ in range(WARM_UP + 1):
        result = call()
    result.cpu()
    start = time.perf_counter()
    for _ in range(count):
        result = call()
    result.cpu()
    return (time.perf_counter() - start) / count


def resumes(work: str, state: TrainState, compute: Compute, batch: Batch) -> str:
    """Save `state`, and take the same steps with it and with a copy that is loaded from that."""
    torch.save(state.state_dict(), file := io.BytesIO())
    file.seek(0)
    resumed = TrainState(state.train, 1, state.device, compute)
    resumed.load_state_dict(torch.load(file, map_location="cpu"))
    for each in (state, resumed):
        for _ in range(WARM_UP + 2):
            each.update(batch)
    differing = sum(not torch.equal(t, resumed.weights[name]) for name, t in state.weights.items())
    return agreement(work, "The unbroken run", f"{differing} tensors differ", "none", not differing)
