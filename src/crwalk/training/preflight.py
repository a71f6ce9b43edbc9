"""Check before a training starts that its device can run a step, and suggest settings if not."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from pydantic import TypeAdapter
from rich.filesize import decimal

from crwalk.runtime.console import set_up_logging
from crwalk.runtime.devices import choose_device, describe, free_memory, has_bfloat16, unusable_gpu
from crwalk.runtime.errors import InputError, exit_on_error, is_out_of_memory
from crwalk.settings.preset import Compute
from crwalk.settings.training import Train
from crwalk.training.batches import noise_batch
from crwalk.training.checkpoints import saved_step
from crwalk.training.cost import per_process, step_cost
from crwalk.training.distributed import lone_group
from crwalk.training.job import TrainJob
from crwalk.training.state import TrainState, is_compiled

LONG = 1e15  # FLOPs, which take a CPU hours
USABLE = 0.85  # of the memory; the rest goes to workspaces and fragments


def try_one_step(runs: Mapping[str, Train], compute: Compute) -> None:
    """Try one step of the run that needs the most memory. Raises InputError if it cannot train."""
    refuse_fallback(runs, compute)
    device = choose_device(compute.device)
    check_precision(runs, device)
    name = largest(runs, compute)
    train, free = per_process(runs[name], compute), free_memory(device)
    if device.type == "cpu":
        # Here a lack of memory kills the process, and the whole batch can take minutes.
        if step_cost(runs[name], compute).memory * compute.gpus > free:
            raise too_large(name, runs[name], compute, device, free)
        if train.objective or train.backbone:  # counting has run a step here already
            return
        train = train.replace(batch_size=1, clip_length=2, shortest_cycle=1)
    try:
        with lone_group(train, device):
            TrainState(train, 0, device, compute).update(noise_batch(train))["loss"].cpu()
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise too_large(name, runs[name], compute, device, free) from None
        cause = str(error).strip().partition("\n")[0]
        if is_compiled(train, compute, device):
            cause += "\nIf it is the compiler that fails, set compute.compile: false."
        raise InputError(f"A step of {name} fails on {describe(device)}: {cause}") from None


@contextmanager
def checked_device(run: TrainJob) -> Iterator[None]:
    """The same checks around a real training, which may run on another node."""
    train, compute = run.config.train, run.compute
    if saved_step(run.workdir) < train.steps:
        refuse_fallback({run.name: train}, compute)
        if train.precision == "bfloat16":
            check_precision({run.name: train}, choose_device(compute.device))
    try:
        yield
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        device = choose_device(compute.device)
        raise too_large(run.name, train, compute, device, free_memory(device)) from None


def check_precision(runs: Mapping[str, Train], device: torch.device) -> None:
    wanting = [name for name, train in runs.items() if train.precision == "bfloat16"]
    if wanting and not has_bfloat16(device):
        raise InputError(
            f"{describe(device)} has no bfloat16, in which {wanting[0]} trains. Set "
            "train.precision: float32 in this preset."
        )


def refuse_fallback(runs: Mapping[str, Train], compute: Compute) -> None:
    """Stop long runs that would take the CPU only because torch cannot use the GPU."""
    if compute.device == "auto" and (why := unusable_gpu()):
        flops = sum(train.steps * step_cost(train, compute).flops for train in runs.values())
        if flops > LONG:
            raise InputError(f"{why} To train on the CPU all the same, set compute.device: cpu.")


def largest(runs: Mapping[str, Train], compute: Compute) -> str:
    return max(runs, key=lambda name: step_cost(runs[name], compute).memory)


def too_large(
    name: str, train: Train, compute: Compute, device: torch.device, free: int
) -> InputError:
    def needs(train: Train, compute: Compute) -> int:
        return step_cost(train, compute).memory * (compute.gpus if device.type == "cpu" else 1)

    needed = needs(train, compute)
    room = USABLE * min(free, needed)  # where the count was too low, only less can fit
    lines = [
        f"{name} needs about {decimal(needed)} for a step, which {describe(device)} cannot give: "
        f"it has {decimal(free)} free. These would fit; those under train change the results:"
    ]
    for options in _savings(train, compute, device):
        for of_train, of_compute in options:
            if (size := needs(train.replace(**of_train), compute.replace(**of_compute))) <= room:
                changes = [f"compute.{k}: {str(v).lower()}" for k, v in of_compute.items()]
                changes += [f"train.{k}: {v}" for k, v in of_train.items()]
                lines.append(f"  {' and '.join(changes)} ({decimal(size)})")
                break
    if len(lines) == 1:
        lines.append("  a smaller train.clip_length, frame_size or width, or another preset")
    return InputError("\n".join(lines))


def _savings(
    train: Train, compute: Compute, device: torch.device
) -> Iterator[list[tuple[dict[str, Any], dict[str, Any]]]]:
    """Kinds of change to `train` and `compute`, each from the mildest to the strongest."""
    batch, recompute = train.batch_size, {} if compute.recompute else {"recompute": True}
    yield [({}, recompute)]
    if device.type == "cuda":
        counts = [n for n in range(compute.gpus + 1, 9) if batch % (n * train.accumulate) == 0]
        yield [({}, {"gpus": n}) for n in counts]
    if train.precision != "bfloat16":
        yield [({"precision": "bfloat16"}, more) for more in ({}, recompute)]
    parts = compute.gpus * train.accumulate
    each = batch // parts
    more = (n for n in range(2, each + 1) if each % n == 0)
    yield [({"accumulate": n * train.accumulate}, {}) for n in more]
    yield [({"batch_size": parts * (each >> n)}, {}) for n in range(1, each.bit_length())]


if __name__ == "__main__":  # a process of its own gives all the memory back
    set_up_logging()
    with exit_on_error():
        try_one_step(*TypeAdapter(tuple[dict[str, Train], Compute]).validate_json(sys.stdin.read()))
