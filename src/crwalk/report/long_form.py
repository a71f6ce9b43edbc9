"""Every score and every run's settings, as `scores.csv` and `runs.csv` hold them."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from crwalk.report.results import Results
from crwalk.report.study import Entry, Variant
from crwalk.settings.training import Train

ROW_VARIANTS: tuple[Variant, ...] = ("no_context", "subcell")  # rows of their own in metrics.json
COLUMNS = (
    "method", "seed", "benchmark", "video", "metric", "value", "object", "variant", "step",
    "context", "topk", "radius", "label", "caveats",
)  # fmt: skip


def row_name(method: str, variant: Variant) -> str:
    return f"{method}+{variant}" if variant in ROW_VARIANTS else method


def score_rows(results: Results) -> Iterator[dict[str, Any]]:
    """One for each metric of each video, or of each object where a benchmark scores objects."""
    scored = {entry.benchmark for entry in results.entries}
    of_data = {benchmark: results.data_caveat(benchmark) for benchmark in scored}
    for entry in results.entries:
        about, kind = _about(results, entry, of_data), results.study.kind(entry.benchmark)
        for row in results.rows(entry):
            where = {"video": row["video"], "object": row.get("object")}
            for metric, value in kind.summarise([row]).items():
                cells = about | where | {"metric": metric, "value": value}
                yield {column: cells[column] for column in COLUMNS}


def scores_frame(results: Results) -> pd.DataFrame:
    frame = pd.DataFrame(score_rows(results), columns=COLUMNS)
    return frame.astype(dict.fromkeys(("seed", "object", "step"), float))  # as read_csv has them


def run_rows(results: Results) -> Iterator[dict[str, Any]]:
    """A range or a target is written as JSON."""
    for name, train in results.runs.items():
        settings = train.model_dump(mode="json", by_alias=True)
        row = {"method": name, "label": results.label(name), "seeds": results.seeds(name) or 0}
        for key in Train.model_fields:
            value = settings.get(key, getattr(train, key))
            row[key] = json.dumps(value) if isinstance(value, list | dict) else value
        yield row


def _about(results: Results, entry: Entry, of_data: dict[str, str]) -> dict[str, Any]:
    run = results.runs.get(entry.method)
    caveats = sorted({caveat.words for caveat in results.caveats.of_entry(entry)})
    return dict(entry.setting) | {
        "method": row_name(entry.method, entry.variant),
        "seed": entry.seed,
        "benchmark": entry.benchmark,
        "variant": entry.variant,
        "step": entry.step or (run.steps if run else None),
        "label": results.label(entry.method),
        "caveats": "; ".join(filter(None, [of_data[entry.benchmark], *caveats])),
    }
