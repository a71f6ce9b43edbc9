"""How long work takes on GPUs, roughly and without importing torch."""

import heapq
from collections.abc import Iterable

from crwalk.settings.preset import Compute
from crwalk.settings.training import STRIDE, Network, Train
from crwalk.training.job import gains_by_compiling

# FLOPs a second on an H100. They are estimates, by the method in docs/performance.md.
GPU_RATES = {"float32": 27e12, "tf32": 88e12, "bfloat16": 185e12, "compiled bfloat16": 350e12}
LEAST_SECONDS = 3e-3  # for a step or a frame, however few its FLOPs


def parameters(network: Network) -> int:
    """Of the ResNet. Each stage has four times the weights of the one before."""
    per_square = {10: 14, 18: 32, 50: 72}[network.depth]  # of the stage's width
    return per_square * network.width**2 * sum(4**stage for stage in range(network.stages))


def step_flops(train: Train) -> float:
    """Each weight is used once at each cell, for two operations in each of three passes."""
    return 6 * parameters(train) * train.pixels_per_step / STRIDE**2


def gpu_seconds(flops: float, rate: str = "float32") -> float:
    return max(LEAST_SECONDS, flops / GPU_RATES[rate])


def step_seconds(train: Train, compute: Compute, flops: float) -> float:
    """Of a step with these `flops`, which `compute.gpus` share. Their exchanges are left out."""
    is_compiled = gains_by_compiling(train) if compute.compile == "auto" else compute.compile
    is_fastest = is_compiled and train.precision == "bfloat16"
    return gpu_seconds(flops / compute.gpus, "compiled bfloat16" if is_fastest else train.precision)


def wall_time(jobs: Iterable[float], places: int) -> float:
    """Of jobs that run `places` at a time, the longest first."""
    ends = [0.0] * places
    for seconds in sorted(jobs, reverse=True):
        heapq.heapreplace(ends, ends[0] + seconds)
    return max(ends)
