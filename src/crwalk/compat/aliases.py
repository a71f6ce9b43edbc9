"""Keep the fingerprints that earlier releases gave to data and modules with stored results.

Those releases counted every file of a folder, and none of the imports of a baseline's module.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from crwalk.compat.records import stored_trainings
from crwalk.data.local import archives_in
from crwalk.encoders.references import reference_fingerprint
from crwalk.pipeline.paths import Paths
from crwalk.report.caveats import read_provenance
from crwalk.runtime.console import log
from crwalk.runtime.storage import digest
from crwalk.settings.preset import Settings


class Aliases:
    """`found` maps today's fingerprint to the one that keys hold."""

    def __init__(self, settings: Settings, record: Mapping[str, Any]) -> None:
        self._settings, self._record = settings, record
        self.found: dict[str, str] = dict(record.get("aliases", {}))

    def choose(self, fingerprints: Sequence[str]) -> str:
        """The first is of the files that are read. Another is kept only if results have it."""
        read, *earlier = fingerprints
        if read not in self.found and earlier:
            used = (f for f in fingerprints if {f, digest(f, "archives")} & self._in_use)
            if (chosen := next(used, read)) != read:
                self.found[read] = chosen
        return self.found.get(read, read)

    def of_reference(self, baseline: str, reference: str, now: str) -> str:
        """`now` is its fingerprint. The earlier one is kept only for the imports as first seen."""
        earlier = reference_fingerprint(reference, with_imports=False)
        if now != earlier and earlier not in self.found.values():
            files = Paths(self._settings.preset).scores.glob(f"{baseline}.*.json")
            if any("code" not in read_provenance(file) for file in files):
                self.found.setdefault(now, earlier)
        return self.found.get(now, now)

    def of_videos(
        self, path: Path, id_: str, archives: tuple[Path, ...], has_videos: bool
    ) -> tuple[str, tuple[Path, ...]]:
        """Earlier releases took either videos or top-level archives. Their trainings stay current.

        Returns the fingerprint that keys hold, and the archives to read.
        """
        released = () if has_videos else archives_in(path)
        if archives == released:
            return id_, archives
        if self._record["sources"].get("videos", {}).get("id") == id_:
            log.warning("%s: archives are left out, as before. See docs/upgrading.md.", path)
            return id_, released
        return digest(id_, "archives"), archives

    @cached_property
    def _in_use(self) -> set[str]:
        trainings = stored_trainings(Paths(self._settings.preset))
        return {
            *(source["id"] for source in self._record["sources"].values()),
            *(record["settings"].get("data") for record in trainings),
            *self._settings.report.notes,
        }
