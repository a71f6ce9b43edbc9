"""What Snakemake is told of a rule's inputs, given that every path holds a key.

What exists is current, whatever its time. The edges come from the rules, through `add`.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path

Files = Path | Collection[Path | str] | Callable[[str], Iterable[Path | str]]


class Graph:
    def __init__(
        self,
        names: Mapping[str, Collection[str]],
        patterns: Callable[[str], Collection[Path | str]],
        forced: Callable[[], Iterable[object]],
    ) -> None:
        """`names` are each rule's jobs, and `patterns` gives a rule's outputs, with {name}.

        `forced` gives the rules and files that the user asks to make again; "*" is all. It is
        called late, because Snakemake knows them only after it has read the Snakefile.
        """
        self._names, self._patterns, self._ask_forced = names, patterns, forced
        self._inputs = defaultdict[str, list[Files]](list)
        self._redone: dict[tuple[str, str], bool] = {}

    def add(self, rule: str, files: Files) -> None:
        """`files` is a pattern with {name}, several, or a function of the job's name."""
        self._inputs[rule].append(files)

    def outputs(self, rule: str, name: str) -> list[Path]:
        return _filled(self._patterns(rule), name)

    def every(self, *rules: str) -> list[Path]:
        """All that the settings ask of these rules."""
        return [path for r in rules for name in self._names[r] for path in self.outputs(r, name)]

    def is_done(self, rule: str, name: str) -> bool:
        return all(path.exists() for path in self.outputs(rule, name))

    def needed(self, rule: str, name: str, files: Files) -> list[Path]:
        """A finished product asks for no absent input, or a clone without data would redo it."""
        is_kept = name and self.is_done(rule, name) and not self._is_redone(rule, name)
        return [path for path in _filled(files, name) if not is_kept or path.exists()]

    def is_redone(self, path: Path) -> bool:
        """Whether it is forced, or made from something that is."""
        return bool(self._forced) and path in self._makers and self._is_redone(*self._makers[path])

    def _is_redone(self, rule: str, name: str) -> bool:
        if self._forced and (rule, name) not in self._redone:
            is_forced = self._forced & {"*", rule, *map(str, self.outputs(rule, name))}
            inputs = (path for files in self._inputs[rule] for path in _filled(files, name))
            self._redone[rule, name] = bool(is_forced) or any(map(self.is_redone, inputs))
        return self._redone.get((rule, name), False)

    @cached_property
    def _forced(self) -> set[str]:
        return set(map(str, self._ask_forced()))

    @cached_property
    def _makers(self) -> dict[Path, tuple[str, str]]:
        jobs = ((rule, name) for rule, names in self._names.items() for name in names)
        return {path: job for job in jobs for path in self.outputs(*job)}


def _filled(files: Files, name: str) -> list[Path]:
    found = [files] if isinstance(files, Path) else files(name) if callable(files) else files
    return [Path(str(file).replace("{name}", name)) for file in found]
