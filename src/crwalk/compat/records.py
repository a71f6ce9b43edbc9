"""Read the provenance of stored trainings, for planning."""

import json
from collections.abc import Iterator
from typing import Any

from crwalk.pipeline.paths import Paths
from crwalk.runtime.storage import read_record, try_record
from crwalk.training.job import DESCRIPTION, PROVENANCE


def stored_trainings(paths: Paths) -> Iterator[dict[str, Any]]:
    """Of every finished or unfinished training of a preset, whatever its settings."""
    folders = (*paths.models.glob("*"), *paths.training.glob("*"))
    files = [folder / PROVENANCE for folder in folders if folder.is_dir()]
    records = (try_record(file, "provenance") for file in (*files, *paths.curves.glob("*.json")))
    return (record for record in records if record and "settings" in record)


def stored_training(paths: Paths, name: str | None) -> dict[str, Any] | None:
    if not name:
        return None
    files = (
        paths.models / name / PROVENANCE,
        paths.curves / f"{name}.json",
        paths.training / name / PROVENANCE,
    )
    return next((read_record(file, "provenance") for file in files if file.exists()), None)


def gpus_of(paths: Paths, name: str | None) -> int | None:
    """How many GPUs a stored training had. Early releases gave every run the key of one GPU."""
    if (record := stored_training(paths, name)) and "processes" in record:
        return record["processes"]
    if name and (path := paths.training / name / DESCRIPTION).exists():
        return json.loads(path.read_bytes())["compute"]["gpus"]
    return None
