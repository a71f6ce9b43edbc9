"""The paper's training step: its time, its memory, and how many operations a GPU would be given."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context
from unittest.mock import patch

import psutil
import torch

from bench.measure import line, medians
from crwalk.pipeline.plan import load_plan
from crwalk.settings.preset import Compute
from crwalk.settings.training import Train
from crwalk.training.batches import noise_batch
from crwalk.training.state import TrainState
from support.operations import propagation_step, training_step
from support.training import without_winograd

CPU, ONE_CLIP, PATCHES = torch.device("cpu"), Train(batch_size=1), 490


def step() -> Iterator[str]:
    states = without_winograd(TrainState(ONE_CLIP, 0, CPU)), TrainState(ONE_CLIP, 0, CPU)
    batch = noise_batch(ONE_CLIP)
    plain, ours = (state.update(batch)["loss"] for state in states)
    note = f"the first losses differ by {(ours / plain - 1).abs().max():.0e} of their size"
    times = medians(*(lambda each=each: each.update(batch) for each in states), rounds=3)
    yield line(f"Training step on {PATCHES} patches: torch's convolutions, then ours", *times, note)


def bfloat16() -> Iterator[str]:
    """Only a CPU without bfloat16 runs other kernels for it than torch's own."""
    train = load_plan({"preset": "dense"}).settings.train
    state, batch = TrainState(train, 0, CPU), noise_batch(train)
    plain = TrainState(train.replace(precision="float32"), 0, CPU)

    def with_torchs_kernels() -> None:
        with patch("crwalk.runtime.precision.Float32Kernels", nullcontext):
            state.update(batch)

    calls = with_torchs_kernels, lambda: state.update(batch), lambda: plain.update(batch)
    *times, float32 = medians(*calls, rounds=5)
    note = f"in float32 it takes {float32:.3g} s"
    yield line("A step of `dense` in bfloat16: torch's kernels, then ours", *times, note)


def memory() -> Iterator[str]:
    """The second step holds Adam's moments, which with the gradients are 0.14 GB of each peak."""
    train = ONE_CLIP.replace(batch_size=2)
    # A child's peak memory starts at its parent's, and a fork server is small.
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        times, peaks = zip(*pool.map(_two_steps, [train] * 2, (False, True)), strict=True)
    each = (peak / (2 * PATCHES) / 1e6 for peak in peaks)
    note = f"the step takes {times[1] / times[0]:.2f} times as long"
    yield line("Peak memory for each patch: without recompute, then with", *each, note, unit="MB")


def _two_steps(train: Train, recompute: bool) -> tuple[float, float]:
    """The seconds of one, and the peak bytes that they add to a fresh process."""
    state, batch = TrainState(train, 0, CPU, Compute(recompute=recompute)), noise_batch(train)
    before = psutil.Process().memory_info().rss
    [seconds] = medians(lambda: state.update(batch), rounds=2)
    return seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before


def operations() -> Iterator[str]:
    for name, counted in (
        ("propagation", propagation_step()),
        ("training", training_step(Train())),
    ):
        yield f"| Tensor operations in a {name} step, GPU path | | {len(counted.names)} | | |"
