"""Start a job with its threads and its own GPUs, before torch is loaded."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from crwalk.console import log, start_program
from crwalk.errors import InputError, RunError, reported_job
from crwalk.experiments.jobs import Job
from crwalk.gpus import visible_gpus
from crwalk.storage import write_text
from crwalk.training.run import Run

DESCRIPTION = "run.json"
LOCKS = Path("scratch/gpus")
PROCESSES = "CRWALK_PROCESSES"


def run_job(job: Job, threads: int, gpus: int, log_file: str) -> None:
    start_program(Path(log_file))
    count = max(1, gpus)
    os.environ[PROCESSES] = str(count)
    os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = str(max(1, threads // count))
    with reported_job(), reserve_gpus(gpus) as devices:
        if devices:
            os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(devices)
        job.work()


def processes() -> int:
    return int(os.environ.get(PROCESSES, 1))


@contextmanager
def reserve_gpus(count: int) -> Iterator[list[str]]:
    """Wait for `count` GPUs that no other job of this workspace holds. None if there are none."""
    visible = visible_gpus() if count else []
    if not visible:
        yield []
        return
    if count > len(visible):
        raise InputError(f"The job asks for {count} GPUs, and {len(visible)} are visible.")
    # Slurm may number every job's devices from 0, so locks count within one allocation.
    folder = LOCKS / f"{socket.gethostname()}-{os.environ.get('SLURM_JOB_ID', 'local')}"
    folder.mkdir(parents=True, exist_ok=True)
    while True:
        with ExitStack() as held:
            mine: list[str] = []
            with FileLock(folder / "choosing"):
                for device in visible:
                    if len(mine) < count:
                        with suppress(Timeout):
                            held.enter_context(
                                FileLock(folder / device.replace("/", "-"), timeout=0)
                            )
                            mine.append(device)
            if len(mine) == count:
                yield mine
                return
        time.sleep(1)


def torchrun(run: Run, count: int) -> None:
    description = run.state / DESCRIPTION
    write_text(description, run.model_dump_json())
    command = [
        *(sys.executable, "-m", "torch.distributed.run", f"--nproc-per-node={count}"),
        *("--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"),
        *("--module", "crwalk.training", str(description)),
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as child:
        # torchrun passes SIGTERM on to its workers, which save and stop.
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            signal.signal(number, lambda *_: child.terminate())
        for line in child.stderr or ():
            log.info("%s", line.rstrip())
    if child.returncode:
        raise RunError(f"{run.name}: torchrun ended with status {child.returncode}; see above.")
