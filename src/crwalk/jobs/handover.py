"""Tell a run's jobs on a cluster what its local data is. Each would scan all of it again."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from crwalk.experiments.places import Places
from crwalk.experiments.sources import Source
from crwalk.runtime.storage import write_text

HANDED_DOWN = "CRWALK_SOURCES"


def hand_down(preset: str, sources: Mapping[str, Source | None]) -> None:
    local = {
        name: [source.id, source.path, source.archives, source.parts]
        for name, source in sources.items()
        if source and source.origin == "local"
    }
    write_text(_notice(preset), json.dumps(local, default=str))
    os.environ[HANDED_DOWN] = str(_notice(preset))


def is_job(preset: str) -> bool:
    return os.environ.get(HANDED_DOWN) == str(_notice(preset))


def _notice(preset: str) -> Path:
    return Places(preset).scratch / "local-sources.json"


def handed_down(preset: str) -> dict[str, Source]:
    local = json.loads(_notice(preset).read_text()) if is_job(preset) else {}
    return {
        name: Source("local", id_, Path(path), tuple(map(Path, archives)), parts=parts)
        for name, (id_, path, archives, parts) in local.items()
    }
