"""How long trainings take on a GPU, roughly and without importing torch."""

import math

from crwalk.settings import STRIDE, Network, Settings, Train

# FLOPs a second that budgets assume. An A100's peak in strict float32 is 19.5e12.
GPU_RATES = {"float32": 15e12, "tf32": 40e12, "bfloat16": 40e12}
DAY = 86_400  # seconds, which is how long the Slurm profile lets an attempt run
SAFETY = 2  # for slower GPUs and for preemptions


def parameters(network: Network) -> int:
    """Of the ResNet. Each stage has four times the weights of the one before."""
    per_square = {10: 14, 18: 32, 50: 72}[network.depth]  # of the stage's width
    return per_square * network.width**2 * sum(4**stage for stage in range(network.stages))


def step_flops(train: Train) -> float:
    """Each weight is used once at each cell, for two operations in each of three passes."""
    return 6 * parameters(train) * train.pixels_per_step / STRIDE**2


def attempts_needed(settings: Settings) -> int:
    """For the longest training, in attempts of a day."""
    runs = settings.runs.values()
    seconds = max(run.steps * step_flops(run) / GPU_RATES[run.precision] for run in runs)
    return math.ceil(SAFETY * seconds / settings.compute.gpus / DAY)
