"""All that `workflow/` uses of the package. Workspaces keep their copy, so this stays stable."""

from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from crwalk.errors import reported
from crwalk.experiments.jobs import Job
from crwalk.experiments.launch import run_job
from crwalk.experiments.plan import load_plan
from crwalk.experiments.sources import describe_missing
from crwalk.storage import exclusive

__all__ = ["Experiments", "run_job"]

REPORT_RULES = ("tables", "figures", "page")
TARGETS = {
    "data": ("resample", "download_benchmark", "download_weights"),
    "models": ("train",),
    "scores": ("evaluate", "curve", "example"),
    "all": ("train", "page"),
}


class Experiments:
    """The plan for `config`, in Snakemake's terms."""

    def __init__(
        self, config: Mapping[str, Any], forced: Callable[[], Collection[str]], remember: bool
    ) -> None:
        """`forced` gives the rules and files that the user asks to make again; "*" is all.

        It is called late, because Snakemake knows them only after it has read the Snakefile.
        """
        with reported():
            self.plan = plan = load_plan(config, remember)
        self._redone = cache(lambda: plan.jobs.downstream(set(map(str, forced()))))
        self._lock = ExitStack()
        self.data, self.scratch = plan.places.data, plan.places.scratch
        self.scores = plan.places.scores
        self.threads, self.gpus = plan.settings.compute.threads, plan.settings.compute.gpus

    def target(self, name: str) -> list[Path]:
        return self.plan.jobs.outputs(*TARGETS[name])

    def is_redone(self, path: Path) -> bool:
        return path in self._redone()

    def outputs(self, rule: str) -> list[str]:
        """The rule's files, with the wildcard {name} in the place of a job's name."""
        job = self.plan.jobs.of(rule)[0]
        return [
            str(path).replace(job.name, "{name}") if job.name else str(path) for path in job.outputs
        ]

    def inputs(self, rule: str, name: str = "") -> list[Path]:
        """A finished product asks for no absent input, or a clone without data would redo it."""
        job = self.job(rule, name)
        if job.is_done() and not self.is_redone(job.outputs[0]) and rule not in REPORT_RULES:
            return [path for path in job.inputs if path.exists()]
        return job.inputs

    def job(self, rule: str, name: str = "") -> Job:
        return self.plan.jobs.get(rule, name)

    def start(self, say: Callable[[str], object]) -> None:
        """Takes the place of Snakemake's own lock, which a killed run leaves behind."""
        with reported():
            self._lock.enter_context(exclusive(self.scratch))
        if message := describe_missing(self.plan.settings, self.plan.sources):
            say(message)
