"""What Snakemake was asked to do. Only this module reads its `workflow`, and none changes it."""

import logging
import os
from pathlib import Path
from typing import Any

from crwalk.pipeline.graph import Job
from crwalk.runtime.console import Scrubbed
from crwalk.settings.params import ParamsFiles


class Request:
    """Snakemake knows the targets and the forced jobs only once it builds its graph."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.is_main_process: bool = workflow.is_main_process  # False inside a cluster's job
        self.is_dry_run: bool = self.is_main_process and workflow.output_settings.dryrun
        given = workflow.config_settings
        self.files = ParamsFiles(
            Path(workflow.basedir).parent, tuple(given.configfiles), dict(given.config)
        )

    @property
    def only_describes(self) -> bool:
        """As --dag and --report do, which should show the finished jobs too."""
        return self._workflow.execution_settings is None and not self.is_dry_run

    @property
    def only_touches(self) -> bool:
        return self._workflow.touch

    @property
    def runs_locally(self) -> bool:
        return self._workflow.local_exec

    @property
    def targets(self) -> list[str]:
        """Rules and files. Snakemake also takes a file as a target if another option names it."""
        asked = self._workflow.dag_settings
        named = [w for w in (*asked.forcerun, *asked.until) if not self._workflow.is_rule(w)]
        return self._words([*(asked.targets or [self._workflow.default_target]), *named])

    @property
    def forced(self) -> list[str]:
        """Rules and files."""
        asked = self._workflow.dag_settings
        if asked.forceall:
            return [rule.name for rule in self._workflow.rules]
        return self._words([*asked.forcerun, *(asked.targets if asked.forcetargets else ())])

    @property
    def jobs(self) -> list[Job]:
        """Those that Snakemake is about to run."""
        jobs = self._workflow.dag.needrun_jobs()
        return [Job(job.name, job.wildcards.get("name", "")) for job in jobs]

    def _words(self, rules_or_files: list[object]) -> list[str]:
        words = map(str, rules_or_files)
        return [w if self._workflow.is_rule(w) else os.path.relpath(w) for w in words]


def scrub_snakemakes_log() -> None:
    """Its log file repeats the command line, with its paths and addresses."""
    for handler in logging.getLogger("snakemake.logging").handlers:
        if isinstance(handler, logging.FileHandler):
            handler.setFormatter(Scrubbed(handler.formatter))
