"""Rehearse a training on noise and on the CPU: two steps, and the second from a checkpoint."""

import pickle
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from crwalk.encoders.weights import save_weights
from crwalk.runtime.errors import InputError, TargetError, exit_on_error
from crwalk.runtime.precision import deterministic_algorithms
from crwalk.runtime.storage import write_text
from crwalk.settings.preset import Compute
from crwalk.settings.training import Train
from crwalk.training.batches import noise_batch
from crwalk.training.checkpoints import load_checkpoint, save_checkpoint
from crwalk.training.distributed import ProcessGroup, process_group
from crwalk.training.history import History
from crwalk.training.job import DESCRIPTION, MODEL
from crwalk.training.state import TrainState

PATIENCE = timedelta(minutes=5)  # with a collective that another process never joins
PROBLEM = "problem.txt"


def rehearse(train: Train, compute: Compute, folder: Path) -> None:
    """Each process of the group calls this. The weights are left in `folder`."""
    with process_group("cpu", PATIENCE) as group, deterministic_algorithms():
        _rehearse(train, compute, folder, group)


def _rehearse(train: Train, compute: Compute, folder: Path, group: ProcessGroup) -> None:
    def update(state: TrainState) -> dict[str, Any]:
        clips, history = train.batch_size // group.world_size, History(group.device)
        history.add(state.update(noise_batch(train, clips, seed=2 * state.step + group.rank)))
        history.reduce(group)
        return history.sums

    unbroken = TrainState(train, 0, group.device, compute)
    update(unbroken)
    if group.is_main:
        save_checkpoint(folder, unbroken.state_dict())
    group.any(False)  # so that the main process has saved
    expected = dict(_contents(unbroken, update(unbroken)))

    resumed = TrainState(train, 0, group.device, compute)
    try:
        saved = load_checkpoint(folder)
    except pickle.UnpicklingError as error:
        raise _blame(train, "", "keeps a state that no checkpoint can hold safely") from error
    assert saved
    resumed.load_state_dict(saved)
    found = dict(_contents(resumed, update(resumed)))
    for name in expected | found:
        if not _is_same(expected.get(name), found.get(name)):
            raise _blame(train, name, f"would not resume exactly: {name} differs afterwards")
    if group.is_main:
        save_weights(folder / MODEL, resumed.encoder.config, resumed.weights)


def _contents(state: TrainState, terms: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Plain attributes come first. One that counts steps may act only long after the rehearsal."""
    for prefix, module in state.module.named_modules():
        for name, value in vars(module).items():
            if isinstance(value, int | Tensor):
                yield f"{prefix}.{name}".removeprefix("encoder."), value
            elif isinstance(value, list | deque):
                yield f"{prefix}.{name}".removeprefix("encoder."), len(value)
    yield from _leaves(terms, "the term ")
    yield from _leaves(state.state_dict(), "")


def _leaves(values: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        elif isinstance(value, int | float | Tensor):
            yield f"{prefix}{key}", value


def _is_same(a: Any, b: Any) -> bool:
    try:
        torch.testing.assert_close(a, b, rtol=0, atol=0, equal_nan=True)
    except (AssertionError, TypeError):
        return False
    return True


def _blame(train: Train, name: str, problem: str) -> TargetError:
    """An attribute's name tells whose it is. A loss that differs may be any slot's doing."""
    targets = train.targets
    slots = [name.partition(".")[0]] if name.partition(".")[0] in targets else list(targets)
    if name.startswith("phi.") and "optimiser" in targets:  # the loss was the same
        slots = ["optimiser"]
    suspects = " or ".join(targets[slot].name for slot in slots)
    return TargetError(
        f"{slots[0]}: {suspects} {problem}. Keep all that changes from step to step in tensors "
        "that are parameters, buffers or the optimiser's state, and draw random numbers from the "
        "global generators."
    )


if __name__ == "__main__":  # under torchrun
    top = Path(sys.argv[1])
    with exit_on_error():
        settings, on_cpu = pickle.loads((top / DESCRIPTION).read_bytes())
        try:
            rehearse(settings, on_cpu, top)
        except InputError as error:
            # The first to fail is the cause. The others then lose their connection to it.
            if not (top / PROBLEM).exists():
                write_text(top / PROBLEM, str(error))
            raise
