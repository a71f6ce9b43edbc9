"""Find each source of data or weights, and its fingerprint.

A source is local if `local` gives its path, and otherwise generated or downloaded. If it is none of
these, `results/sources/<preset>.json` may still have its fingerprint. That lets a clone without
the data find its results.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from crwalk.data.local import archives_in, scan_videos
from crwalk.encoders.references import (
    is_hub_model,
    is_reference,
    reference_fingerprint,
    split_choice,
)
from crwalk.encoders.registry import is_name, named_file
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.files import benchmark_fingerprint, subclass_fingerprint
from crwalk.pipeline.sources_record import SourcesRecord
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import CACHE, cached_scan, fingerprint
from crwalk.runtime.privacy import public
from crwalk.runtime.storage import (
    digest,
    file_hash,
    matches,
)
from crwalk.settings.evaluation import BENCHMARKS, MAIN_BENCHMARK
from crwalk.settings.preset import Settings
from crwalk.settings.sources import Dataset, Download
from crwalk.settings.target import Target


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

    def __init__(
        self,
        settings: Settings,
        in_file: Mapping[str, str],
        record: SourcesRecord,
        revision: str | int,
    ) -> None:
        self.settings, self._in_file, self._record = settings, in_file, record
        self._revision = revision  # of generated data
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
        if self._record.get(name).get("place") == public(location):
            return self._on_record(name)
        raise InputError(f"{location}, given for {name}, does not exist.")

    def _on_record(self, name: str) -> Source | None:
        known = self._record.get(name)
        return Source("absent", known["id"], parts=known["parts"]) if known else None

    def _not_local(self, name: str) -> Source | None:
        settings = self.settings
        source = _generated_or_remote(settings, name, self._revision)
        if source and (source.origin == "generated" or settings.download):
            return source
        # A baseline's stored scores count even where its weights may not be fetched.
        if source and name in settings.baselines and name != settings.stand_in:
            return self._on_record(name) or Source("absent", source.id)
        return self._on_record(name)

    def _function(self, name: str, reference: str) -> Source:
        content = reference_fingerprint(reference)
        id_ = self._alias(content)
        if name in self.settings.local:
            self._record.put(name, id_)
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
        self._record.put(name, source.id, source.parts, shared)
        return source

    def _benchmark(self, name: str, path: Path) -> Source:
        kind = benchmark_class(name, self.settings.layout_of(name))
        if not kind.headline:
            raise InputError(f"{kind.title} has no scores for a table. Use `crwalk evaluate`.")
        archives = () if kind.roots(path) else archives_in(path)
        if not archives:
            path = kind.locate(path)
        id_ = content = benchmark_fingerprint(path, kind)
        if isinstance(kind.layout, Target) and not archives:
            id_ = subclass_fingerprint(path, kind)
        return Source("local", self._alias(id_), path=path, archives=archives, content=content)

    def _videos(self, path: Path) -> Source:
        scan = cached_scan(scan_videos, path, CACHE)
        found = json.loads(scan.read_bytes())
        id_ = self._alias(found["fingerprint"])
        archives = tuple(path / archive for archive in found["archives"])
        # The plain fingerprint stands for either the videos or the archives at the top.
        plain = () if found["parts"] else archives_in(path)
        if archives != plain and self._alias(digest(id_, "archives")) == id_:
            log.warning("%s: archives are left out, as they were from its trainings.", path)
            archives = plain
        elif archives != plain:
            id_ = digest(id_, "archives")
        return Source(
            "local",
            id_,
            path=path,
            archives=archives,
            parts=found["parts"] + len(archives),
            size=found["size"],
            scan=scan,
        )

    def _alias(self, fingerprint: str) -> str:
        return self._record.aliases.get(fingerprint, fingerprint)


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


def _generated_or_remote(settings: Settings, name: str, revision: str | int) -> Source | None:
    if settings.synthetic and name in ("videos", *BENCHMARKS):
        test, train = ("test_videos", "test_frames"), ("train_videos", "train_seconds")
        used = settings.synthetic.changes(*(test if name == "videos" else train))
        return Source("generated", digest(name, used, revision))
    files = _declared(settings, name)
    more = [settings.sources.videos.replacements] if name == "videos" else []
    if not (files and all(file.url for file in files)):
        return None
    # A checksum names the content, so a mirror is the same data. Without one, the address must.
    id_ = digest([file.checksum or file.url for file in files], more)
    return Source("remote", id_, downloads=files, parts=len(files) if name == "videos" else 1)
