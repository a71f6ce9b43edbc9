"""The hyper-parameter tables of Appendix E."""

from crwalk.report.results import Results
from crwalk.report.study import show
from crwalk.report.tables.cells import MethodColumn
from crwalk.report.tables.published import published
from crwalk.report.tables.table import Table
from crwalk.settings.evaluation import BENCHMARKS
from crwalk.settings.training import Train

# These have a row only if a run uses them.
NOT_THE_PAPERS = (
    "init", "data", "add_surround", "objective", "backbone", "augmentation", "accumulate",
    "clip_gradient",
)  # fmt: skip
SOURCE = (
    "The published column is from Jabri, Owens and Efros (2020), Appendix E and Sections 2 and 3."
)


def train_settings(results: Results) -> Table:
    rows, runs = [], [results.runs[name] for name in results.ablations.in_order()]
    focus = results.study.focus
    heading = "Main run" if focus == "main" else MethodColumn(results.label(focus))
    for name, value in results.focus:
        others = dict.fromkeys(getattr(run, name) for run in runs)
        if name in NOT_THE_PAPERS and list(others) == [getattr(Train(), name)]:
            continue
        rows.append(
            {
                "Setting": name,
                heading: show(value),
                "Other runs": ", ".join(show(other) for other in others if other != value),
                "Published value": published()["train_settings"].get(name),
            }
        )
    notes = [results.model, *results.departures, SOURCE]
    return Table("Training settings (Appendix E)", results.data(), rows, notes)


def test_settings(results: Results) -> Table:
    quoted = published()["test_settings"]
    columns = {}
    for benchmark in BENCHMARKS:
        protocol = results.study.protocols[benchmark]
        size = protocol.size or "native"
        columns[benchmark.upper()] = dict(protocol.knn) | {
            "temperature": protocol.temperature or results.temperature,
            "size": "x".join(map(str, dict.fromkeys(size))) if isinstance(size, tuple) else size,
        }
    rows = [
        {"Setting": name}
        | {benchmark: show(values[name]) for benchmark, values in columns.items()}
        | {"Published value": quoted[name]}
        for name in ("temperature", "context", "topk", "radius", "size")
    ]
    notes = [SOURCE]
    if adapt := results.study.adapt:
        notes.insert(0, f"Adaptation: {', '.join(f'{name} {show(v)}' for name, v in adapt)}.")
    return Table("Test settings (Appendix E)", results.data(*BENCHMARKS), rows, notes)
