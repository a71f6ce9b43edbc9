"""Name local data by its content, so that a move changes nothing and an edit does."""

import hashlib
import json
from pathlib import Path

from crwalk.media.folders import walk
from crwalk.storage import digest, file_hash, write_text

WHOLE_UP_TO = 4 * 10**9  # bytes; of more than that, each file is only sampled
SAMPLE = 4096


def fingerprint(path: Path, cache: Path | None = None) -> str:
    """Of a file's content, or of the names and contents of a folder's files.

    `cache` is a folder that remembers the answer while no file's size or times change.
    """
    files = (
        [file for _, found in walk(path) for file in found if file.exists()]
        if path.is_dir()
        else [path]
    )
    names = [file.relative_to(path).as_posix() for file in files]
    stats = [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, files)]
    memo = cache and cache / f"{digest(str(path.resolve()), names, stats)}.json"
    if memo and memo.exists():
        return json.loads(memo.read_text())
    read = file_hash if sum(size for size, *_ in stats) <= WHOLE_UP_TO else _sampled_hash
    result = digest(names, [read(file) for file in files])
    if memo:
        write_text(memo, json.dumps(result))
    return result


def _sampled_hash(path: Path) -> str:
    size = path.stat().st_size
    sha = hashlib.sha256(str(size).encode())
    with path.open("rb", buffering=0) as file:
        for start in (0, size // 2, max(0, size - SAMPLE)):
            file.seek(start)
            sha.update(file.read(SAMPLE))
    return sha.hexdigest()
