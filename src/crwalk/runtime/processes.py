"""Run a job in a process of its own, with its thread limit and its GPUs set before torch loads."""

import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from types import ModuleType
from typing import Any

from crwalk.runtime.console import set_up_logging, without_garbage_collection
from crwalk.runtime.errors import PERMANENT_FAILURE, RunError, exit_job_on_error
from crwalk.runtime.gpus import reserve_gpus, visible_gpus
from crwalk.runtime.privacy import scrub
from crwalk.runtime.storage import write_text
from crwalk.runtime.temporary import is_alive

PROCESSES = "CRWALK_PROCESSES"
FAILED = "The job failed. Its log is"
FAILURE_SUFFIX = ".failed"  # a copy of the log of a job that would only fail again
THREADED = ("OMP", "MKL", "OPENBLAS", "NUMEXPR")
POLL = 0.2  # seconds between two looks at the parent process

_forking = threading.Lock()  # starting one process polls the others, which races with `join`


def launch(
    work: Callable[[], object],
    log: Path,
    is_quiet: bool,
    preload: Sequence[str],
    threads: int = 1,
    gpus: int = 0,
    tmpdir: str = "",
    on_cpu: bool = False,
    is_small: bool = False,
) -> None:
    """Run `work` in a new process, with its threads and its own GPUs.

    With `on_cpu` it takes none, and `gpus` is only its number of processes. A job that
    `is_small` may share its GPU.

    Imports take most of a short job's time. So where it is safe (on Linux, with one thread and no
    GPU), the job is forked from a process that has imported the modules `preload`.
    """
    # Snakemake retries after any failure, and deletes the job's log first.
    if (failure := log.with_suffix(FAILURE_SUFFIX)).exists():
        log.write_bytes(failure.read_bytes())
        raise RunError(f"{FAILED} {log}")
    job, status = (work, log, threads, gpus, is_quiet, os.getpid(), on_cpu, is_small), None
    if preload and can_fork(threads, gpus):
        with suppress(OSError):  # such as a TMPDIR too long for a socket
            status = _forked(job, preload, tmpdir)
    if status is None:
        command = [sys.executable, "-P", "-m", __name__]
        environment = os.environ | thread_limits(threads // max(1, gpus))
        environment |= {"TMPDIR": tmpdir} if tmpdir else {}
        status = subprocess.run(command, input=pickle.dumps(job), env=environment).returncode
    if is_quiet and log.exists():  # which then holds all that the job has printed
        write_text(log, scrub(log.read_text(encoding="utf-8", errors="replace")))
    if status < 0:  # it had no chance to say so
        with log.open("a") as file:
            file.write(f"Ended by a signal: {signal.strsignal(-status)}.\n")
    if status:
        if log.exists() and PERMANENT_FAILURE.encode() in log.read_bytes():
            failure.write_bytes(log.read_bytes())
        raise RunError(f"{FAILED} {log}")


def forget_failures(logs: Path) -> None:
    """Call when a run starts, because the user may have removed the causes."""
    for failure in logs.rglob(f"*{FAILURE_SUFFIX}"):
        failure.unlink()


def can_fork(threads: int, gpus: int) -> bool:
    return sys.platform == "linux" and threads == 1 and not (gpus and visible_gpus())


def _forked(job: tuple[Any, ...], preload: Sequence[str], tmpdir: str) -> int | None:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(list(preload))
    process = context.Process(target=_run_forked, args=(tmpdir, *job))
    with _forking:
        # multiprocessing would run this program's main script again, and so import Snakemake.
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            process.start()
        finally:
            sys.modules["__main__"] = main
    wait([process.sentinel])
    with _forking:
        process.join()
    return process.exitcode


def _run_forked(tmpdir: str, *job: Any) -> None:
    multiprocessing.set_start_method(None, force=True)  # the loader's workers start as ever
    tempfile.tempdir = tmpdir or None
    gc.freeze()  # or the collector would copy every page
    gc.enable()
    run_job(*job)


def thread_limits(threads: int) -> dict[str, str]:
    return {f"{library}_NUM_THREADS": str(max(1, threads)) for library in THREADED}


def run_job(
    work: Callable[[], object],
    log: Path,
    threads: int,
    gpus: int,
    is_quiet: bool = False,
    parent: int | None = None,
    on_cpu: bool = False,
    is_small: bool = False,
) -> None:
    """The part that runs in the job's own process. It stops if the process `parent` is killed."""
    if parent:
        threading.Thread(target=_stop_after, args=(parent,), daemon=True).start()
    if is_quiet:
        with log.open("a") as file:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(file.fileno(), stream.fileno())
    set_up_logging(None if is_quiet else log)
    os.environ.update(thread_limits(threads // max(1, gpus)) | {PROCESSES: str(max(1, gpus))})
    with exit_job_on_error(), reserve_gpus(0 if on_cpu else gpus, is_small) as devices:
        if devices:
            os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(devices)
        work()


def _stop_after(parent: int) -> None:
    while is_alive(parent):
        time.sleep(POLL)
    os.kill(os.getpid(), signal.SIGTERM)  # on which a training saves first


def processes() -> int:
    return int(os.environ.get(PROCESSES, 1))


if __name__ == "__main__":  # `launch` sends the job on standard input
    with without_garbage_collection():
        received = pickle.load(sys.stdin.buffer)
    run_job(*received)
