"""The parts of a cache key that stand for code, and the names of outputs that hold a key."""

from pathlib import Path
from typing import NoReturn, TypeVar

from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.code import STAGES, source_files, stage_code
from crwalk.runtime.storage import digest
from crwalk.settings.preset import Settings

T = TypeVar("T")


def report_hash(part: str) -> str:
    """Of the code that builds the tables, the figures or the page."""
    return digest(source_files(f"report.{part}"))


def revision(settings: Settings, stage: str) -> str | int:
    if settings.revisions == "source":
        return stage_code(stage).hash
    return getattr(settings.revisions, STAGES[stage][1])


class JobTable(dict[str, T]):
    """Maps the wildcard {name} of a rule to the description of that job."""

    def __missing__(self, name: str) -> NoReturn:
        raise InputError(
            f"The settings ask for no job named {name}. If they changed while Snakemake was "
            "running, start it again."
        )


class OutputNames:
    """Gives each key one name, `<label>-<key>`, so that equal settings share one output.

    An output on disk keeps the name it has, so renaming or reordering runs repeats no work.
    """

    def __init__(self, *folders: Path) -> None:
        paths = (path for folder in folders for path in sorted(folder.glob("[!.]*-*")))
        found = (path.name.removesuffix(".json") for path in paths)
        self._by_key = {name.rpartition("-")[2]: name for name in found}

    def __call__(self, label: str, key: str) -> str:
        return self._by_key.setdefault(key, f"{label}-{key}")

    def find(self, key: str) -> str | None:
        return self._by_key.get(key)
