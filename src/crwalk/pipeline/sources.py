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

from crwalk.data.local import archives_in, scan_training_set
from crwalk.encoders.references import (
    is_hub_model,
    is_reference,
    reference_fingerprint,
    split_choice,
)
from crwalk.encoders.registry import VERSIONS, is_name, named_file, version_of
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.files import benchmark_fingerprint, subclass_fingerprint
from crwalk.pipeline.sources_record import SourcesRecord
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.runtime.fingerprints import CACHE, cached_scan, fingerprint
from crwalk.runtime.privacy import public
from crwalk.runtime.storage import (
    digest,
    file_hash,
    matches,
)
from crwalk.settings.datasets import Kind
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
    count: int = 0  # of those that lie unpacked
    listings: tuple[Path, ...] = ()  # one for each part of a local training set
    version: str | None = None  # of the weights that crwalk ships
    content: str = ""  # the fingerprint of what a job reads, of which `id` may be an alias
    reference: str | None = None  # such as module:function


def predictions_name(baseline: str, benchmark: str) -> str:
    return f"baselines.{baseline}.predictions.{benchmark}"


def advice(settings: Settings, name: str) -> str:
    if name.startswith("baselines."):
        return f"Put a copy anywhere, and set {name} in params.yaml to its path."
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
        files = (run.init for run in trained if run.init and run.init not in settings.runs)
        self._inits = {f"init {init}": init for init in files}
        self._predictions = {
            predictions_name(name, benchmark): folder
            for name, each in settings.baselines.items()
            for benchmark, folder in (each.predictions or {}).items()
        }
        weights = {name: each.weights for name, each in settings.baselines.items() if each.weights}
        self._own_paths = weights | self._inits | self._predictions

    def find_all(self, cached: Mapping[str, Source]) -> dict[str, Source | None]:
        """None stands for a source that cannot be had."""
        settings = self.settings
        sets = [] if settings.stand_in else list(settings.training_sets)
        encoders = (name for name, each in settings.baselines.items() if not each.predictions)
        names = [*sets, *settings.benchmarks, *encoders, *self._predictions, *self._inits]
        sources = {name: cached.get(name) or self._find(name) for name in names}
        for name in (*sets, settings.stand_in, MAIN_BENCHMARK):
            if name and sources[name] is None:
                raise InputError(
                    f"{name} has no address to download from. {advice(settings, name)}"
                )
        return sources

    def _find(self, name: str) -> Source | None:
        location = self.settings.local.get(name) or self._own_paths.get(name)
        if location is None:
            return self._not_local(name)
        is_shipped = name in self.settings.baselines and location != "authors"
        if is_name(location) and (name in self._inits or is_shipped):
            file, version = named_file(location), version_of(location)
            id_ = digest(file_hash(file))
            return Source("local", id_, path=file, version=version if version in VERSIONS else None)
        is_weights = name in self.settings.baselines or name in self._inits
        if is_weights and (is_hub_model(location) or is_reference(location)):
            return self._function(name, location)
        if Path(split_choice(location)[0]).expanduser().exists():
            return self._on_disk(name, location)
        if self._record.get(name).get("place") == public(location):
            return self._on_record(name)
        if name in self._inits:
            raise InputError(self._describe_unknown_init(location))
        raise InputError(f"{location}, given for {name}, does not exist.")

    def _describe_unknown_init(self, init: str) -> str:
        runs = self.settings.runs
        run = next(name for name in runs if runs[name].init == init)
        where = "train" if self.settings.train.init == init else f"runs.{run}"
        hint = did_you_mean(init, ["builtin", *VERSIONS, "authors", *runs.keys() - {run}])
        return f"{where}.init: {init} is no run, and does not exist as a file. {hint}"

    def _on_record(self, name: str) -> Source | None:
        known = self._record.get(name)
        return Source("absent", known["id"], parts=known["parts"]) if known else None

    def _not_local(self, name: str) -> Source | None:
        settings = self.settings
        if name in settings.datasets:
            return self._on_record(name)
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
        if name in self._predictions and not path.is_dir():
            raise InputError(f"{name}: {path} is not a folder. Unpack it first.")
        if kind := self.settings.training_sets.get(name):
            source = self._training_set(path, kind)
        elif name in self.settings.benchmarks:
            source = self._benchmark(name, path)
        else:
            content = fingerprint(path, CACHE)
            source = Source("local", content, path=path, content=content)
        source = _match_checksums(self.settings, name, source)
        if choice:  # one of several networks in a checkpoint
            source = replace(source, id=digest(source.id, choice), path=Path(f"{path}#{choice}"))
        # A path from the command line belongs to one machine, and is not recorded.
        shared = self._in_file.get(name) or self._own_paths.get(name)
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

    def _training_set(self, path: Path, kind: Kind) -> Source:
        scan = cached_scan(scan_training_set, path, CACHE, kind, str(CACHE))
        found = json.loads(scan.read_bytes())
        id_ = self._alias(found["fingerprint"])
        if kind == "images":
            id_ = digest(id_, kind)
        archives = tuple(path / archive for archive in found["archives"])
        # The plain fingerprint stands for either the videos or the archives at the top.
        plain = () if found["parts"] else archives_in(path)
        if archives != plain and self._alias(digest(id_, "archives")) == id_:
            log.warning("%s: archives are left out, as they were from its trainings.", path)
            archives = plain
        elif archives != plain:
            id_ = digest(id_, "archives")
        listings = found["parts"] + [found["archives"][str(a.relative_to(path))] for a in archives]
        return Source(
            "local",
            id_,
            path=path,
            archives=archives,
            parts=len(listings),
            size=found["size"],
            count=found["count"],
            listings=tuple(map(Path, listings)),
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
    if name != "videos":
        return ()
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
