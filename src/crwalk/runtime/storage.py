"""Atomic writes, folder locks, hashes, and JSON records with a format version."""

import base64
import hashlib
import json
import os
import re
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from crwalk.runtime.errors import InputError
from crwalk.runtime.locks import locked
from crwalk.runtime.temporary import partial_name, remove, remove_partial_files

Location = str | os.PathLike[str]

# Raise a version only together with a reader for the older ones.
FORMATS = {
    "checkpoint": 2,
    "provenance": 1,
    "scores": 2,
    "shard": 1,
    "sources": 1,
    "weights": 2,
    "origin": 1,
    "accepted": 2,
}
PLAIN = {"scores": 1}  # what is written, where the newest version is only that of `pack_scores`


def size_of(path: Path) -> int:
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name for a file or folder, which becomes `path` only on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    remove_partial_files(path)
    temporary = partial_name(path)
    try:
        yield temporary
        if temporary.is_dir():
            remove(path)
        else:
            # Without this, a power cut can leave the final name on an empty file.
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        with suppress(AttributeError):  # PyAV's errors do not let it be set
            error.filename = error.filename or (str(path) if error.errno else None)
        raise
    finally:
        remove(temporary)


def exclusive(folder: Path, tidy: bool = False, wait: float = 0) -> AbstractContextManager[None]:
    """Keep other processes out of `folder`. The options are those of `locked`."""
    folder.mkdir(parents=True, exist_ok=True)
    return locked(folder / ".lock", folder, wait, tidy)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def update_text(path: Path, text: str) -> None:
    """Write only if the text differs, so that a run with nothing to do touches nothing."""
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        write_text(path, text)


def copy(source: Path, target: Path) -> None:
    with atomic(target) as temporary:
        shutil.copyfile(source, temporary)


def digest(*parts: Any) -> str:
    """A short, stable name for JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:10]


def file_hash(path: Path, algorithm: str = "sha256") -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, algorithm).hexdigest()


def matches(path: Path, checksum: str) -> bool:
    """`checksum` is `algorithm:hex`. Some publishers give only the first digits."""
    algorithm, _, expected = checksum.partition(":")
    if algorithm == "git":
        content = path.read_bytes()
        return (
            hashlib.sha1(b"blob %d\0%b" % (len(content), content)).hexdigest().startswith(expected)
        )
    return file_hash(path, algorithm).startswith(expected)


def files_hash(paths: Iterable[Path]) -> str:
    """One SHA-256 for the contents of several files, in order, wherever they lie."""
    return hashlib.sha256("".join(map(file_hash, paths)).encode()).hexdigest()


def versioned(kind: str, content: dict[str, Any]) -> dict[str, Any]:
    return {"format": kind, "version": PLAIN.get(kind, FORMATS[kind]), **content}


def check_version(kind: str, record: Any, path: Path) -> dict[str, Any]:
    if not isinstance(record, dict) or record.get("format") != kind:
        raise InputError(f"{path} is not a crwalk {kind} file.")
    if record["version"] > FORMATS[kind]:
        raise InputError(
            f"{path} has {kind} format {record['version']}, and this crwalk reads up to "
            f"{FORMATS[kind]}. Upgrade crwalk to open it."
        )
    return record


def write_record(path: Path, kind: str, content: dict[str, Any]) -> None:
    text = json.dumps(versioned(kind, content), indent=1, allow_nan=False)
    # A list of numbers on one line keeps scores small and their diffs readable.
    text = re.sub(r"\[\n([\d\s.,e+-]+)\]", lambda found: f"[{' '.join(found[1].split())}]", text)
    write_text(path, text + "\n")


def pack_scores(path: Path) -> None:
    """Compress a file's per-object scores in place. Its provenance stays readable."""
    record = read_record(path, "scores")
    text = json.dumps(record.pop("results"), separators=(",", ":"))
    packed = base64.b64encode(zlib.compress(text.encode(), 9)).decode()
    write_record(path, "scores", record | {"version": 2, "packed_results": packed})


def read_record(path: Path, kind: str) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        if isinstance(record, dict) and (packed := record.pop("packed_results", None)):
            record["results"] = json.loads(zlib.decompress(base64.b64decode(packed)))
    except (ValueError, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}). Restore or delete it.") from None
    return check_version(kind, record, path)


def try_record(path: Path, kind: str) -> dict[str, Any] | None:
    """None for a file that is absent or unreadable. The job that needs it gives the reason."""
    try:
        return read_record(path, kind)
    except (FileNotFoundError, InputError):
        return None
