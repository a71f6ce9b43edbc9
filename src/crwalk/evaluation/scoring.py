"""Score predictions against a benchmark. Imports no torch."""

from pathlib import Path
from typing import Any

from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.evaluation.benchmarks.metrics import Row
from crwalk.runtime.console import progress
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import entries
from crwalk.runtime.storage import Location


def score(benchmark: str, data: Location, predictions: Location) -> dict[str, Any]:
    """Score a folder of predictions, laid out as `evaluate` writes them.

    Returns:
        "global": the benchmark's metrics, from 0 to 1. "objects": the same for each DAVIS object,
        JHMDB clip or VIP video. "data": what was scored, such as "DAVIS, 10 of 30 videos".
    """
    opened = open_benchmark(benchmark_class(benchmark), Path(data))
    return summary(opened, score_videos(opened, find_predictions(opened, Path(predictions))))


def score_videos(data: Benchmark, folder: Path) -> list[Row]:
    data.require(data.videos, lambda video: data.prediction_path(folder, video), "predictions")
    rows: list[Row] = []
    with progress(f"Scoring {data.title}", len(data.videos)) as advance:
        for video in data.videos:
            frames = data.predictions(data.prediction_path(folder, video), video)
            rows += data.score(video, ([frame] for frame in frames))[0]
            advance()
    return rows


def open_benchmark(kind: type[Benchmark], folder: Path, limit: int | None = None) -> Benchmark:
    """If the folder holds only a variant of this benchmark, that is opened."""
    kinds = [kind, *map(benchmark_class, kind.variants)]
    return next((each for each in kinds if each.roots(folder)), kind)(folder, limit)


def find_predictions(data: Benchmark, folder: Path) -> Path:
    """Unpacking an archive of predictions tends to add a level."""
    if not folder.is_dir():
        raise InputError(f"The folder {folder} is missing.")
    holding = [
        candidate
        for candidate in (folder, *entries(folder))
        if any(data.prediction_path(candidate, video).exists() for video in data.videos)
    ]
    return holding[0] if len(holding) == 1 else folder


def summary(data: Benchmark, rows: list[Row]) -> dict[str, Any]:
    return data.summary(rows) | {"data": describe_scored(data, rows)}


def describe_scored(data: Benchmark, rows: list[Row]) -> str:
    """A video with first masks only has no rows."""
    scored = list(dict.fromkeys(row["video"] for row in rows))
    return data.describe(scored or data.videos, data.synthetic)
