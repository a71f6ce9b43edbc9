"""Find each source of data or weights, and its fingerprint.

A source is local if `local` gives its path, and otherwise generated or downloaded. If it is none of
these, `results/sources/<preset>.json` may still have its fingerprint. That lets a clone without
the data find its results.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from crwalk.compat.aliases import Aliases
from crwalk.data.local import archives_in, scan_videos
from crwalk.encoders.references import (
    is_hub_model,
    is_reference,
    reference_fingerprint,
    split_choice,
)
from crwalk.encoders.registry import SHIPPED, is_name, named_file
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.files import benchmark_fingerprints
from crwalk.pipeline.dvc import record_watched
from crwalk.pipeline.keys import revision
from crwalk.pipeline.paths import SOURCES
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import CACHE, cached_scan, fingerprint
from crwalk.runtime.privacy import public
from crwalk.runtime.storage import (
    digest,
    file_hash,
    matches,
    read_record,
    write_record,
)
from crwalk.settings.evaluation import BENCHMARKS, MAIN_BENCHMARK
from crwalk.settings.preset import Settings
from crwalk.settings.sources import Dataset, Download
from crwalk.settings.target_source import source_hashes


@dataclass(frozen=True)
class Source:
    origin: Literal["local", "generated", "remote", "function", "absent"]
    id: str
    path: Path | None = None  # of a local file or folder
    archives: tuple[Path, ...] = ()  # local ones, to be unpacked
    downloads: tuple[Download, ...] = ()
    parts: int = 1  # training videos are resampled in parts, one job each
    size: int = 0  # of local training videos, in bytes
    scan: Path | None = None  # the stored listing of local training videos
    content: str = ""  # the fingerprint of what a job reads, of which `id` may be an alias
    reference: str | None = None  # such as module:function


def advice(settings: Settings, name: str) -> str:
    return (
        f"Put a copy anywhere, and set local.{settings.preset}.{name} in params.yaml to its path."
    )


class SourceFinder:
    """`in_file` is `local` as params.yaml has it, without the paths from the command line."""

    def __init__(self, settings: Settings, in_file: Mapping[str, str]) -> None:
        self.settings, self._in_file = settings, in_file
        self._file = SOURCES / f"{settings.preset}.json"
        self._stored: dict[str, Any] = {"sources": {}}
        if self._file.exists():
            self._stored = read_record(self._file, "sources")
        self._known = {
            _recorded_name(name): known | {"place": public(known.get("place"))}
            for name, known in self._stored["sources"].items()
        }
        self._fingerprints = dict(self._known)  # what `record` will store
        self._aliases = Aliases(settings, self._stored)
        trained = () if settings.stand_in else settings.runs.values()
        self._inits = {f"init {run.init}": run.init for run in trained if run.init}
        weights = {name: each.weights for name, each in settings.baselines.items() if each.weights}
        self._own_weights = weights | self._inits

    def find_all(self, cached: Mapping[str, Source]) -> dict[str, Source | None]:
        """None stands for a source that cannot be had."""
        settings = self.settings
        names = [*settings.benchmarks, *settings.baselines, *self._inits]
        if not settings.stand_in:
            names.insert(0, "videos")
        sources = {name: cached.get(name) or self._find(name) for name in names}
        for name in (settings.stand_in or "videos", MAIN_BENCHMARK):
            if sources[name] is None:
                raise InputError(
                    f"{name} has no address to download from. {advice(settings, name)}"
                )
        return sources

    def record(self, sources: Mapping[str, Source | None]) -> None:
        """Store the fingerprints of local data, and of the user's code for DVC to watch."""
        stored, aliases = self._stored, self._aliases.found
        if self._fingerprints != stored["sources"] or aliases != stored.get("aliases", {}):
            more = {"aliases": aliases} if aliases else {}
            write_record(self._file, "sources", {"sources": self._fingerprints} | more)
        watched = source_hashes(self.settings)
        for name in self._own_weights:
            # The weights that crwalk ships are part of its code.
            if (source := sources[name]) and source.path not in SHIPPED.values():
                watched[_recorded_name(name)] = source.id
        record_watched(self.settings.preset, watched)

    def _find(self, name: str) -> Source | None:
        location = self.settings.local.get(name) or self._own_weights.get(name)
        if location is None:
            return self._not_local(name)
        is_shipped = name in self.settings.baselines and location != "authors"
        if is_name(location) and (name in self._inits or is_shipped):
            file = named_file(location)
            return Source("local", digest(file_hash(file)), path=file)
        if is_hub_model(location) or is_reference(location):
            return self._function(name, location)
        if Path(split_choice(location)[0]).expanduser().exists():
            return self._on_disk(name, location)
        if self._known.get(_recorded_name(name), {}).get("place") == public(location):
            return self._on_record(name)
        raise InputError(f"{location}, given for {name}, does not exist.")

    def _on_record(self, name: str) -> Source | None:
        known = self._known.get(_recorded_name(name))
        return known and Source("absent", known["id"], parts=known["parts"])

    def _not_local(self, name: str) -> Source | None:
        settings = self.settings
        source = _generated_or_remote(settings, name)
        if source and (source.origin == "generated" or settings.download):
            return source
        # A baseline's stored scores count even where its weights may not be fetched.
        if source and name in settings.baselines and name != settings.stand_in:
            return self._on_record(name) or Source("absent", source.id)
        return self._on_record(name)

    def _function(self, name: str, reference: str) -> Source:
        content = reference_fingerprint(reference)
        id_ = self._aliases.of_reference(name, reference, content)
        if name in self.settings.local:
            self._fingerprints[name] = {"id": id_, "parts": 1, "place": None}
        return Source("function", id_, reference=reference, content=content)

    def _on_disk(self, name: str, location: str) -> Source:
        file, choice = split_choice(location)
        path = Path(file).expanduser()
        if name == "videos":
            source = self._videos(path)
        elif name in self.settings.benchmarks:
            source = self._benchmark(name, path)
        else:
            content = fingerprint(path, CACHE)
            source = Source("local", content, path=path, content=content)
        source = _match_checksums(self.settings, name, source)
        if choice:  # one of several networks in a checkpoint
            source = replace(source, id=digest(source.id, choice), path=Path(f"{path}#{choice}"))
        # A path from the command line belongs to one machine, and is not recorded.
        shared = self._in_file.get(name) or self._own_weights.get(name)
        known = {"id": source.id, "parts": source.parts, "place": public(shared)}
        self._fingerprints[_recorded_name(name)] = known
        return source

    def _benchmark(self, name: str, path: Path) -> Source:
        kind = benchmark_class(name, self.settings.layout_of(name))
        if not kind.headline:
            raise InputError(f"{kind.title} has no scores for a table. Use `crwalk evaluate`.")
        archives = () if kind.roots(path) else archives_in(path)
        if not archives:
            path = kind.locate(path)
        found = benchmark_fingerprints(path, kind)
        id_ = self._aliases.choose(found)
        return Source("local", id_, path=path, archives=archives, content=found[0])

    def _videos(self, path: Path) -> Source:
        scan = cached_scan(scan_videos, path, CACHE)
        found = json.loads(scan.read_bytes())
        id_, archives = self._aliases.of_videos(
            path,
            self._aliases.choose(found["fingerprints"]),
            tuple(path / archive for archive in found["archives"]),
            has_videos=found["parts"] > 0,
        )
        return Source(
            "local",
            id_,
            path=path,
            archives=archives,
            parts=found["parts"] + len(archives),
            size=found["size"],
            scan=scan,
        )


