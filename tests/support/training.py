"""A training of a few seconds, as an object and as a process that tests can kill.

    python -m support.training RUN.json [step|save N [SIGNAL]]

signals itself after its N-th update, or in the middle of writing its N-th checkpoint.
"""

import os
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import torch

from crwalk.encoders.resnet import WideConv2d
from crwalk.runtime.console import set_up_logging
from crwalk.runtime.errors import exit_on_error
from crwalk.settings.preset import Compute
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training import loop
from crwalk.training.job import TrainConfig, TrainJob
from crwalk.training.state import TrainState
from support.workspaces import TINY_TRAIN

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}


def tiny_run(shard, folder, compute=None, **changes):
    train = Train(
        **TINY_TRAIN | {"steps": 12, "schedule": "cosine", "weight_average": 0.9} | changes
    )
    return TrainJob(
        name="tiny",
        config=TrainConfig(
            train=train, shards=Shards(size=48), data="generated", seed=0, snapshots=2
        ),
        compute=Compute(**{"workers": 0, "log_every": 4, "checkpoint_steps": 3} | (compute or {})),
        shard_files=(shard,),
        workdir=folder / "state",
        out=folder / "out",
    )


def without_winograd(state):
    for module in state.encoder.modules():
        if isinstance(module, WideConv2d):
            module.__class__ = torch.nn.Conv2d
    return state


def in_a_process(run, *fault, processes=1):
    description = run.workdir.parent / "run.json"
    description.parent.mkdir(parents=True, exist_ok=True)
    description.write_text(run.model_dump_json())
    command = ["-m", "support.training", description, *map(str, fault)]
    return python(*command, processes=processes)


def python(*arguments, processes=1):
    torchrun = [
        "-m",
        "torch.distributed.run",
        f"--nproc-per-node={processes}",
        "--rdzv-backend=c10d",
    ]
    torchrun += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    command = [sys.executable, *(torchrun if processes > 1 else []), *map(str, arguments)]
    return subprocess.run(
        command,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=300,
        start_new_session=True,
    )


def _inject(where, number, name="SIGKILL"):
    calls = count(1)
    update, write_bytes = TrainState.update, Path.write_bytes

    def strike():
        if os.environ.get("RANK", "1") == "1":  # under torchrun, only the second process
            os.killpg(0, getattr(signal, name))  # its own session: loaders too, as a scheduler does

    def update_then_strike(self, clips):
        measures = update(self, clips)
        if self.step == int(number):
            strike()
        return measures

    def write_half(self, content):
        if "checkpoint" in self.name and next(calls) == int(number):
            write_bytes(self, content[: len(content) // 2])
            strike()
        return write_bytes(self, content)

    if where == "step":
        TrainState.update = update_then_strike
    else:
        Path.write_bytes = write_half


if __name__ == "__main__":
    if sys.argv[2:]:
        _inject(*sys.argv[2:])
    set_up_logging()
    with exit_on_error():
        loop.train(TrainJob.model_validate_json(Path(sys.argv[1]).read_text()))
