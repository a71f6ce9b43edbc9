"""Fingerprint local data by its content, so that moving it changes nothing and editing it does."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import is_stray, walk
from crwalk.runtime.storage import digest, file_hash, write_text

CACHE = Path("scratch/fingerprints")
WHOLE_UP_TO = 4 * 10**9  # bytes; of more than that, each file is only sampled
SAMPLE = 4096
MEMO = 2  # raise it when a cached answer changes its form


def fingerprint(path: Path, cache: Path | None = None) -> str:
    """Of a file's content, or of the names and contents of a folder's files."""
    if cache:
        return json.loads(cached_scan(fingerprint, path, cache).read_text())
    return files_fingerprint(path, files_in(path))


def files_in(path: Path) -> list[Path]:
    """A folder's files in natural order, or the file itself."""
    if not path.is_dir():
        return [path]
    return [file for _, found in walk(path) for file in found if file.exists()]


def files_fingerprint(root: Path, files: Sequence[Path]) -> str:
    """Of the names of these files below `root`, and of their contents."""
    is_small = sum(file.stat().st_size for file in files) <= WHOLE_UP_TO
    names = [file.relative_to(root).as_posix() for file in files]
    return digest(names, [file_hash(file) if is_small else _sampled_hash(file) for file in files])


def cached_scan(question: Callable[..., object], path: Path, cache: Path, *more: Any) -> Path:
    """A JSON file with `question(path, *more)`, made again when a name, size or time changes."""
    lines = sorted(f"{file} {state}" for file, state in _states(str(path.resolve()), set()))
    state = hashlib.sha256(os.fsencode("\0".join(lines)))
    memo = cache / f"{digest(MEMO, question.__name__, state.hexdigest(), *more)}.json"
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
