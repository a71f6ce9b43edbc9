"""The hyper-parameter tables of Appendix E."""

from crwalk.report.results import Results
from crwalk.report.study import show
from crwalk.report.tables.published import published
from crwalk.report.tables.table import Table
from crwalk.settings import BENCHMARKS, Protocol

SOURCE = (
    "The published column is from Jabri, Owens and Efros (2020), Appendix E and Sections 2 and 3."
)


def train_settings(results: Results) -> Table:
    rows = []
    for name, value in results.main:
        others = dict.fromkeys(getattr(run, name) for run in results.runs.values())
        rows.append(
            {
                "Setting": name,
                "Main run": show(value),
                "Other runs": ", ".join(show(other) for other in others if other != value),
                "Published value": published()["train_settings"].get(name),
            }
        )
    notes = [results.model, *results.departures, SOURCE]
    return Table("Training settings (Appendix E)", results.data("davis"), rows, notes)


def test_settings(results: Results) -> Table:
    quoted = published()["test_settings"]
    values: dict[str, list[object]] = {"temperature": [results.temperature] * len(BENCHMARKS)}
    for name in (name for name in Protocol.model_fields if name in quoted):
        each = (getattr(getattr(results.study.evaluate, b), name) for b in BENCHMARKS)
        values[name] = ["native" if value is None else value for value in each]
    rows = [
        {"Setting": name}
        | {benchmark.upper(): show(v) for benchmark, v in zip(BENCHMARKS, each, strict=True)}
        | {"Published value": quoted[name]}
        for name, each in values.items()
    ]
    notes = [SOURCE]
    if adapt := results.study.adapt:
        notes.insert(0, f"Adaptation: {', '.join(f'{name} {show(v)}' for name, v in adapt)}.")
    return Table("Test settings (Appendix E)", results.data(*BENCHMARKS), rows, notes)
