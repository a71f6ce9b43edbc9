"""The tables that compare methods: Tables 1 and 2, and Appendix B."""

from typing import Any

from crwalk.report.ablation import differences
from crwalk.report.labels import CRW, OURS
from crwalk.report.results import Results
from crwalk.report.study import Entry, Variant, describe
from crwalk.report.tables.cells import MethodColumn, Unranked
from crwalk.report.tables.published import (
    citation,
    on_objects,
    only_published,
    published,
    published_cells,
)
from crwalk.report.tables.table import Table, measured, published_apart
from crwalk.settings.evaluation import MAIN_BENCHMARK

DAVIS = {"J&F": "J&F-Mean", "Jm": "J-Mean", "Jr": "J-Recall", "Fm": "F-Mean", "Fr": "F-Recall"}
PARTS = {"mIoU": "mIoU"}
POSE = {"PCK@0.1": "PCK@0.1", "PCK@0.2": "PCK@0.2"}
STRICT = {"Strict PCK@0.1": "strict-PCK@0.1", "Strict PCK@0.2": "strict-PCK@0.2", "Lost": "lost"}
LEGEND = "J is region overlap and F boundary accuracy; m is the mean and r the recall, in percent."
# The published figures that stand in the main run's rows, and their labels where they cannot.
PAPERS_WALK = {
    "main no_context": "The paper's walk, one previous frame",
    "main": "The paper's walk",
    "adapted": "The paper's walk + adaptation",
}


def _is_apart(results: Results, key: str) -> bool:
    """Whether the paper's figure under this key has no row of the paper's method to stand in."""
    is_own_main = results.main.targets or results.label("main") not in (OURS, CRW)
    is_of_focus = key != "main" and results.study.focus != "main"
    return key in PAPERS_WALK and bool(is_own_main or is_of_focus)


def _published(results: Results, table: str, key: str, columns: list[str]) -> dict[str, Any]:
    """A run of the user's may have the name of a published method."""
    is_others = _is_apart(results, key) or (key != "main" and key in results.runs)
    return published_cells(table, "" if is_others else key, columns)


def _papers_walk(results: Results, table: str, columns: list[str]) -> list[dict[str, Any]]:
    keys = [key for key in PAPERS_WALK if key in published()[table] and _is_apart(results, key)]
    return [{"Method": PAPERS_WALK[key]} | published_cells(table, key, columns) for key in keys]


def _davis_rows(results: Results, methods: list[str]) -> list[dict[str, Any]]:
    return [
        {"Method": results.label(method)}
        | measured(results.scores(results.select(method)), DAVIS)
        | results.why_not(method, MAIN_BENCHMARK)
        | _published(results, "davis", method, list(DAVIS))
        for method in methods
    ]


def _other_runs(results: Results, *benchmarks: str) -> list[str]:
    """Those besides the focus that the settings score on any of these benchmarks."""
    scored = {entry.method for entry in results.study.entries if entry.benchmark in benchmarks}
    return [name for name in results.runs if name != results.study.focus and name in scored]


def _others_on(results: Results, *benchmarks: str) -> list[str]:
    """Every baseline, and the predictions that were given for any of these benchmarks."""
    scored = {entry.method for entry in results.study.entries if entry.benchmark in benchmarks}
    predictions = (name for name in results.of_kind("predictions") if name in scored)
    return [*results.of_kind("own", "baseline"), *predictions]


def _controls(results: Results, runs: list[str]) -> list[str]:
    """The untrained rows of these runs' networks, where those are not the focus's."""
    networks = {results.runs[name].network for name in runs}
    of = {name: str(results.study.methods[name].of) for name in results.of_kind("control")}
    return [name for name in of if results.runs[of[name]].network in networks]


def _explain_runs(results: Results, names: list[str]) -> list[str]:
    """One sentence on the runs that have no label to say what they are, or none."""
    explained = [
        f"{name} has {describe(changes)}"
        for name in names
        if results.label(name) == name
        and (changes := differences(results.runs[name], results.main))
    ]
    return [f"Unlike the main run, {'; '.join(explained)}."] if explained else []


def davis(results: Results) -> Table:
    focus, *others = results.proposed
    methods = [*results.of_kind("trivial"), focus, "adapted", *others]
    methods += [*_controls(results, results.proposed), *_others_on(results, MAIN_BENCHMARK)]
    rows = published_apart(_davis_rows(results, methods), results.is_whole())
    rows += _papers_walk(results, "davis", list(DAVIS)) + only_published("davis", list(DAVIS))
    notes = [f"{LEGEND} {results.model}", *results.see_departures, *results.origins]
    notes.append(citation("davis"))
    return Table(
        "Video object segmentation (Table 1)", results.data(), rows, notes, of_methods=True
    )


