"""From stored per-object rows to each benchmark's figures, all from 0 to 1. Imports no torch.

Rows first become totals that add up over videos, so that any resampling of videos is one sum.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Row = dict[str, Any]
Totals = NDArray[np.float64]

DAVIS_FIELDS = ("J-Mean", "J-Recall", "J-Decay", "F-Mean", "F-Recall", "F-Decay")
ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5)
HEADLINE = {"davis": "J&F-Mean", "jhmdb": "PCK@0.1", "vip": "mIoU"}


def totals_by_video(benchmark: str, rows: Sequence[Row]) -> dict[str, Totals]:
    totals: dict[str, Any] = {}
    for row in rows:
        if benchmark == "davis":
            values = [[1], *([row[field]] for field in DAVIS_FIELDS)]
        elif benchmark == "jhmdb":
            frames = [row["frames"]] * len(row["found"])
            values = [frames, row["found"], *row["correct"], *row["strict"]]
        else:
            values = [row["intersection"], row["union"]]
        totals[row["video"]] = totals.get(row["video"], 0) + np.array(values, np.float64)
    return totals


def figures(benchmark: str, totals: Totals) -> dict[str, Totals]:
    """`totals` is [..., quantity, class or joint]; each figure is [...]."""
    first, *others = np.moveaxis(totals, -2, 0)
    if benchmark == "davis":
        means = {name: _mean_ratio(v, first) for name, v in zip(DAVIS_FIELDS, others, strict=True)}
        return {"J&F-Mean": (means["J-Mean"] + means["F-Mean"]) / 2, **means}
    if benchmark == "vip":
        return {"mIoU": _mean_ratio(first, others[0])}
    found, correct, strict = others[0], others[1 : 1 + len(ALPHAS)], others[1 + len(ALPHAS) :]
    return {
        **{f"PCK@{a}": _mean_ratio(v, found) for a, v in zip(ALPHAS, correct, strict=True)},
        **{f"strict-PCK@{a}": _mean_ratio(v, first) for a, v in zip(ALPHAS, strict, strict=True)},
        "lost": _mean_ratio(first - found, first),
    }


def summarise(benchmark: str, rows: Sequence[Row]) -> dict[str, float]:
    totals = np.sum(list(totals_by_video(benchmark, rows).values()), axis=0)
    return {name: float(value) for name, value in figures(benchmark, totals).items()}


def _mean_ratio(part: Totals, whole: Totals) -> Totals:
    """Over the classes or joints that occur."""
    occurs = whole > 0
    return (part / np.where(occurs, whole, 1)).sum(axis=-1) / np.maximum(occurs.sum(axis=-1), 1)
