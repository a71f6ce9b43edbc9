"""The whole report as one HTML file that needs no other."""

import base64
from collections import Counter, defaultdict
from dataclasses import replace
from importlib.resources import files
from itertools import chain
from pathlib import Path

from jinja2 import Environment

from crwalk.report.caveats import SIGNS, explain
from crwalk.report.results import Results
from crwalk.report.score import NOT_RUN, Score
from crwalk.report.study import Plot, Study
from crwalk.report.tables import all_tables
from crwalk.report.tables.formats import as_html
from crwalk.report.tables.table import Table
from crwalk.runtime.storage import write_text
from crwalk.settings.evaluation import BENCHMARKS

HEADLINE = ("Method", "J&F", "Published J&F")


def headline(davis: Table) -> Table:
    """The rows that were measured."""
    ours = (row for row in davis.rows if isinstance(row.get("J&F"), Score))
    rows = [{name: row.get(name) for name in HEADLINE} for row in ours]
    return replace(davis, title="The main table, in short", rows=rows, notes=[])


def verdicts(claims: Table) -> dict[str, dict[str, Counter[str]]]:
    """For each claim and metric, how many of its comparisons had each verdict."""
    found = defaultdict[str, dict[str, Counter[str]]](lambda: defaultdict(Counter))
    for row in claims.rows:
        if row["Verdict"] != NOT_RUN:
            found[row["Claim"]][row["Metric"]][row["Verdict"]] += 1
    return found


def tables_without_data(results: Results) -> list[str]:
    """Those of the paper's tables whose subject this study did not measure."""
    has_data = {
        "parts_and_pose": any(entry.benchmark in ("vip", "jhmdb") for entry in results.entries),
        "train_settings": not results.study.stand_in,
    }
    return [name for name in has_data if not has_data[name]]


def figures_by_section(study: Study) -> dict[str, dict[str, Plot]]:
    found = defaultdict[str, dict[str, Plot]](dict)
    for name, plot in study.figures.items():
        found[plot.section][name] = plot
    return found


def build(study: Study, folder: Path) -> None:
    results = Results(study)
    tables = all_tables(results)
    held = verdicts(tables["claims"])
    source = (files(__package__) / "page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, trim_blocks=True).from_string(source)

    def picture(name: str) -> str:
        return base64.b64encode((folder / f"figures/{name}.png").read_bytes()).decode()

    page = template.render(
        study=study,
        data=results.data(*dict.fromkeys(entry.benchmark for entry in results.entries)),
        model=results.model,
        synthetic=any(map(results.is_synthetic, BENCHMARKS)),
        caveats=explain({c for c in results.caveats.of_study() if c.kind in SIGNS}),
        departures=results.departures,
        training=next(iter(results.trainings(study.focus)), None),
        tables=tables,
        left_out=tables_without_data(results),
        headline=headline(tables["davis"]),
        verdicts=held,
        metrics=list(dict.fromkeys(chain(*held.values()))),
        figures=figures_by_section(study),
        as_html=as_html,
        picture=picture,
    )
    write_text(folder / "index.html", page + "\n")
