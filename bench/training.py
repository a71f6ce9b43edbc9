"""The paper's training step: its time, its memory, and how many operations a GPU would be given."""

from collections.abc import Iterator
from contextlib import nullcontext
from unittest.mock import patch

import torch

from bench.device import measure
from bench.measure import line, medians
from crwalk.pipeline.plan import load_plan
from crwalk.settings import Compute, Train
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
    times, peaks = zip(
        *(measure(train, Compute(device="cpu", recompute=r), steps=2) for r in (False, True)),
        strict=True,
    )
    each = (peak / (2 * PATCHES) / 1e6 for peak in peaks)
    note = f"the step takes {times[1] / times[0]:.2f} times as long"
    yield line("Peak memory for each patch: without recompute, then with", *each, note, unit="MB")


def operations() -> Iterator[str]:
    for name, counted in (
        ("propagation", propagation_step()),
        ("training", training_step(Train())),
    ):
        yield f"| Tensor operations in a {name} step, GPU path | | {len(counted.names)} | | |"
