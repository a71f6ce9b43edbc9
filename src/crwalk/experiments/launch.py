"""Start a job with its threads and its own GPUs, before torch is loaded."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from crwalk.console import start_program
from crwalk.errors import InputError, RunError, reported
from crwalk.experiments.jobs import Job
from crwalk.storage import write_text
from crwalk.training.run import Run

LOCKS = Path("scratch/gpus")
PROCESSES = "CRWALK_PROCESSES"


def run_job(job: Job, threads: int, gpus: int, log: str) -> None:
    start_program(Path(log))
    count = max(1, gpus)
    os.environ[PROCESSES] = str(count)
    os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = str(max(1, threads // count))
    with reported(), reserve_gpus(gpus) as devices:
        if devices:
            os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(devices)
        job.work()


def processes() -> int:
    return int(os.environ.get(PROCESSES, 1))


def visible_gpus() -> list[str]:
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [device for device in listed.split(",") if device not in ("", "-1")]
    if not shutil.which("nvidia-smi"):
        return []
    query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
    answer = subprocess.run(query, capture_output=True, text=True)
    return answer.stdout.split() if answer.returncode == 0 else []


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
    description = run.state / "run.json"
    write_text(description, run.model_dump_json())
    command = [
        *(sys.executable, "-m", "torch.distributed.run", f"--nproc-per-node={count}"),
        *("--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"),
        *("--module", "crwalk.training", str(description)),
    ]
    with subprocess.Popen(command) as child:
        # torchrun passes SIGTERM on to its workers, which save and stop.
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            signal.signal(number, lambda *_: child.terminate())
    if child.returncode:
        raise RunError(
            f"{run.name}: torchrun ended with status {child.returncode}. Run again to resume."
        )
