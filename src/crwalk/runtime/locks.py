"""Locks between processes, which end with their holder even if it is killed."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError

EXPIRY = 75.0  # seconds, of a lease; NFS may cache a file's time for 60
ORPHAN_WAIT = 120.0  # for the job of a killed run, which may be saving a checkpoint
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(file: Path, what: Path, wait: float = 0, tidy: bool = False) -> Iterator[None]:
    """Hold the lock `file`, which guards `what`. A live holder is given `wait` seconds to end.

    With `tidy`, the lock's file is removed at the end.
    """
    holder = file.with_name(f"{file.name}-holder")
    try:
        lock = _acquired(FileLock(file, fallback_to_soft=False), what, holder, wait)
    except OSError as error:
        if error.errno not in NO_FLOCK:
            raise
        # As on some cluster file systems. Only waiting tells a killed holder from a live one.
        lease = SoftFileLease(file.with_name(f"{file.name}-lease"), lease_duration=EXPIRY)
        lock = _acquired(lease, what, holder, wait + 1.2 * EXPIRY)
    try:
        holder.write_text(f"process {os.getpid()} on {socket.gethostname()}")
        yield
    finally:
        holder.unlink(missing_ok=True)
        if tidy:
            with suppress(OSError):  # Windows keeps an open file, and removes it on release
                file.unlink()
        lock.release()


def _acquired(lock: BaseFileLock, what: Path, holder: Path, wait: float) -> BaseFileLock:
    with suppress(Timeout):
        lock.acquire(blocking=False)
        return lock
    in_use = f"{what} is in use by another run."
    with suppress(OSError):
        in_use = f"{what} is in use by another run ({holder.read_text()})."
    if wait:
        log.warning("%s Waiting for it.", in_use)
        with suppress(Timeout):
            lock.acquire(timeout=wait, poll_interval=0.2)
            return lock
    raise InputError(f"{in_use} Wait for it, or stop it.")