def _recorded_name(source: str) -> str:
    kind, _, location = source.partition(" ")
    return f"{kind} {public(location)}" if location else source


def _match_checksums(settings: Settings, name: str, local: Source) -> Source:
    """Local copies of downloads that pass their checksums are the same data as the downloads."""
    files = local.archives or ((local.path,) if local.path and local.path.is_file() else ())
    checksums = [file.checksum for file in _declared(settings, name)]
    if not files or len(files) != len(checksums) or not all(checksums):
        return local
    passed = CACHE / f"{digest(local.id, checksums)}.passed"
    if passed.exists() or all(any(matches(f, str(c)) for f in files) for c in checksums):
        passed.touch()
        return replace(local, id=digest(checksums, []))
    log.warning(
        "%s does not match the checksum in params.yaml, and counts as other data.", local.path
    )
    return local


def _declared(settings: Settings, name: str) -> tuple[Download, ...]:
    if name in settings.baselines:
        return (settings.baselines[name],)
    if name in settings.benchmarks:
        return getattr(settings.sources, name, Dataset()).files
    url, count = settings.sources.videos.url, settings.sources.videos.archives
    return tuple(Download(url=url and url.replace("{n}", str(n))) for n in range(count))


def _generated_or_remote(settings: Settings, name: str) -> Source | None:
    if settings.synthetic and name in ("videos", *BENCHMARKS):
        test, train = ("test_videos", "test_frames"), ("train_videos", "train_seconds")
        used = settings.synthetic.changes(*(test if name == "videos" else train))
        return Source("generated", digest(name, used, revision(settings, "generate")))
    files = _declared(settings, name)
    more = [settings.sources.videos.replacements] if name == "videos" else []
    if not (files and all(file.url for file in files)):
        return None
    # A checksum names the content, so a mirror is the same data. Without one, the address must.
    id_ = digest([file.checksum or file.url for file in files], more)
    return Source("remote", id_, downloads=files, parts=len(files) if name == "videos" else 1)
