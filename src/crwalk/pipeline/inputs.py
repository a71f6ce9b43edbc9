"""Decide which of a rule's declared inputs Snakemake should be told about.

Every path holds a cache key, so a file that exists is current, whatever its modification time.
A finished job therefore does not need its inputs to exist, unless the user forces it.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache, cached_property
from pathlib import Path

Job = tuple[str, str]  # a rule, and the value of its wildcard {name}
Files = Path | Collection[Path | str] | Callable[[str], Iterable[Path | str]]


class Inputs:
    """`names` lists each rule's jobs, and `patterns` gives a rule's outputs.

    `forced` gives the rules and files that the user forces, or "*" for all. It is called late,
    because Snakemake knows them only after it has read the Snakefile.
    """

    def __init__(
        self,
        names: Mapping[str, Collection[str]],
        patterns: Callable[[str], Files],
        forced: Callable[[], Iterable[object]],
    ) -> None:
        self._names, self._patterns = names, patterns
        self._forced = cache(lambda: set(map(str, forced())))
        self._declared = defaultdict[str, list[Files]](list)
        self._is_rerun = cache(self._follows_forced)

    def add(self, rule: str, files: Files) -> None:
        """Record an input of a rule: patterns with {name}, or a function of the job's name."""
        self._declared[rule].append(files)

    def outputs(self, rule: str, name: str) -> list[Path]:
        return _expand(self._patterns(rule), name)

    def every(self, *rules: str) -> list[Path]:
        """All the outputs that the settings ask of these rules."""
        return [path for r in rules for name in self._names[r] for path in self.outputs(r, name)]

    def needed(self, rule: str, name: str, files: Files) -> list[Path]:
        """Leave out a finished job's missing inputs, so that a clone without data keeps it."""
        is_done = name and all(path.exists() for path in self.outputs(rule, name))
        is_kept = is_done and not self._is_rerun((rule, name))
        return [path for path in _expand(files, name) if not is_kept or path.exists()]

    def is_redone(self, path: Path) -> bool:
        """Whether the file is forced, or is made from something that is."""
        return bool(self._forced()) and path in self._makers and self._is_rerun(self._makers[path])

    def pending(self, *rules: str) -> list[Job]:
        """The jobs that these rules still need, for when Snakemake has been asked for others."""
        found, wanted = dict[Job, None](), self.every(*rules)
        while wanted:
            job = self._makers.get(path := wanted.pop())
            if job and job not in found and not path.exists():
                found[job] = None
                wanted += self._inputs(*job)
        return list(found)

    def _inputs(self, rule: str, name: str) -> list[Path]:
        return [path for files in self._declared[rule] for path in _expand(files, name)]

    def _follows_forced(self, job: Job) -> bool:
        if not self._forced():
            return False
        is_forced = self._forced() & {"*", job[0], *(p.as_posix() for p in self.outputs(*job))}
        return bool(is_forced) or any(map(self.is_redone, self._inputs(*job)))

    @cached_property
    def _makers(self) -> dict[Path, Job]:
        jobs = ((rule, name) for rule, names in self._names.items() for name in names)
        return {path: job for job in jobs for path in self.outputs(*job)}


def _expand(files: Files, name: str) -> list[Path]:
    found = [files] if isinstance(files, Path) else files(name) if callable(files) else files
    return [Path(str(file).replace("{name}", name)) for file in found]
