"""What the pipeline reads from Snakemake's `workflow` object, and what it changes there."""

import logging
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from crwalk.runtime.console import Scrubbed


class SnakemakeRun:
    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    @property
    def is_main_process(self) -> bool:
        """False inside a cluster's job."""
        return self._workflow.is_main_process

    @property
    def only_touches(self) -> bool:
        return self._workflow.touch

    @property
    def targets(self) -> list[str]:
        """Rules and files. Snakemake also takes a forced file as a target."""
        settings = self._workflow.dag_settings
        given = settings.targets or [self._workflow.default_target]
        forced = [word for word in settings.forcerun if not self._workflow.is_rule(word)]
        return [self.normalise(word) for word in (*given, *forced)]

    def scrub_log(self) -> None:
        """Snakemake's own log file repeats the command line, with its paths and addresses."""
        for handler in logging.getLogger("snakemake.logging").handlers:
            if isinstance(handler, logging.FileHandler):
                handler.setFormatter(Scrubbed(handler.formatter))

    def normalise(self, rule_or_file: object) -> str:
        word = str(rule_or_file)
        return word if self._workflow.is_rule(word) else os.path.relpath(word)

    def force(self, files: Iterable[Path], rules: Collection[str]) -> None:
        """Of the outputs of `rules`, force exactly these files, as `--forcerun` would.

        Unlike that option, this makes none of them a target.
        """
        dag = self._workflow.dag
        dag.forcerules -= {rule for rule in dag.forcerules if rule.name in rules}
        dag.forcefiles |= {file.as_posix() for file in files}

    def spare(self, files: Iterable[Path]) -> None:
        """Undo the forcing of these files."""
        self._workflow.dag.forcefiles -= {file.as_posix() for file in files}

    def allow_retries(self, name: str, count: int) -> None:
        """Where Snakemake is to retry at all, let this rule's jobs have at least `count`."""
        if (rule := self._workflow.get_rule(name)).restart_times:
            rule.restart_times = max(rule.restart_times, count)

    def changed_rules(self, besides: Collection[str]) -> list[str]:
        """The rules whose code or parameters differ from those that made their outputs."""
        workflow = self._workflow
        if workflow.dag is None:  # a command such as --list-rules builds none
            return []
        records, changed = workflow.persistence, set()
        for job in workflow.dag.jobs:
            if job.rule.name in besides or workflow.dag.needrun(job):
                continue
            if not (job.output and records.has_metadata(job)):
                continue
            is_changed = any(records.code_changed(job)) or records.params_changed(job)
            if is_changed or _has_newer_script(job):
                changed.add(job.rule.name)
        return sorted(changed)


def _has_newer_script(job: Any) -> bool:
    if not (script := job.rule.script or job.rule.notebook):
        return False
    file = Path(str(job.rule.basedir), str(script))
    outputs = filter(Path.exists, map(Path, job.output))
    return file.exists() and any(file.stat().st_mtime > out.stat().st_mtime for out in outputs)
