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
MOST_SHARES, SHARE_MIB = 4, 6000  # of a GPU, for small jobs


def ask_driver(field: str) -> list[str]:
    """One answer for each GPU, and none without a working driver."""
    if not shutil.which("nvidia-smi"):
        return []
    query = ["nvidia-smi", f"--query-gpu={field}", "--format=csv,noheader,nounits"]
    answer = subprocess.run(query, capture_output=True, text=True)
    return answer.stdout.split() if answer.returncode == 0 else []


def visible_gpus() -> list[str]:
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [device for device in listed.split(",") if device not in ("", "-1")]
    return ask_driver("uuid")


def shares(device: str) -> int:
    """How many small jobs a GPU takes. The driver does not say how large a MIG instance is."""
    sizes = [int(size) if size.isdigit() else 0 for size in ask_driver("memory.total")]
    if device.startswith("MIG") or set(ask_driver("compute_mode")) != {"Default"}:
        return 1
    return max(1, min(MOST_SHARES, min(sizes) // SHARE_MIB))


@contextmanager
def reserve_gpus(count: int, is_small: bool = False) -> Iterator[list[str]]:
    """Wait for `count` GPUs that no other job of this workspace holds. None if there are none.

    A small job holds only a share of its GPU.
    """
    visible = visible_gpus() if count else []
    if not visible:
        yield []
        return
    if count > len(visible):
        raise InputError(f"The job asks for {count} GPUs, and {len(visible)} are visible.")
    if is_small and count == 1:  # idle GPUs come first
        offers = [(device, [n]) for n in range(shares(visible[0])) for device in visible]
    else:
        offers = [(device, list(range(MOST_SHARES))) for device in visible]
    # Slurm may number every job's devices from 0, so locks count within one allocation.
    folder = LOCKS / f"{socket.gethostname()}-{os.environ.get('SLURM_JOB_ID', 'local')}"
    folder.mkdir(parents=True, exist_ok=True)
    while True:
        with FileLock(folder / "choosing"), ExitStack() as taken:
            mine: list[str] = []
            for device, numbers in offers:
                if len(mine) < count and (locks := _try_locks(folder, device, numbers)):
                    taken.enter_context(locks)
                    mine.append(device)
            held = taken.pop_all() if len(mine) == count else None
        if held:
            with held:
                yield mine
            return
        time.sleep(1)


def _try_locks(folder: Path, device: str, numbers: list[int]) -> ExitStack | None:
    """All of these shares, or none."""
    with suppress(Timeout), ExitStack() as locks:
        for number in numbers:
            name = f"{device.replace('/', '-')}.{number}"
            locks.enter_context(FileLock(folder / name, timeout=0))
        return locks.pop_all()
    return None
