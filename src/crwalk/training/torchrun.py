"""Start a training in this process, or through torchrun in one process for each GPU."""

import signal
import subprocess
import sys
from pathlib import Path

from crwalk.runtime.console import log
from crwalk.runtime.errors import RunError
from crwalk.runtime.storage import write_text
from crwalk.training.job import DESCRIPTION, SIGNALS, TrainJob


def train_in_processes(run: TrainJob, count: int) -> None:
    if count > 1:
        return _train_in_group(run, count)
    from crwalk.training.loop import train

    return train(run)


def torchrun(module: str, argument: Path, count: int) -> list[str]:
    """The command that runs a module in `count` processes on this machine."""
    return [
        *(sys.executable, "-m", "torch.distributed.run", f"--nproc-per-node={count}"),
        *("--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"),
        *("--module", module, str(argument)),
    ]


def _train_in_group(run: TrainJob, count: int) -> None:
    description = run.workdir / DESCRIPTION
    write_text(description, run.model_dump_json())
    command = torchrun("crwalk.training", description, count)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as child:
        # torchrun passes SIGTERM on to its workers, which save and stop.
        for number in SIGNALS:
            signal.signal(number, lambda *_: child.terminate())
        for line in child.stderr or ():
            log.info("%s", line.rstrip())
    description.unlink()  # it holds the paths of this machine
    if child.returncode:
        raise RunError(f"{run.name}: torchrun ended with status {child.returncode}; see above.")
