"""Write every table, and the metrics and the curve that DVC reads."""

import json
from pathlib import Path
from typing import Any

from crwalk.benchmarks import benchmark_class
from crwalk.media.text import to_csv
from crwalk.report.results import Results
from crwalk.report.study import TABLE_FORMATS, Study
from crwalk.report.tables import ablations, benchmarks, claims, settings
from crwalk.report.tables.table import Table
from crwalk.runtime.storage import write_text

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
    return {builder.__name__: builder(results) for builder in BUILDERS} | others


def metrics(results: Results) -> dict[str, dict[str, dict[str, float]]]:
    """{row: {benchmark: {metric: value}}}. Further numbers describe the data and any caveats."""
    found: dict[str, dict[str, dict[str, float]]] = {}
    for method in results.study.methods:
        for benchmark in results.study.protocols:
            for variant in ("final", "no_context", "subcell"):
                if scores := results.scores(results.select(method, benchmark, variant)):
                    synthetic = results.is_synthetic(benchmark)
                    official = benchmark_class(benchmark).official
                    share = len(official.intersection(results.videos(benchmark))) / len(official)
                    facts = {
                        "synthetic": synthetic,
                        "share_of_real_videos": share * (not synthetic),
                    }
                    caveats = results.caveats_of(results.select(method, benchmark, variant))
                    facts |= dict.fromkeys(sorted({caveat.kind for caveat in caveats}), 1)
                    row = found.setdefault(
                        method if variant == "final" else f"{method}+{variant}", {}
                    )
                    row[benchmark] = {
                        name: round(float(v), 9) for name, v in (scores | facts).items()
                    }
    return found


def summary(results: Results) -> dict[str, Any]:
    """The few metrics that DVC shows: each run's J&F, and the main run's other headline scores."""
    shown = [(results.main_method, benchmark) for benchmark in results.study.protocols]
    shown += [(run, "davis") for run in results.runs if run != results.main_method]
    found: dict[str, Any] = {}
    caveats = set()
    for row, benchmark in shown:
        kind = benchmark_class(benchmark)
        if scores := results.scores(results.select(row, benchmark)):
            score = scores[kind.headline]
            found.setdefault(row, {})[benchmark] = {kind.headline: round(score, 9)}
            caveats |= {caveat.words for caveat in score.caveats}
            if results.is_synthetic(benchmark):
                caveats.add("synthetic")
            elif not kind.official <= set(results.videos(benchmark)):
                caveats.add("subset")
    return found | {"(caveats)": ", ".join(sorted(caveats)) or "none"}


def build(study: Study, folder: Path) -> None:
    results = Results(study)
    for name, table in all_tables(results).items():
        for suffix in TABLE_FORMATS:
            write_text(folder / "tables" / f"{name}.{suffix}", getattr(table, suffix)())
    write_text(folder / "metrics.json", json.dumps(metrics(results), indent=1) + "\n")
    write_text(folder / "summary.json", json.dumps(summary(results), indent=1) + "\n")
    curves = results.trainings("main")
    log = curves[0]["log"] if curves else {"step": [], "loss": [], "accuracy": []}
    log["step"] = [int(step) for step in log["step"]]
    write_text(folder / "training.csv", to_csv([list(log), *zip(*log.values(), strict=True)]))
