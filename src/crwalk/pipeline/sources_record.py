"""`results/sources/<preset>.json`: what a clone must know of data that it does not have."""

from typing import Any

from crwalk.pipeline.paths import Paths
from crwalk.runtime.privacy import public
from crwalk.runtime.storage import read_record, write_record


class SourcesRecord:
    """Only the upgrade of a workspace adds to `aliases`."""

    def __init__(self, preset: str) -> None:
        self._file = Paths(preset).sources
        stored = read_record(self._file, "sources") if self._file.exists() else {}
        self._sources = {
            _public_name(name): known | {"place": public(known.get("place"))}
            for name, known in stored.get("sources", {}).items()
        }
        # From a fingerprint to the one that stands for it in the keys of stored results.
        self.aliases: dict[str, str] = dict(stored.get("aliases", {}))
        # From a baseline's name, or `train.init`, to the `builtin` that its results are of.
        self.builtin: dict[str, str] = dict(stored.get("builtin", {}))
        # From a hash of a run's settings to the FLOPs of its step, so that its budget stays put.
        self.flops: dict[str, int] = dict(stored.get("flops", {}))
        self._stored = {key: v for key, v in stored.items() if key not in ("format", "version")}

    def get(self, source: str) -> dict[str, Any]:
        """Its `id`, its number of `parts` and its `place` in params.yaml, if it is known."""
        return self._sources.get(_public_name(source), {})

    def put(self, source: str, id_: str, parts: int = 1, place: str | None = None) -> None:
        self._sources[_public_name(source)] = {"id": id_, "parts": parts, "place": public(place)}

    def save(self) -> None:
        optional = {"aliases": self.aliases, "builtin": self.builtin, "flops": self.flops}
        content = {"sources": self._sources} | {key: v for key, v in optional.items() if v}
        if content != {"sources": {}} | self._stored:
            write_record(self._file, "sources", content)


def _public_name(source: str) -> str:
    kind, _, location = source.partition(" ")
    return f"{kind} {public(location)}" if location else source
