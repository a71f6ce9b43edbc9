"""All that `workflow/` uses of the package. Workspaces keep their copy, so this stays stable."""

from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from crwalk.errors import reported
from crwalk.experiments.jobs import Job
from crwalk.experiments.launch import run_job
from crwalk.experiments.plan import load_plan
from crwalk.experiments.sources import describe_missing
from crwalk.storage import exclusive

__all__ = ["Experiments", "run_job"]

TARGETS = {
    "data": ("resample", "download_benchmark", "download_weights"),
    "models": ("train",),
    "scores": ("evaluate", "curve", "example"),
    "all": ("train", "page"),
}


class Experiments:
    """The plan for `config`, in Snakemake's terms."""

    def __init__(
        self, config: Mapping[str, Any], forced: Collection[str], force_all: bool, remember: bool
    ):
        with reported():
            self.plan = plan = load_plan(config, remember)
        self._forced, self._force_all = set(map(str, forced)), force_all
        self._lock = ExitStack()
        self.data, self.scratch = plan.data, plan.scratch
        self.models, self.scores, self.report = plan.models, plan.scores, plan.report
        self.threads, self.gpus = plan.settings.compute.threads, plan.settings.compute.gpus

    def target(self, name: str) -> list[Path]:
        return self.plan.jobs.outputs(*TARGETS[name])

    def outputs(self, rule: str) -> list[str]:
        """The rule's files, with the wildcard {name} in the place of a job's name."""
        job = self.plan.jobs.of(rule)[0]
        return [
            str(path).replace(job.name, "{name}") if job.name else str(path) for path in job.outputs
        ]

    def inputs(self, rule: str, name: str = "") -> list[str]:
        job = self.job(rule, name)
        forced = self._force_all or not self._forced.isdisjoint([rule, *map(str, job.outputs)])
        return [str(path) for path in self.plan.jobs.inputs(rule, name, forced)]

    def job(self, rule: str, name: str = "") -> Job:
        return self.plan.jobs.get(rule, name)

    def start(self, say: Callable[[str], object]) -> None:
        """Takes the place of Snakemake's own lock, which a killed run leaves behind."""
        with reported():
            self._lock.enter_context(exclusive(self.scratch))
        if message := describe_missing(self.plan.settings, self.plan.sources):
            say(message)
