"""Write every table, and the metrics and the curve that DVC reads."""

import json
from itertools import product
from pathlib import Path
from typing import Any

from crwalk.report.listed import remove_unlisted
from crwalk.report.long_form import COLUMNS, ROW_VARIANTS, row_name, run_rows, score_rows
from crwalk.report.results import Results
from crwalk.report.study import TABLE_FORMATS, Study, Variant
from crwalk.report.tables import ablations, benchmarks, claims, settings
from crwalk.report.tables.formats import bare_tabular, latex, markdown, paper_caption
from crwalk.report.tables.table import Table
from crwalk.runtime.storage import write_text
from crwalk.runtime.text import to_csv

BUILDERS = (
    benchmarks.davis,
    benchmarks.parts_and_pose,
    benchmarks.supervised,
    benchmarks.videos,
    ablations.ablations,
    ablations.frame_rate,
    ablations.feature_map,
    ablations.sweep,
    settings.train_settings,
    settings.test_settings,
    claims.claims,
)


def all_tables(results: Results) -> dict[str, Table]:
    others = {name: benchmarks.other(results, name) for name in results.study.others}
    listed = (builder for builder in BUILDERS if builder.__name__ in results.study.tables)
    return {builder.__name__: builder(results) for builder in listed} | others


def metrics(results: Results) -> dict[str, dict[str, dict[str, float]]]:
    """{row: {benchmark: {metric: value}}}. Further numbers describe the data and any caveats."""
    found: dict[str, dict[str, dict[str, float]]] = {}
    variants: tuple[Variant, ...] = ("final", *ROW_VARIANTS)
    for method, benchmark, variant in product(
        results.study.methods, results.study.protocols, variants
    ):
        if entries := results.select(method, benchmark, variant):
            kinds = sorted({caveat.kind for caveat in results.caveats_of(entries)})
            numbers = results.scores(entries) | _facts(results, benchmark) | dict.fromkeys(kinds, 1)
            row = found.setdefault(row_name(method, variant), {})
            row[benchmark] = {name: round(float(value), 9) for name, value in numbers.items()}
    return found


def _facts(results: Results, benchmark: str) -> dict[str, float]:
    synthetic, official = results.is_synthetic(benchmark), results.study.kind(benchmark).official
    if not official:
        return {"synthetic": synthetic, "subset": benchmark in results.study.limited}
    real = set() if synthetic else official.intersection(results.videos(benchmark))
    return {"synthetic": synthetic, "share_of_real_videos": len(real) / len(official)}


def summary(results: Results) -> dict[str, Any]:
    """The few metrics that DVC shows: each run's headline score on each of its benchmarks."""
    found: dict[str, Any] = {}
    caveats = set()
    for row, benchmark in product([results.main_method, *results.runs], results.study.protocols):
        if scores := results.scores(results.select(row, benchmark)):
            headline = results.study.kind(benchmark).headline
            found.setdefault(row, {})[benchmark] = {headline: round(scores[headline], 9)}
            caveats |= {caveat.words for caveat in scores[headline].caveats}
            caveats.add(results.data_caveat(benchmark))
    return found | {"(caveats)": ", ".join(sorted(caveats - {""})) or "none"}


def build(study: Study, folder: Path) -> None:
    results = Results(study)
    for name, table in all_tables(results).items():
        texts = {"csv": table.csv(), "md": markdown(table), "tex": latex(table, name)}
        for suffix in TABLE_FORMATS:
            write_text(folder / "tables" / f"{name}.{suffix}", texts[suffix])
        write_text(folder / "paper" / f"{name}.tex", bare_tabular(table))
        write_text(folder / "paper" / f"{name}.caption.tex", paper_caption(table, name))
    remove_unlisted(folder / "tables", study.tables, TABLE_FORMATS)
    remove_unlisted(folder / "paper", study.tables, ("tex", "caption.tex"))
    write_text(folder / "metrics.json", json.dumps(metrics(results), indent=1) + "\n")
    write_text(folder / "summary.json", json.dumps(summary(results), indent=1) + "\n")
    scores = (row.values() for row in score_rows(results))
    write_text(folder / "scores.csv", to_csv([COLUMNS, *scores]))
    runs = list(run_rows(results))
    write_text(folder / "runs.csv", to_csv([runs[0].keys(), *(row.values() for row in runs)]))
    write_text(folder / "training.csv", _training_curve(results))


def _training_curve(results: Results) -> str:
    """dvc.yaml plots the loss and the accuracy, so both are columns even if they are empty."""
    log: dict[str, list[Any]] = next(
        (training["log"] for training in results.trainings(results.study.focus)), {"step": []}
    )
    columns: dict[str, list[Any]] = {"step": [int(step) for step in log.pop("step")]}
    columns |= {name: [None] * len(columns["step"]) for name in ("loss", "accuracy")} | log
    return to_csv([list(columns), *zip(*columns.values(), strict=True)])
