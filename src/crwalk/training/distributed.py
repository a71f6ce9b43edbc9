"""Set up distributed data-parallel training (DDP), and handle signals in each process."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn

from crwalk.encoders.tensors import buffers_of, set_buffer, tensors_of
from crwalk.runtime.devices import choose_device
from crwalk.settings.training import Train
from crwalk.training.job import SIGNALS, STOP_SIGNALS


@dataclass
class ProcessGroup:
    device: torch.device
    rank: int = 0
    world_size: int = 1
    signals: set[int] = field(default_factory=set)

    @property
    def is_main(self) -> bool:
        return self.rank == 0

    def any(self, *flags: bool) -> list[bool]:
        """Whether each flag is set in any process. Goes through gloo, so no GPU is waited for."""
        if self.world_size == 1:
            return list(flags)
        votes = torch.tensor(flags, dtype=torch.int32)
        dist.all_reduce(votes)
        return votes.bool().tolist()

    def average(self, tensor: Tensor) -> None:
        if self.world_size > 1:
            dist.all_reduce(tensor.div_(self.world_size))

    def gather(self, value: Any) -> list[Any]:
        """Each process's, by rank."""
        values = [value] * self.world_size
        if self.world_size > 1:
            dist.all_gather_object(values, value)
        return values

    def take_signals(self) -> tuple[bool, bool]:
        """Whether a signal has asked to save, and whether to stop."""
        received = {self.signals.pop() for _ in range(len(self.signals))}
        return bool(received), not received.isdisjoint(STOP_SIGNALS)


@contextmanager
def process_group(device_name: str, timeout: timedelta | None = None) -> Iterator[ProcessGroup]:
    """Join the other processes, if any, and hold signals back until the loop can act on them."""
    group = ProcessGroup(choose_device(device_name))
    if "TORCHELASTIC_RUN_ID" in os.environ:
        if group.device.type == "cuda":
            group.device = torch.device("cuda", int(os.environ["LOCAL_RANK"]))
            torch.cuda.set_device(group.device)
        dist.init_process_group(_backend(group.device), timeout=timeout)
        group.rank, group.world_size = dist.get_rank(), dist.get_world_size()
    caught = SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {s: signal.signal(s, lambda number, _: group.signals.add(number)) for s in caught}
    try:
        yield group
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if dist.is_initialized():
            dist.destroy_process_group()


@contextmanager
def lone_group(train: Train, device: torch.device) -> Iterator[None]:
    """A group of one process, for code that expects a group but runs outside its training."""
    if dist.is_initialized() or not (train.objective or train.backbone):
        yield
        return
    hook = sys.excepthook  # which torch wraps once more for each group
    dist.init_process_group(_backend(device), store=dist.HashStore(), rank=0, world_size=1)
    sys.excepthook = hook
    try:
        yield
    finally:
        dist.destroy_process_group()


def match_buffers(module: nn.Module) -> None:
    """DDP copies the first process's buffers to the others, which needs them of equal shapes."""
    if not dist.is_initialized() or dist.get_world_size() == 1:
        return
    persistent, device = tensors_of(module), next(module.parameters()).device
    own = {
        name: None if buffer is None else (buffer.shape, buffer.dtype, name in persistent)
        for name, buffer in buffers_of(module).items()
    }
    dist.broadcast_object_list(first := [own])
    for name in first[0] | own:
        if (layout := first[0].get(name)) is None:
            set_buffer(module, name, None, persistent=True)
        elif layout != own.get(name):
            shape, dtype, is_persistent = layout
            set_buffer(module, name, torch.empty(shape, dtype=dtype, device=device), is_persistent)


def _backend(device: torch.device) -> str:
    return "cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo"


def ignore_signals(_worker: int) -> None:
    """A scheduler signals every process of a job. Loaders must outlive the last save."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
