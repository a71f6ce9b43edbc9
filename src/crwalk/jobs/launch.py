"""Start a job with its threads and its own GPUs, before torch is loaded."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from crwalk.runtime.console import start_program
from crwalk.runtime.errors import RunError, reported_job
from crwalk.runtime.gpus import reserve_gpus, visible_gpus

PROCESSES = "CRWALK_PROCESSES"
FAILED = "The job failed. Its log is"
THREADED = ("OMP", "MKL", "OPENBLAS", "NUMEXPR")

_forking = threading.Lock()  # starting one process polls the others, which races with `join`


def launch(
    work: Callable[[], object],
    log: Path,
    is_quiet: bool,
    is_one_of_many: bool,
    threads: int = 1,
    gpus: int = 0,
    tmpdir: str = "",
) -> None:
    """Importing torch is most of a short job, so those are forked from a process that has.

    That is safe only on Linux, with one thread and no GPU.
    """
    job = work, log, threads, gpus, is_quiet
    status, uses_torch = None, gpus > 0
    if (
        is_one_of_many
        and uses_torch
        and (sys.platform, threads, visible_gpus()) == ("linux", 1, [])
    ):
        with suppress(OSError):  # such as a TMPDIR too long for a socket
            status = _forked(job)
    if status is None:
        command = [sys.executable, "-P", "-m", "crwalk.jobs"]
        environment = os.environ | thread_limits(threads // max(1, gpus))
        environment |= {"TMPDIR": tmpdir} if tmpdir else {}
        status = subprocess.run(command, input=pickle.dumps(job), env=environment).returncode
    if status < 0:  # it had no chance to say so
        with log.open("a") as file:
            file.write(f"Ended by a signal: {signal.strsignal(-status)}.\n")
    if status:
        raise RunError(f"{FAILED} {log}")


def _forked(job: tuple[Any, ...]) -> int | None:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["crwalk.jobs.warm"])
    process = context.Process(target=_run_forked, args=job)
    with _forking:
        process.start()
    wait([process.sentinel])
    with _forking:
        process.join()
    return process.exitcode


def _run_forked(*job: Any) -> None:
    multiprocessing.set_start_method(None, force=True)  # the loader's workers start as ever
    run_job(*job)


def thread_limits(threads: int) -> dict[str, str]:
    return {f"{library}_NUM_THREADS": str(max(1, threads)) for library in THREADED}


def run_job(
    work: Callable[[], object], log: Path, threads: int, gpus: int, is_quiet: bool = False
) -> None:
    """In the job's own process."""
    if is_quiet:
        with log.open("a") as file:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(file.fileno(), stream.fileno())
    start_program(None if is_quiet else log)
    os.environ.update(thread_limits(threads // max(1, gpus)) | {PROCESSES: str(max(1, gpus))})
    with reported_job(), reserve_gpus(gpus) as devices:
        if devices:
            os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(devices)
        work()


def processes() -> int:
    return int(os.environ.get(PROCESSES, 1))
