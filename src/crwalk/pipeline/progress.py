"""Show a workflow run as a few progress bars, and the cause of any failure."""

import atexit
import logging
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from crwalk.runtime.errors import PERMANENT_FAILURE
from crwalk.runtime.processes import FAILED

IDLE = "Nothing to be done"
# Each bar's title, and how the names of its rules begin.
BARS = {
    "Data": ("generate", "download", "resample"),
    "Training": ("train",),
    "Evaluation": ("evaluate", "example", "curve"),
    "Report": ("tables", "figures", "page"),
}
LINES_A_STAGE, LINES_OF_A_LOG = 4, 12


class StageProgress:
    """A filter for Snakemake's log. It draws bars on a terminal, or else prints a few lines."""

    def __init__(self) -> None:
        self._total: dict[str, int] = {}
        self._done, self._running = Counter[str](), dict[int, str]()
        self._console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False)
        columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self._bars = Progress(*columns, console=self._console, redirect_stdout=False)

    def begin(self, rules: Sequence[str]) -> None:
        """`rules` lists the rule of each job that will run."""
        counts = Counter(map(self._stage, rules))
        self._total = {stage: counts[stage] for stage in BARS if counts[stage]}
        self._ids = {s: self._bars.add_task(s, False, total) for s, total in self._total.items()}
        if self._total and sys.stderr.isatty():
            self._bars.start()
            atexit.register(self._bars.stop)
        elif self._total:
            self._console.print("Jobs: " + ", ".join(f"{s} {n}" for s, n in self._total.items()))

    def __call__(self, record: Any) -> bool:
        event = getattr(record, "event", None)
        if event == "job_info" and (stage := self._stage(record.rule_name)) in self._total:
            self._running[record.jobid] = stage
            self._bars.start_task(self._ids[stage])
        elif event == "job_finished" and record.job_id in self._running:
            self._advance(self._running.pop(record.job_id))
        elif event == "job_error":
            self._explain(record.rule_name, record.log)
            return False
        said = record.getMessage()
        return said.startswith(IDLE) or (record.levelno >= logging.WARNING and FAILED not in said)

    def _stage(self, rule: str) -> str:
        return next((stage for stage, rules in BARS.items() if rule.startswith(rules)), "")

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
            lines = [
                x for x in path.read_text(errors="replace").splitlines() if x != PERMANENT_FAILURE
            ]
            for line in lines[-LINES_OF_A_LOG:]:
                self._console.print(f"  {line}")
            self._console.print(f"Its log is {path}")
