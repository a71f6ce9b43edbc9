"""Fingerprint local data by its content, so that moving it changes nothing and editing it does."""

import hashlib
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import is_stray, walk
from crwalk.runtime.storage import digest, file_hash, write_text

CACHE = Path("scratch/fingerprints")
WHOLE_UP_TO = 4 * 10**9  # bytes; of more than that, each file is only sampled
SAMPLE = 4096
LATE_FILES = 8  # how many unread files may have come since an earlier release saw a folder


def fingerprint(path: Path, cache: Path | None = None) -> str:
    """Of a file's content, or of the names and contents of a folder's files."""
    if cache:
        return json.loads(cached_scan(fingerprint, path, cache).read_text())
    return fingerprints(path, lambda file: True)[0]


def fingerprints(path: Path, is_read: Callable[[Path], bool]) -> list[str]:
    """First the fingerprint of the files that are read, and then those that it may have had.

    Earlier releases counted every file, of which the newest may not have been there yet.
    """
    files = [f for _, found in walk(path) for f in found if f.exists()] if path.is_dir() else [path]
    sizes = {file: file.stat().st_size for file in files}
    unread = sorted((f for f in files if not is_read(f)), key=lambda f: -f.stat().st_ctime_ns)
    whole, sampled = cache(file_hash), cache(_sampled_hash)

    def without(left_out: Collection[Path]) -> str:
        kept = [file for file in files if file not in left_out]
        is_small = sum(sizes[file] for file in kept) <= WHOLE_UP_TO
        names = [file.relative_to(path).as_posix() for file in kept]
        return digest(names, [whole(file) if is_small else sampled(file) for file in kept])

    earlier = (without(set(unread[:n])) for n in range(min(len(unread), LATE_FILES + 1)))
    return [without(set(unread)), *earlier]


def cached_scan(question: Callable[..., object], path: Path, cache: Path, *more: Any) -> Path:
    """A JSON file with `question(path, *more)`, made again when a name, size or time changes."""
    lines = sorted(f"{file} {state}" for file, state in _states(str(path.resolve()), set()))
    state = hashlib.sha256(os.fsencode("\0".join(lines)))
    memo = cache / f"{digest(question.__name__, state.hexdigest(), *more)}.json"
    if not memo.exists():
        write_text(memo, json.dumps(question(path, *more)))
    return memo


def cached_file_hash(path: Path) -> str:
    return json.loads(cached_scan(file_hash, path, CACHE).read_text())


def file_states(paths: Iterable[Path]) -> str:
    """A hash of the sizes and times of these files, and of those in these folders."""
    return digest([sorted(state for _, state in _states(str(path), set())) for path in paths])


@contextmanager
def unchanged(
    what: Path | str, files: Sequence[Path], found: Callable[[], str], expected: str
) -> Iterator[None]:
    """Check that a job reads what its key names, and that nobody edits `files` meanwhile."""
    before = file_states(files)
    changed = InputError(f"{what} changed while Snakemake was running. Start it again.")
    if found() != expected:
        raise changed
    yield
    if file_states(files) != before:
        raise changed


def _states(path: str, seen: set[str]) -> Iterator[tuple[str, str]]:
    """With plain strings, since `walk` takes ten times as long over Kinetics."""
    files = [path]
    if os.path.isdir(path) and (real := os.path.realpath(path)) not in seen:  # noqa: PTH112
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
            yield file, f"{found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"


def _sampled_hash(path: Path) -> str:
    size = path.stat().st_size
    sha = hashlib.sha256(str(size).encode())
    with path.open("rb", buffering=0) as file:
        for start in (0, size // 2, max(0, size - SAMPLE)):
            file.seek(start)
            sha.update(file.read(SAMPLE))
    return sha.hexdigest()
