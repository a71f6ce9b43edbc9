"""Score predictions against a benchmark. Imports no torch."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from crwalk.benchmarks import benchmark_class
from crwalk.benchmarks.base import Annotation, Benchmark
from crwalk.benchmarks.metrics import Row
from crwalk.media.folders import entries
from crwalk.runtime.console import progress
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import Location


def score(benchmark: str, data: Location, predictions: Location) -> dict[str, Any]:
    """Score a folder of predictions, laid out as `evaluate` writes them.

    Returns:
        "global": the benchmark's metrics, from 0 to 1. "objects": the same for each DAVIS object,
        JHMDB clip or VIP video. "data": what was scored, such as "DAVIS, 10 of 30 videos".
    """
    opened = open_benchmark(benchmark, Path(data))
    folder = _find_predictions(opened, Path(predictions))
    opened.require(opened.videos, lambda v: opened.prediction_path(folder, v), "predictions")
    rows: list[Row] = []
    with progress(f"Scoring {opened.title}", len(opened.videos)) as advance:
        for video in opened.videos:
            frames = opened.predictions(opened.prediction_path(folder, video), video)
            rows += score_video(opened, video, ([frame] for frame in frames))[0]
            advance()
    return summary(opened, rows)


def open_benchmark(name: str, folder: Path, limit: int | None = None) -> Benchmark:
    kinds = [benchmark_class(name), *map(benchmark_class, benchmark_class(name).variants)]
    return next((kind for kind in kinds if kind.roots(folder)), kinds[0])(folder, limit)


def _find_predictions(data: Benchmark, folder: Path) -> Path:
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
    return data.summary(rows) | {"data": data.describe(data.videos, data.synthetic)}


def score_video(
    data: Benchmark, video: str, predictions: Iterator[list[Annotation]]
) -> list[list[Row]]:
    """The rows of each of several predictions that run side by side."""
    first, measures = None, []
    for t, (true, each) in enumerate(zip(data.truth(video), predictions, strict=False)):
        first = true if first is None else first
        if true.shape != first.shape:
            raise InputError(f"{data.truth_path(video)}: frame {t} differs in size from frame 0.")
        measures.append([data.measure(first, true, predicted) for predicted in each])
    return [data.rows(video, series) for series in np.array(measures).swapaxes(0, 1)]
