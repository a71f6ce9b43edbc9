"""Time alternatives in turn, so that a busy spell hits them alike."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

DATA = Path(os.environ.get("CRWALK_BENCH_DATA", "../shared/data"))


def medians(
    *calls: Callable[[], object], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, taken in zip(calls, times, strict=True):
            start = clock()
            call()
            taken.append(clock() - start)
    return list(map(median, times))


def line(work: str, baseline: float, ours: float, note: str = "", unit: str = "s") -> str:
    return (
        f"| {work} | {baseline:.3g} {unit} | {ours:.3g} {unit} | {baseline / ours:.2f}x | {note} |"
    )
