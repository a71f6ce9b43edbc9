"""Keep the fingerprints that earlier releases gave to data and modules with stored results.

Those releases counted every file of a folder, and none of the imports of a baseline's module.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from crwalk.encoders.references import reference_fingerprint
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.records import stored_trainings
from crwalk.report.caveats import read_provenance
from crwalk.runtime.storage import digest
from crwalk.settings import Settings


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

    @cached_property
    def _in_use(self) -> set[str]:
        trainings = stored_trainings(Paths(self._settings.preset))
        return {
            *(source["id"] for source in self._record["sources"].values()),
            *(record["settings"].get("data") for record in trainings),
            *self._settings.report.notes,
        }
