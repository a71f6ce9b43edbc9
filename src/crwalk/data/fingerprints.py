"""Fingerprint local data by its content, so that moving it changes nothing and editing it does."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from crwalk.media.folders import is_stray, walk
from crwalk.runtime.storage import digest, file_hash, write_text

WHOLE_UP_TO = 4 * 10**9  # bytes; of more than that, each file is only sampled
SAMPLE = 4096


def fingerprint(path: Path, cache: Path | None = None) -> str:
    """Of a file's content, or of the names and contents of a folder's files."""
    if cache:
        return json.loads(cached_scan(fingerprint, path, cache).read_text())
    files = (
        [file for _, found in walk(path) for file in found if file.exists()]
        if path.is_dir()
        else [path]
    )
    names = [file.relative_to(path).as_posix() for file in files]
    is_small = sum(file.stat().st_size for file in files) <= WHOLE_UP_TO
    return digest(names, list(map(file_hash if is_small else _sampled_hash, files)))


def cached_scan(question: Callable[[Path], object], path: Path, cache: Path) -> Path:
    """A JSON file with `question(path)`, made again when a file's name, size or times change."""
    state = hashlib.sha256(os.fsencode("\0".join(sorted(_states(str(path.resolve()), set())))))
    memo = cache / f"{digest(question.__name__, state.hexdigest())}.json"
    if not memo.exists():
        write_text(memo, json.dumps(question(path)))
    return memo


def _states(path: str, seen: set[str]) -> Iterator[str]:
    """With plain strings, since `walk` takes ten times as long over Kinetics."""
    files, real = [path], os.path.realpath(path)
    if os.path.isdir(path) and real not in seen:  # noqa: PTH112
        seen.add(real)
        files = []
        with suppress(PermissionError), os.scandir(path) as listing:
            for entry in (entry for entry in listing if not is_stray(entry.name)):
                if entry.is_dir():
                    yield from _states(entry.path, seen)
                else:
                    files.append(entry.path)
    for file in files:
        with suppress(FileNotFoundError):  # a broken link
            found = os.stat(file)  # noqa: PTH116
            yield f"{file} {found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"


def _sampled_hash(path: Path) -> str:
    size = path.stat().st_size
    sha = hashlib.sha256(str(size).encode())
    with path.open("rb", buffering=0) as file:
        for start in (0, size // 2, max(0, size - SAMPLE)):
            file.seek(start)
            sha.update(file.read(SAMPLE))
    return sha.hexdigest()
