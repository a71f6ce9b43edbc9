"""Pass the fingerprints of local data on to a cluster's jobs, so that none scans the data again."""

import os
from collections.abc import Mapping
from pathlib import Path

from pydantic import TypeAdapter

from crwalk.pipeline.paths import Paths
from crwalk.pipeline.sources import Source
from crwalk.runtime.storage import write_text

VARIABLE = "CRWALK_SOURCES"
FORMAT = TypeAdapter(dict[str, Source])


def write(preset: str, sources: Mapping[str, Source | None]) -> None:
    local = {name: s for name, s in sources.items() if s and s.origin == "local"}
    write_text(_file(preset), FORMAT.dump_json(local).decode())
    os.environ[VARIABLE] = str(_file(preset))


def remove(preset: str) -> None:
    """When the run ends, because the file holds the paths of this machine."""
    _file(preset).unlink(missing_ok=True)


def read(preset: str) -> dict[str, Source]:
    return FORMAT.validate_json(_file(preset).read_bytes()) if is_inside_job(preset) else {}


def is_inside_job(preset: str) -> bool:
    return os.environ.get(VARIABLE) == str(_file(preset))


def _file(preset: str) -> Path:
    return Paths(preset).scratch / "local-sources.json"
