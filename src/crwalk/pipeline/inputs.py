"""Decide which of a rule's declared inputs Snakemake should be told about.

Every path holds a cache key, so a file that exists is current, whatever its modification time.
A finished job therefore does not need its inputs to exist, unless it is to be redone.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache, cached_property
from pathlib import Path

Job = tuple[str, str]  # a rule, and the value of its wildcard {name}
Files = Path | Collection[Path | str] | Callable[[str], Iterable[Path | str]]


class Inputs:
    """`names` lists each rule's jobs, and `patterns` gives a rule's outputs.

    `lacks_source` tells whether a job reads something that this machine cannot get. `prepare` may
    call `redo`. It is called once Snakemake builds its graph, as only then the targets are known.
    """

    def __init__(
        self,
        names: Mapping[str, Collection[str]],
        patterns: Callable[[str], Files],
        lacks_source: Callable[[str, str], bool],
        prepare: Callable[[], None],
    ) -> None:
        self._names, self._patterns, self._lacks_source = names, patterns, lacks_source
        self._prepare = cache(prepare)
        self._declared = defaultdict[str, list[Files]](list)
        self._redone = set[Job]()
        self.is_rerun, self.is_possible = cache(self._is_rerun), cache(self._is_possible)

    def add(self, rule: str, files: Files) -> None:
        """Record an input of a rule: patterns with {name}, or a function of the job's name."""
        self._declared[rule].append(files)

    def outputs(self, rule: str, name: str) -> list[Path]:
        return _expand(self._patterns(rule), name)

    def every(self, *rules: str) -> list[Path]:
        """All the outputs that the settings ask of these rules."""
        return [path for r in rules for name in self._names[r] for path in self.outputs(r, name)]

    def jobs(self, *rules_or_files: str) -> list[Job]:
        """The jobs of these rules, and those that make these files. Other words are ignored."""
        found = []
        for word in rules_or_files:
            if word in self._names:
                found += [(word, name) for name in self._names[word]]
            elif maker := self._makers.get(Path(word)):
                found.append(maker)
        return found

    def files(self, jobs: Iterable[Job]) -> list[Path]:
        return [path for job in jobs for path in self.outputs(*job)]

    def is_finished(self, job: Job) -> bool:
        return all(path.exists() for path in self.outputs(*job))

    def is_kept(self, job: Job) -> bool:
        """Whether it must not run again, because it would delete its outputs and then fail."""
        return self.is_finished(job) and not self.is_possible(job)

    def redo(self, jobs: Iterable[Job]) -> None:
        """Let these jobs reach all that is made from their outputs."""
        self._redone.update(jobs)
        self.is_rerun.cache_clear()

    def needed(self, rule: str, name: str, files: Files) -> list[Path]:
        """Leave out a finished job's missing inputs, so that a clone without data keeps it."""
        self._prepare()
        paths = _expand(files, name)
        if name and self.is_finished((rule, name)) and not self.is_rerun((rule, name)):
            return [path for path in paths if path.exists() and not self._is_redone(path)]
        return paths

    def is_redone(self, path: Path) -> bool:
        """Whether the file is to be made again, or is made from something that is."""
        self._prepare()
        return self._is_redone(path)

    def pending(self, *rules: str) -> list[Job]:
        """The jobs that these rules still need, for when Snakemake has been asked for others."""
        return self.pending_for(self.every(*rules))

    def pending_for(self, files: Iterable[Path]) -> list[Job]:
        found, wanted = dict[Job, None](), list(files)
        while wanted:
            job = self._makers.get(path := wanted.pop())
            if job and job not in found and (not path.exists() or self.is_rerun(job)):
                found[job] = None
                wanted += self._inputs(*job)
        return list(found)

    def _inputs(self, rule: str, name: str) -> list[Path]:
        return [path for files in self._declared[rule] for path in _expand(files, name)]

    def _is_redone(self, path: Path) -> bool:
        return bool(self._redone) and path in self._makers and self.is_rerun(self._makers[path])

    def _is_rerun(self, job: Job) -> bool:
        if not self._redone:
            return False
        is_reached = job in self._redone or any(map(self._is_redone, self._inputs(*job)))
        return is_reached and not self.is_kept(job)

    def _is_possible(self, job: Job) -> bool:
        if self._lacks_source(*job):
            return False
        missing = (path for path in self._inputs(*job) if not path.exists())
        return all(
            path in self._makers and self.is_possible(self._makers[path]) for path in missing
        )

    @cached_property
    def _makers(self) -> dict[Path, Job]:
        return {path: job for job in self.jobs(*self._names) for path in self.outputs(*job)}


def _expand(files: Files, name: str) -> list[Path]:
    found = [files] if isinstance(files, Path) else files(name) if callable(files) else files
    return [Path(str(file).replace("{name}", name)) for file in found]
