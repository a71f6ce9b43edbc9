"""Which GPUs this machine has, and which of them are free. Imports no torch."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from crwalk.runtime.errors import InputError

LOCKS = Path("scratch/gpus")


def ask_driver(field: str) -> list[str]:
    """One answer for each GPU, and none without a working driver."""
    if not shutil.which("nvidia-smi"):
        return []
    query = ["nvidia-smi", f"--query-gpu={field}", "--format=csv,noheader"]
    answer = subprocess.run(query, capture_output=True, text=True)
    return answer.stdout.split() if answer.returncode == 0 else []


def visible_gpus() -> list[str]:
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [device for device in listed.split(",") if device not in ("", "-1")]
    return ask_driver("uuid")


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
