"""The jobs that report. Their files keep stable names, so each also writes a stamp with its key."""

from functools import partial
from pathlib import Path

from crwalk.experiments import tasks
from crwalk.experiments.jobs import Job, Jobs
from crwalk.experiments.keys import source_hash
from crwalk.report.study import FIGURE_FORMATS, FIGURES, TABLE_FORMATS, TABLES, Study
from crwalk.storage import digest


def add_report(jobs: Jobs, study: Study, folder: Path) -> None:
    def add(rule: str, files: list[str], inputs: list[Path]) -> list[Path]:
        key = digest(study.model_dump(mode="json"), source_hash(rule), list(map(str, inputs)))
        stamp = folder / "stamps" / f"{rule}-{key}"
        outputs = [*(folder / file for file in files), stamp]
        work = partial(tasks.report, rule, study, folder, stamp)
        return jobs.add(Job(rule, "", outputs, work, inputs)).outputs

    scores = jobs.outputs("evaluate", "curve")
    tables = [
        f"tables/{name}.{suffix}" for name in (*TABLES, *study.others) for suffix in TABLE_FORMATS
    ]
    figures = [f"figures/{name}.{suffix}" for name in FIGURES for suffix in FIGURE_FORMATS]
    parts = add("tables", [*tables, "metrics.json", "training.csv"], scores)
    parts = parts + add("figures", figures, scores + jobs.outputs("example"))
    add("page", ["index.html"], parts)
