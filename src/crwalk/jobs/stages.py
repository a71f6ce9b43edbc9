"""A run in a few lines: how far each stage is, and the cause of a failure."""

import atexit
import logging
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from crwalk.jobs.launch import FAILED
from crwalk.runtime.errors import FOR_GOOD

STAGES = {
    "Data": ("generate", "download", "resample"),
    "Training": ("train",),
    "Evaluation": ("evaluate", "example", "curve"),
    "Report": ("tables", "figures", "page"),
}
IDLE = "Nothing to be done"
LINES_A_STAGE, LINES_OF_A_LOG = 4, 12


def _stage(rule: str) -> str:
    return next((stage for stage, rules in STAGES.items() if rule.startswith(rules)), "")


class Stages:
    """A filter for Snakemake's log. Bars on a terminal, and a few lines elsewhere."""

    def __init__(self) -> None:
        self._total: dict[str, int] = {}
        self._done, self._running = Counter[str](), dict[int, str]()
        self._console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False)
        columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self._bars = Progress(*columns, console=self._console, redirect_stdout=False)

    def begin(self, rules: Sequence[str]) -> None:
        """`rules` has one for each job."""
        counts = Counter(map(_stage, rules))
        self._total = {stage: counts[stage] for stage in STAGES if counts[stage]}
        self._ids = {s: self._bars.add_task(s, False, total) for s, total in self._total.items()}
        if self._total and sys.stderr.isatty():
            self._bars.start()
            atexit.register(self._bars.stop)
        elif self._total:
            self._console.print("Jobs: " + ", ".join(f"{s} {n}" for s, n in self._total.items()))

    def __call__(self, record: Any) -> bool:
        event = getattr(record, "event", None)
        if event == "job_info" and (stage := _stage(record.rule_name)) in self._total:
            self._running[record.jobid] = stage
            self._bars.start_task(self._ids[stage])
        elif event == "job_finished" and record.job_id in self._running:
            self._advance(self._running.pop(record.job_id))
        elif event == "job_error":
            self._explain(record.rule_name, record.log)
            return False
        said = record.getMessage()
        return said.startswith(IDLE) or (record.levelno >= logging.WARNING and FAILED not in said)

    def _advance(self, stage: str) -> None:
        self._done[stage] += 1
        self._bars.advance(self._ids[stage])
        done, total = self._done[stage], self._total[stage]
        is_due = LINES_A_STAGE * done // total > LINES_A_STAGE * (done - 1) // total
        if is_due and not self._bars.live.is_started:
            left = sum(self._total.values()) - self._done.total()
            self._console.print(f"{stage}: {done} of {total}. Jobs left in all: {left}")

    def _explain(self, rule: str, logs: Sequence[str]) -> None:
        self._console.print(f"A job of the rule {rule} failed.")
        for path in filter(Path.is_file, map(Path, logs)):
            lines = [x for x in path.read_text(errors="replace").splitlines() if x != FOR_GOOD]
            for line in lines[-LINES_OF_A_LOG:]:
                self._console.print(f"  {line}")
            self._console.print(f"Its log is {path}")
