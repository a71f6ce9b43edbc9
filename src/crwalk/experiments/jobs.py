"""A job: its files, and the call that makes them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from crwalk.errors import InputError


@dataclass(frozen=True)
class Job:
    rule: str
    name: str  # the rule's wildcard
    outputs: list[Path]
    work: Callable[[], object] = field(repr=False)
    inputs: list[Path] = field(default_factory=list)

    def is_done(self) -> bool:
        return all(path.exists() for path in self.outputs)


class Jobs:
    def __init__(self) -> None:
        self._jobs: dict[tuple[str, str], Job] = {}

    def add(self, job: Job) -> Job:
        """Equal settings give equal names, and so one job."""
        return self._jobs.setdefault((job.rule, job.name), job)

    def get(self, rule: str, name: str) -> Job:
        if (rule, name) not in self._jobs:
            raise InputError(
                f"The settings ask for no {rule} job named {name}. If they changed while "
                "Snakemake was running, start it again."
            )
        return self._jobs[rule, name]

    def of(self, *rules: str) -> list[Job]:
        return [job for job in self._jobs.values() if not rules or job.rule in rules]

    def outputs(self, *rules: str) -> list[Path]:
        return [path for job in self.of(*rules) for path in job.outputs]

    def downstream(self, names: set[str]) -> set[Path]:
        """The outputs of the named rules and files, and all that is made from them."""
        found: set[Path] = set()
        for job in self.of():  # a job is added after those it needs
            if names & {"*", job.rule, *map(str, job.outputs)} or not found.isdisjoint(job.inputs):
                found.update(job.outputs)
        return found

    def pending(self, wanted: Iterable[Path]) -> list[Job]:
        """The jobs that have to run for `wanted` to exist."""
        makers = {path: job for job in self.of() for path in job.outputs}
        found: dict[tuple[str, str], Job] = {}
        stack = list(wanted)
        while stack:
            job = makers[path := stack.pop()]
            if not path.exists() and (job.rule, job.name) not in found:
                found[job.rule, job.name] = job
                stack += job.inputs
        return list(found.values())
