"""Read the provenance of stored results, for planning."""

from collections.abc import Iterator
from typing import Any

from crwalk.pipeline.paths import Paths
from crwalk.runtime.storage import try_record
from crwalk.training.job import PROVENANCE


def stored_trainings(paths: Paths) -> Iterator[dict[str, Any]]:
    """Of every finished or unfinished training of a preset, whatever its settings."""
    folders = (*paths.models.glob("*"), *paths.training.glob("*"))
    files = [folder / PROVENANCE for folder in folders if folder.is_dir()]
    records = (try_record(file, "provenance") for file in (*files, *paths.curves.glob("*.json")))
    return (record for record in records if record and "settings" in record)
