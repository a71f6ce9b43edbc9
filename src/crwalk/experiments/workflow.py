"""All that `workflow/` uses of the package. Workspaces keep their copy, so this stays stable."""

import atexit
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from crwalk.console import log
from crwalk.errors import FOR_GOOD, InputError, reported
from crwalk.experiments.jobs import Job
from crwalk.experiments.launch import run_job
from crwalk.experiments.optional import forget_excuses
from crwalk.experiments.plan import load_plan
from crwalk.experiments.preflight import check_machine, check_settings, disk_shortage
from crwalk.experiments.sources import describe_missing, hand_down, is_job
from crwalk.storage import exclusive, write_text

__all__ = ["Experiments", "failed_for_good", "run_job"]

REPORT_RULES = ("tables", "figures", "page")


class Experiments:
    """The plan for `config`, in Snakemake's terms."""

    def __init__(
        self, config: Mapping[str, Any], forced: Callable[[], Collection[str]], remember: bool
    ) -> None:
        """`forced` gives the rules and files that the user asks to make again; "*" is all.

        It is called late, because Snakemake knows them only after it has read the Snakefile.
        `remember` is false in a dry run and in a job, which change no records.
        """
        with reported():
            self.plan = plan = load_plan(config, remember)
            if remember and plan.places.scratch.exists():  # for what a killed run left
                with suppress(InputError), exclusive(plan.places.scratch):
                    forget_excuses(plan.jobs)
            if not is_job(plan.settings.preset):
                check_settings(plan, pending := plan.pending("all"))
                if not remember and (shortage := disk_shortage(plan, pending)):
                    log.warning("%s", shortage)
        self._asked: dict[tuple[str, str], Job] = {}  # the jobs in Snakemake's graph
        self._redone = cache(lambda: plan.jobs.downstream(set(map(str, forced()))))
        self._lock = ExitStack()
        self.data, self.scratch = plan.places.data, plan.places.scratch
        self.scores = plan.places.scores
        self.threads, self.gpus = plan.settings.compute.threads, plan.settings.compute.gpus

    def target(self, name: str) -> list[Path]:
        return self.plan.target(name)

    def is_redone(self, path: Path) -> bool:
        return path in self._redone()

    def outputs(self, rule: str) -> list[str]:
        """The rule's files, with the wildcard {name} in the place of a job's name."""
        if not self.plan.jobs.of(rule):  # a rule needs a pattern even so
            return [f"{self.scratch}/{rule}/{{name}}"]
        job = self.plan.jobs.of(rule)[0]
        return [
            str(path).replace(job.name, "{name}") if job.name else str(path) for path in job.outputs
        ]

    def inputs(self, rule: str, name: str = "") -> list[Path]:
        """A finished product asks for no absent input, or a clone without data would redo it."""
        job = self._asked[rule, name] = self.job(rule, name)
        if job.is_done() and not self.is_redone(job.outputs[0]) and rule not in REPORT_RULES:
            return [path for path in job.inputs if path.exists()]
        return job.inputs

    def job(self, rule: str, name: str = "") -> Job:
        return self.plan.jobs.get(rule, name)

    def start(
        self, say: Callable[[str], object], trains_here: bool = False, targets: Collection[str] = ()
    ) -> None:
        """Before the first job. The lock replaces Snakemake's, which a killed run leaves behind."""
        plan = self.plan
        with reported():
            self._lock.enter_context(exclusive(self.scratch))
            jobs = [job for job in self._asked.values() if not job.is_done()]
            check_machine(plan, plan.pending("all") if "check" in targets else jobs, trains_here)
            if "keys" in targets:
                self._write_keys()
            hand_down(plan.settings.preset, plan.sources)
        atexit.register(self._finish)
        if jobs and (message := describe_missing(plan.settings, plan.sources)):
            say(message)

    def _write_keys(self) -> None:
        """List the files of DVC's two large stages, which then depend on nothing else."""
        places = self.plan.places
        for name, folder in (("data", places.data), ("models", places.models)):
            folder.mkdir(parents=True, exist_ok=True)  # DVC wants it even if it stays empty
            write_text(places.keys / f"{name}.txt", "".join(f"{p}\n" for p in self.target(name)))

    def _finish(self) -> None:
        for why in sorted(forget_excuses(self.plan.jobs)):
            log.warning("Not run, and tried again next time: %s.", why)


def failed_for_good(log_files: Collection[str]) -> bool:
    logs = filter(Path.is_file, map(Path, log_files))
    return any(FOR_GOOD.encode() in path.read_bytes() for path in logs)
