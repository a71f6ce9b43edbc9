"""The tables that vary our own model: Section 3.2 and Appendices C, D and F."""

from statistics import fmean
from typing import Any

from crwalk.report.ablation import differences
from crwalk.report.results import Results
from crwalk.report.score import NOT_RUN, Missing
from crwalk.report.study import describe, show
from crwalk.report.tables.cells import Unranked
from crwalk.report.tables.published import citation, published, published_cells
from crwalk.report.tables.table import Table, measured, published_apart
from crwalk.settings.evaluation import MAIN_BENCHMARK, KnnConfig, SweepConfig
from crwalk.settings.training import STRIDE

LAST_SHARE = 0.1  # of the training log, over which the walk's accuracy is averaged


def _score(results: Results, method: str | None) -> dict[str, Any]:
    return measured(results.scores(results.select(method or "")), {"J&F": "J&F-Mean"})


def _reference_rows(results: Results, heading: str) -> list[dict[str, Any]]:
    """The encoders that each ablation is shown beside."""
    names = results.of_kind("trivial", "own")
    return [{heading: Unranked(results.label(name))} | _score(results, name) for name in names]


def _walk_accuracy(results: Results, run: str) -> float | Missing | None:
    """None for an objective that is no walk, or that logs no accuracy."""
    logs = [training["log"] for training in results.trainings(run)]
    if not logs:
        return NOT_RUN
    if results.runs[run].objective and "accuracy_1" not in logs[0]:
        return None
    series = (log.get("accuracy", []) for log in logs)
    ends = [values[-max(1, round(LAST_SHARE * len(values))) :] for values in series]
    return 100 * fmean(map(fmean, ends)) if all(end and None not in end for end in ends) else None


def _runs(results: Results, title: str, names: list[str], note: str) -> Table:
    rows = [
        dict.fromkeys(["Run", "Differs from main in", "Seeds", "Walk accuracy"]) | row
        for row in _reference_rows(results, "Run")
    ]
    controls = {results.study.methods[name].of: name for name in results.of_kind("control")}
    for name in names:
        changes, label = differences(results.runs[name], results.main), results.label(name)
        says_changes = label != name and name not in results.proposed
        if name not in results.proposed and not results.runs[name].is_papers_walk:
            label += " (not the paper's)"
        rows.append(
            {
                "Run": label,
                "Name": name,
                "Differs from main in": None if says_changes else describe(changes),
            }
            | {"Seeds": results.seeds(name), "Walk accuracy": _walk_accuracy(results, name)}
            | _score(results, name)
        )
        if control := controls.get(name):
            rows.append({"Run": Unranked(results.label(control))} | _score(results, control))
    accuracy_note = (
        "Walk accuracy is the share of walkers that return, in the last tenth of training."
    )
    notes = [f"{accuracy_note} {note}", results.model]
    return Table(title, results.data(), rows, notes, only_in_csv=["Name"])


def ablations(results: Results) -> Table:
    note = "Shorter walks and less dropout make the return easier."
    return _runs(results, "Every training run", results.ablations.in_order(), note)


def feature_map(results: Results) -> Table:
    names = [
        name for name, run in results.runs.items() if run.nodes == "feature_map" or name == "main"
    ]
    main = results.main
    chance = 100 / (main.patch_size // STRIDE if main.nodes == "cells" else main.grid) ** 2
    note = f"Chance is {chance:.1f}. High accuracy with a low J&F marks a shortcut."
    return _runs(results, "Training on one feature map (Appendix C)", names, note)


def frame_rate(results: Results) -> Table:
    runs = {show(fps): name for fps, name in results.ablations.of("fps").items()}
    rows = _reference_rows(results, "Frame rate") + [
        {"Frame rate": "inf (a still frame)" if fps == "inf" else f"{fps} fps"}
        | _score(results, runs.get(fps))
        | {"Seeds": results.seeds(runs[fps]) if fps in runs else None}
        | published_cells("frame_rate", fps, ["J&F"])
        for fps in sorted({*runs, *published()["frame_rate"]}, key=float)
    ]
    rows, notes = published_apart(rows, results.is_whole()), [results.model, citation("frame_rate")]
    title = "Frame rate in training (Appendix D)"
    return Table(title, results.data(), rows, notes)


def sweep(results: Results) -> Table:
    rows = [{"Method": results.label(s)} | _score(results, s) for s in results.of_kind("trivial")]
    swept = results.study.sweep or SweepConfig()
    for method in [results.study.focus, *filter(swept.covers, results.of_kind("own", "baseline"))]:
        row: dict[str, Any] = {"Method": results.label(method)} | _score(results, method)
        for setting, symbol in zip(KnnConfig.model_fields, "mkr", strict=True):
            for entry in results.sweep(setting):
                heading = f"{symbol}={getattr(entry.setting, setting):g}"
                if entry.method == method:
                    row |= measured(results.scores([entry]), {heading: "J&F-Mean"})
                row.setdefault(heading, NOT_RUN)
        rows.append(row | results.why_not(method, MAIN_BENCHMARK))
    note = (
        "J&F under the protocol, then for the first seed with the context m, the neighbours k or "
        "the radius r changed alone."
    )
    return Table(
        "Propagation settings (Appendix F)",
        results.data(),
        rows,
        [note, results.model],
        of_methods=True,
    )