def supervised(results: Results) -> Table:
    large = [name for name in ("imagenet_50", "moco_50") if name in results.study.methods]
    methods = [
        *results.of_kind("trivial"),
        results.study.focus,
        "main",
        results.main_method,
        *results.of_kind("own", "predictions"),
        *large,
    ]
    rows = published_apart(_davis_rows(results, list(dict.fromkeys(methods))), results.is_whole())
    quoted, notes = only_published("supervised", list(DAVIS)), [f"{LEGEND} {results.model}"]
    if results.data_caveat(MAIN_BENCHMARK) == "subset":
        [entry] = results.select("copy_first")
        objects = [f"{row['video']}_{row['object']}" for row in results.rows(entry)]
        if exact := on_objects(objects):
            for row in quoted:
                row["Published J&F on these videos"] = exact[row["Method"]]
            notes.append(
                "The column for these videos is the mean of each method's published scores on the "
                "same objects, from the DAVIS challenge's site."
            )
    rows += _papers_walk(results, "davis", list(DAVIS)) + quoted
    notes.append(citation("supervised"))
    return Table(
        "Beside supervised methods (Appendix B)", results.data(), rows, notes, of_methods=True
    )


def parts_and_pose(results: Results) -> Table:
    focus, quoted = results.study.focus, [*PARTS, *POSE]
    ours = results.label(focus)
    subcell = Unranked(f"{ours} + context, sub-cell (not the protocol)")
    other_runs = _other_runs(results, "vip", "jhmdb")

    def row(method: str, variant: Variant = "final", label: str = "") -> dict[str, Any]:
        parts, pose = (results.scores(results.select(method, b, variant)) for b in ("vip", "jhmdb"))
        key = method if variant == "final" else f"{method} {variant}"
        return (
            {"Method": label or results.label(method)}
            | (dict.fromkeys(PARTS) if variant == "subcell" else measured(parts, PARTS))
            | measured(pose, POSE | STRICT)
            | results.why_not(method, "vip", "jhmdb")
            | _published(results, "parts_and_pose", key, quoted)
        )

    rows = [
        *map(row, results.of_kind("trivial")),
        row(focus, "no_context", ours),
        row(focus, "final", f"{ours} + context"),
        row(focus, "subcell", subcell),
        *map(row, [*other_runs, *_controls(results, other_runs)]),
        *map(row, _others_on(results, "vip", "jhmdb")),
        *(
            row(name, "no_context", f"{results.label(name)}, one previous frame")
            for name in filter(None, [results.study.stand_in])
        ),
        *_papers_walk(results, "parts_and_pose", quoted),
        *only_published("parts_and_pose", quoted),
    ]
    notes = [
        "mIoU is on VIP and PCK on JHMDB, in percent. PCK leaves lost joints out, as published "
        f"figures do; strict PCK counts them as wrong. The row {ours} sees one previous frame, and "
        f"other measured rows use context unless they say otherwise. {results.model}",
        *_explain_runs(results, other_runs),
        *results.origins,
        citation("parts_and_pose"),
    ]
    rows = published_apart(rows, results.is_whole("vip", "jhmdb"))
    data = results.data("vip", "jhmdb")
    return Table("Parts and pose (Table 2)", data, rows, notes, of_methods=True)


def other(results: Results, benchmark: str) -> Table:
    """A benchmark that the paper does not have, with all its metrics."""
    other_runs = _other_runs(results, benchmark)
    methods = [*results.of_kind("trivial"), results.study.focus, *other_runs]
    methods += [*_controls(results, other_runs), *_others_on(results, benchmark)]
    kind = results.study.kind(benchmark)
    metrics = results.scores(results.select("copy_first", benchmark)) or [kind.headline]
    rows = [
        {"Method": results.label(name)}
        | measured(results.scores(results.select(name, benchmark)), {m: m for m in metrics})
        | results.why_not(name, benchmark)
        for name in methods
    ]
    notes = [f"In percent. {results.model}", *_explain_runs(results, other_runs)]
    return Table(kind.title, results.data(benchmark), rows, notes, of_methods=True)


def videos(results: Results) -> Table:
    names, tuned = results.videos(MAIN_BENCHMARK), results.study.tuned_on
    groups = [(name, slice(i, i + 1)) for i, name in enumerate(names)]
    if 0 < tuned < len(names):
        groups.append((f"First {tuned}, on which settings were chosen", slice(tuned)))
        groups.append((f"Other {len(names) - tuned}", slice(tuned, None)))
    methods = [*results.of_kind("trivial"), results.main_method, "adapted", *results.proposed]
    methods += results.of_kind("own", "predictions")
    columns: dict[MethodColumn, list[Entry]] = {}
    for method in dict.fromkeys(methods):
        if (heading := MethodColumn(results.label(method))) in columns:
            heading = MethodColumn(f"{heading} ({method})")
        columns[heading] = results.select(method)
    rows = []
    for name, part in [*groups, (f"All {len(names)}", slice(None))]:
        row: dict[Any, Any] = {"Video": name}
        for heading, entries in columns.items():
            row |= measured(results.scores(entries, part), {heading: "J&F-Mean"})
        rows.append(row)
    notes = [f"J&F in percent, averaged over objects. {results.model}"]
    return Table("Each video", results.data(), rows, notes, best="row")
