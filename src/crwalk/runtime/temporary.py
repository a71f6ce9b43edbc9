"""Temporary names that say which process owns them, so that what a killed one leaves can go."""

import hashlib
import os
import re
import secrets
import shutil
import socket
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

FOLDER_PREFIX = "crwalk-"
OWNER = r"([0-9a-f]{6})-(\d+)-\w+"  # the host, the process id and a random part
ABANDONED_AFTER = 3600  # seconds without a write, for an owner on another host


def partial_name(path: Path) -> Path:
    """A new name beside `path`, under which it can be written."""
    return path.with_name(f".{path.name}.{_owner()}{secrets.token_hex(3)}.partial")


def remove_partial_files(path: Path) -> None:
    """Remove what killed writers of `path` have left."""
    _remove_abandoned(path.parent, rf"\.{re.escape(path.name)}\.{OWNER}\.partial")


def temporary_folder() -> tempfile.TemporaryDirectory[str]:
    remove_abandoned_folders()
    return tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX + _owner())


def remove_abandoned_folders() -> None:
    """Only those of this host: a folder's time does not show whether its files are being read."""
    _remove_abandoned(Path(tempfile.gettempdir()), FOLDER_PREFIX + OWNER, other_hosts=False)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _host() -> str:
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:6]


def _owner() -> str:
    return f"{_host()}-{os.getpid()}-"


def _remove_abandoned(folder: Path, pattern: str, other_hosts: bool = True) -> None:
    # Plain names, since this runs before every write.
    for found in filter(None, map(re.compile(pattern).fullmatch, os.listdir(folder))):  # noqa: PTH208
        path, host, pid = folder / found[0], found[1], int(found[2])
        with suppress(OSError):  # it may be another user's, or be gone already
            if host == _host():
                is_abandoned = not is_alive(pid)
            else:
                is_abandoned = other_hosts and time.time() - path.stat().st_mtime > ABANDONED_AFTER
            if is_abandoned:
                remove(path)
