"""Locks between processes, which end with their holder even if it is killed.

Some cluster file systems have no `flock`. There the lock is a marker file, which its holder touches
every few seconds, and which expires once that has stopped.
"""

import errno
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError

POLL, HEARTBEAT, EXPIRY = 0.2, 3.0, 75.0  # seconds; NFS may cache a file's time for 60
ORPHAN_WAIT = 120.0  # for the job of a killed run, which may be saving a checkpoint
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(file: Path, what: Path, wait: float = 0, tidy: bool = False) -> Iterator[None]:
    """Hold the lock `file`, which guards `what`. A live holder is given `wait` seconds to end.

    With `tidy`, the lock's file is removed at the end.
    """
    is_marker = not _has_flock(file.parent)
    lock = SoftFileLock(file) if is_marker else FileLock(file)
    _acquire(lock, what, wait, is_marker)
    released = threading.Event()
    try:
        _holder_file(file).write_text(f"process {os.getpid()} on {socket.gethostname()}")
        if is_marker:
            threading.Thread(target=_keep_fresh, args=(file, released), daemon=True).start()
        yield
    finally:
        released.set()
        _holder_file(file).unlink(missing_ok=True)
        if tidy and not is_marker:
            with suppress(OSError):  # Windows keeps an open file, and removes it on release
                file.unlink()
        lock.release()


def _acquire(lock: BaseFileLock, what: Path, wait: float, is_marker: bool) -> None:
    file, start = Path(lock.lock_file), time.monotonic()
    touched, seen_at, is_said = _modified(file), start, False
    while True:
        with suppress(Timeout):
            lock.acquire(blocking=False)
            return
        # Hosts' clocks differ, so a marker is judged by whether its time changes.
        now, is_held = time.monotonic(), not is_marker
        if is_marker and _modified(file) != touched:
            touched, seen_at, is_held = _modified(file), now, True
        elif is_marker and now - seen_at > EXPIRY:
            log.warning("The lock %s has expired, and is taken over.", file)
            file.unlink(missing_ok=True)
            continue
        in_use = f"{what} is in use by {_holder(file)}."
        remedy = f" If that has ended, delete {file}." if is_marker else ""
        if is_held and now - start >= wait:
            raise InputError(f"{in_use} Wait for it, or stop it.{remedy}")
        if not is_said:
            log.warning("%s Waiting for it.%s", in_use, remedy)
            is_said = True
        time.sleep(POLL)


def _has_flock(folder: Path) -> bool:
    if sys.platform == "win32":  # whose own locks work everywhere
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in NO_FLOCK
    return True


def _keep_fresh(marker: Path, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT):
        with suppress(OSError):
            os.utime(marker)


def _modified(file: Path) -> int | None:
    with suppress(FileNotFoundError):
        return file.stat().st_mtime_ns
    return None


def _holder_file(file: Path) -> Path:
    return file.with_name(f"{file.name}-holder")


def _holder(file: Path) -> str:
    with suppress(OSError):
        return f"another run ({_holder_file(file).read_text()})"
    return "another run"
