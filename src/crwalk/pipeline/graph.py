"""The graph of crwalk's jobs, as the rules declare it."""

from collections.abc import Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from crwalk.pipeline.plan import Plan


class Job(NamedTuple):
    rule: str
    name: str  # the value of its wildcard, or empty


class Graph:
    """`rules` is Snakemake's object of that name.

    Only a rule's named inputs count. An input function gets the `Job` in place of its wildcards.
    """

    def __init__(self, plan: Plan, rules: Any) -> None:
        self._plan, self._rules, self._names = plan, rules, plan.names
        self.inputs, self.outputs = cache(self._inputs), cache(self._outputs)
        self.is_possible = cache(self._is_possible)

    def jobs(self, *rules_or_files: str) -> list[Job]:
        """The jobs of these rules, and those that make these files. Other words are ignored."""
        found = []
        for word in rules_or_files:
            if word in self._names:
                found += [Job(word, name) for name in self._names[word]]
            elif Path(word) in self.makers:
                found.append(self.makers[Path(word)])
        return found

    def every(self, *rules: str) -> list[Path]:
        """All the outputs that the settings ask of these rules."""
        return [path for job in self.jobs(*rules) for path in self.outputs(job)]

    @cached_property
    def makers(self) -> dict[Path, Job]:
        return {path: job for job in self.jobs(*self._names) for path in self.outputs(job)}

    def is_finished(self, job: Job) -> bool:
        return all(path.exists() for path in self.outputs(job))

    def is_kept(self, job: Job) -> bool:
        """Whether it must not run again, because it would delete its outputs and then fail."""
        return any(path.exists() for path in self.outputs(job)) and not self.is_possible(job)

    def with_later(self, jobs: Iterable[Job]) -> set[Job]:
        """These jobs and all that follow from them, as far as they can run."""
        first = set(jobs)

        @cache
        def is_reached(job: Job) -> bool:
            earlier = (self.makers[path] for path in self.inputs(job) if path in self.makers)
            return (job in first or any(map(is_reached, earlier))) and not self.is_kept(job)

        return set(filter(is_reached, self.jobs(*self._names))) if first else set()

    def pending(self, jobs: Iterable[Job], again: set[Job]) -> list[Job]:
        """What has to run for the outputs of `jobs`, if those in `again` run in any case."""
        found, wanted = dict[Job, None](), [path for job in jobs for path in self.outputs(job)]
        while wanted:
            job = self.makers.get(path := wanted.pop())
            if job and job not in found and (job in again or not path.exists()):
                found[job] = None
                wanted += self.inputs(job)
        return list(found)

    def _outputs(self, job: Job) -> list[Path]:
        return _expand(getattr(self._rules, job.rule).output, job.name)

    def _inputs(self, job: Job) -> list[Path]:
        files = list[object]()
        for _, declared in getattr(self._rules, job.rule).input.items():
            found = declared(job) if callable(declared) else declared
            files += [found] if isinstance(found, str | Path) else found
        return _expand(files, job.name)

    def _is_possible(self, job: Job) -> bool:
        if self._plan.lacks_source(*job):
            return False
        missing = (path for path in self.inputs(job) if not path.exists())
        return all(path in self.makers and self.is_possible(self.makers[path]) for path in missing)


def _expand(files: Iterable[object], name: str) -> list[Path]:
    return [Path(str(file).replace("{name}", name)) for file in files]
