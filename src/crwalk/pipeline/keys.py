"""The one rule for what is current: a result is current if a file with its key exists.

A key has two parts. The first is a hash of the result's settings and data. The second stands for
the code of its stage and of the stages before it, and is empty for the first released version:

    main-592070ec15             main-592070ec15+3fa9c01b2e

So the results that other code made from the same settings are those with the same first part.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, NoReturn, TypeVar

from crwalk.pipeline.paths import Paths
from crwalk.pipeline.versions import FIRST, read_accepted, version
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest
from crwalk.settings.preset import Settings

T = TypeVar("T")

NAME = r"[^/]+-[0-9a-f]{10}(?:\+[0-9a-f]{10})?"  # of a job: a label and a key
KEYED = re.compile(rf"({NAME})(?:\.\w+|\.tar\.gz)?")  # an output's file or folder
REVISIONS = {"generate": "data", "resample": "data", "train": "train"}  # or else `evaluate`


class Key(NamedTuple):
    settings: str
    code: str = ""

    @classmethod
    def parse(cls, name_or_key: str) -> "Key":
        return cls(*name_or_key.rpartition("-")[2].split("+"))

    def __str__(self) -> str:
        return f"{self.settings}+{self.code}" if self.code else self.settings


class Keyed(NamedTuple):
    """A job. `key` is today's, and `name` holds another if the user has accepted older results."""

    name: str
    key: Key

    @property
    def code(self) -> str:
        """The part that enters the keys of whatever is made from its outputs."""
        return Key.parse(self.name).code


class Keys:
    """Names a preset's jobs. `revisions` replaces those of the settings, by stage."""

    def __init__(self, settings: Settings, revisions: Mapping[str, str] = {}) -> None:
        self._settings, self._revisions = settings, revisions
        paths = Paths(settings.preset)
        self._accepted = read_accepted(paths.accepted)
        folders = {
            "generate": [],
            "resample": [paths.videos, paths.datasets],
            "download_benchmark": [paths.benchmarks],
            "train": [paths.training, paths.curves, paths.models],
            "evaluate": [paths.scores],
            "example": [paths.examples],
        }
        self._stored = {rule: _names_in(each) for rule, each in folders.items()}
        self._names = {rule: dict(names) for rule, names in self._stored.items()}
        self.asked: list[tuple[str, str, Keyed]] = []  # each with its rule and its label

    def revision(self, stage: str) -> str | int:
        """The number that the user raises to repeat a stage."""
        if stage in self._revisions:
            return self._revisions[stage]
        if self._settings.revisions == "source":
            return 1
        return getattr(self._settings.revisions, REVISIONS.get(stage, "evaluate"))

    def job(self, rule: str, label: str, settings: str, stage: str | None, *inputs: str) -> Keyed:
        """`inputs` are the second parts of the keys of what it reads.

        Equal keys share one name. An output on disk keeps the name that it has, so renaming or
        reordering runs repeats no work.
        """
        own = version(stage) if stage else FIRST
        is_released = own == FIRST and not any(inputs)
        key = Key(settings, "" if is_released else digest(own, inputs))
        stored = Key.parse(self._accepted.get(str(key), str(key)))
        keyed = Keyed(self._names[rule].setdefault(stored, f"{label}-{stored}"), key)
        self.asked.append((rule, label, keyed))
        return keyed

    def others(self, rule: str, job: Keyed) -> list[str]:
        """The names on disk of the results that other code made from this job's settings."""
        accepted = self._accepted.items()
        same = {
            Key.parse(old).settings
            for new, old in accepted
            if Key.parse(new).settings == job.key.settings
        }
        same.add(job.key.settings)
        stored = self._stored[rule].items()
        return [name for key, name in stored if key.settings in same and name != job.name]


class JobTable(dict[str, T]):
    """Maps the wildcard {name} of a rule to the description of that job."""

    def __missing__(self, name: str) -> NoReturn:
        raise InputError(
            f"The settings ask for no job named {name}. If they or the code changed while "
            "Snakemake was running, start it again."
        )


def _names_in(folders: list[Path]) -> dict[Key, str]:
    paths = (path for folder in folders for path in sorted(folder.glob("[!.]*")))
    found = filter(None, (KEYED.fullmatch(path.name) for path in paths))
    return {Key.parse(match[1]): match[1] for match in found}
