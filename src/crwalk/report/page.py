"""The whole report as one HTML file that needs no other."""

import base64
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment

from crwalk.report.results import Results
from crwalk.report.study import Study
from crwalk.report.tables import all_tables
from crwalk.settings import BENCHMARKS
from crwalk.storage import write_text


def build(study: Study, folder: Path) -> None:
    results = Results(study)
    source = (files(__package__) / "page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, trim_blocks=True).from_string(source)

    def picture(name: str) -> str:
        return base64.b64encode((folder / f"figures/{name}.png").read_bytes()).decode()

    page = template.render(
        study=study,
        data=results.data(*BENCHMARKS),
        model=results.model,
        synthetic=any(map(results.is_synthetic, BENCHMARKS)),
        departures=results.departures,
        training=next(iter(results.trainings("main")), None),
        tables={name: table.html() for name, table in all_tables(results).items()},
        picture=picture,
    )
    write_text(folder / "index.html", page + "\n")
