"""From stored per-object rows to a benchmark's metrics, all from 0 to 1. Imports no torch.

Rows first become totals that add up over videos, so that any resampling of videos is one sum.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crwalk.benchmarks import benchmark_class

Row = dict[str, Any]
Totals = NDArray[np.float64]  # [..., quantity, class or joint]


def totals_by_video(benchmark: str, rows: Sequence[Row]) -> dict[str, Totals]:
    totals: dict[str, Any] = {}
    for row in rows:
        values = np.array(benchmark_class(benchmark).totals(row), np.float64)
        totals[row["video"]] = totals.get(row["video"], 0) + values
    return totals


def compute_metrics(benchmark: str, totals: Totals) -> dict[str, Totals]:
    """Each metric is [...]."""
    return benchmark_class(benchmark).metrics(*np.moveaxis(totals, -2, 0))


def summarise(benchmark: str, rows: Sequence[Row]) -> dict[str, float]:
    totals = np.sum(list(totals_by_video(benchmark, rows).values()), axis=0)
    return {name: float(value) for name, value in compute_metrics(benchmark, totals).items()}


def mean_ratio(part: Totals, whole: Totals) -> Totals:
    """Over the classes or joints that occur."""
    occurs = whole > 0
    return (part / np.where(occurs, whole, 1)).sum(axis=-1) / np.maximum(occurs.sum(axis=-1), 1)
