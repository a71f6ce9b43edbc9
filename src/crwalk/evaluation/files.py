"""Which files of a benchmark's folder its scores depend on, and their fingerprint."""

import json
from pathlib import Path

from crwalk.data.local import archives_in
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.evaluation.scoring import open_benchmark
from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import CACHE, cached_scan, files_fingerprint, files_in, fingerprint
from crwalk.runtime.folders import SYNTHETIC_MARK, walk
from crwalk.runtime.storage import digest


def benchmark_files(path: Path, kind: type[Benchmark]) -> list[Path]:
    """`path` is the benchmark's top folder, a file, or a folder of archives."""
    if path.is_file():
        return [path]
    if not kind.roots(path):
        return list(archives_in(path))
    try:
        data = open_benchmark(kind, path)
        files = [file for video in data.videos for file in data.files(video)]
    except InputError:  # an evaluation reports it, or scores only videos that are whole
        return [file for _, found in walk(path) for file in found]
    return [*data.lists(), path / SYNTHETIC_MARK, *dict.fromkeys(files)]


def benchmark_fingerprint(path: Path, kind: type[Benchmark]) -> str:
    def _scan_benchmark(path: Path, *_: object) -> str:
        read = set(benchmark_files(path, kind))
        return files_fingerprint(path, [file for file in files_in(path) if file in read])

    layout = [repr(kind.layout)] if kind.layout else []
    return json.loads(cached_scan(_scan_benchmark, path, CACHE, kind.name, *layout).read_text())


def subclass_fingerprint(path: Path, kind: type[Benchmark]) -> str:
    """The user's subclass may read any file in its folder, and list its videos from elsewhere."""
    return digest(fingerprint(path, CACHE), kind(path).videos)
