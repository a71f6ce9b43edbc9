"""The processes that train together: one, or those that torchrun started."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import torch
import torch.distributed as dist
from torch import Tensor

from crwalk.runtime.devices import choose_device

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
SIGNALS = (*STOP_SIGNALS, signal.SIGUSR1)


@dataclass
class Team:
    device: torch.device
    rank: int = 0
    size: int = 1
    signals: set[int] = field(default_factory=set)

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def any(self, *flags: bool) -> list[bool]:
        """Whether each flag is set in any process. Goes through gloo, so no GPU is waited for."""
        if self.size == 1:
            return list(flags)
        votes = torch.tensor(flags, dtype=torch.int32)
        dist.all_reduce(votes)
        return votes.bool().tolist()

    def average(self, tensor: Tensor) -> None:
        if self.size > 1:
            dist.all_reduce(tensor.div_(self.size))

    def take_signals(self) -> tuple[bool, bool]:
        """Whether a signal has asked to save, and whether to stop."""
        received = {self.signals.pop() for _ in range(len(self.signals))}
        return bool(received), not received.isdisjoint(STOP_SIGNALS)


@contextmanager
def assemble(device_name: str) -> Iterator[Team]:
    """Join the other processes, if any, and hold signals back until the loop can act on them."""
    team = Team(choose_device(device_name))
    if "TORCHELASTIC_RUN_ID" in os.environ:
        if team.device.type == "cuda":
            team.device = torch.device("cuda", int(os.environ["LOCAL_RANK"]))
            torch.cuda.set_device(team.device)
        dist.init_process_group("cpu:gloo,cuda:nccl" if team.device.type == "cuda" else "gloo")
        team.rank, team.size = dist.get_rank(), dist.get_world_size()
    caught = SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {s: signal.signal(s, lambda number, _: team.signals.add(number)) for s in caught}
    try:
        yield team
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if dist.is_initialized():
            dist.destroy_process_group()


def ignore_signals(_worker: int) -> None:
    """A scheduler signals every process of a job. Loaders must outlive the last save."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
