"""Map the training sets, the benchmarks and the baselines' weights to their paths."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from crwalk.data.shards import shard_files
from crwalk.encoders.references import is_hub_model, may_move, split_choice
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.pipeline.keys import JobTable, Key, Keys
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.sources import Source, advice
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest
from crwalk.settings.datasets import VIDEOS, Kind, shares
from crwalk.settings.evaluation import MAIN_BENCHMARK, Layout
from crwalk.settings.preset import Settings
from crwalk.settings.shards import Shards
from crwalk.settings.sources import Download

SET_SHARD = "clips.shard"


@dataclass(frozen=True)
class Asset:
    """A data set or a weights file, as a job finds it."""

    source: str  # its name under `local`
    location: Path | str | None  # None if it is on record but not here
    rule_outputs: tuple[Path, ...] = ()  # the location again, if a rule makes it
    origins: tuple[Download | Path, ...] = ()  # what that rule fetches or unpacks
    generated: tuple[Path, ...] = ()  # the same, where `generate` makes it
    optional: bool = False  # somebody else's file, whose failure must not cost the report
    advice: str = ""
    local: Path | None = None  # the user's file or folder that it is, or is unpacked from
    fingerprint: str = ""  # of that, or of a module, for the job to check
    layout: Layout | None = None  # of a benchmark of the user's
    code: str = ""  # the second part of its key, if crwalk's code makes it
    pin: Path | None = None  # of a model on a hub: the file with its commit

    @property
    def kind(self) -> type[Benchmark]:
        """Of a benchmark."""
        return benchmark_class(self.source, self.layout)

    def find(self) -> Path | str:
        if self.location is None:
            raise InputError(
                f"This needs {self.source}, which is not on this machine. {self.advice}"
            )
        return self.location


@dataclass(frozen=True)
class Part:
    """The share of a training set that one job resamples."""

    videos: Asset
    shard_files: dict[float, Path]  # by rate, all in one folder
    shards: Shards
    kind: Kind = "videos"
    folder: Path | None = None  # of a local set
    listing: Path | None = None  # which of that folder's files are this part's
    unpacked: tuple[Path, ...] = ()  # the listings of the videos to read, or in an archive to omit
    earlier: tuple[Path, ...] = ()  # its download waits for this, which bounds the archives on disk
    replacements: tuple[Path, ...] = ()  # folders of videos that stand in for damaged ones

    @property
    def out(self) -> Path:
        return next(iter(self.shard_files.values())).parent


@dataclass(frozen=True)
class TrainingData:
    """A training set as its runs read it."""

    id: str
    kind: Kind
    shards: dict[float, list[Path]]  # by rate, one for each part
    code: str  # the second part of their key


class Assets:
    """Each table maps the name of a rule's job to what that job makes."""

    def __init__(self, settings: Settings, keys: Keys) -> None:
        self.settings, self.keys, self.paths = settings, keys, Paths(settings.preset)
        self.rates = self._rates(VIDEOS) or [1.0]  # a rule cannot do without outputs
        self.training_sets: dict[str, TrainingData] = {}
        # The rule `resample` makes the parts of `videos`, and `resample_set` those of the others.
        self.parts, self.set_parts = JobTable[Part](), JobTable[Part]()
        self.generated = JobTable[str]()
        self.benchmarks, self.weights = JobTable[Asset](), JobTable[Asset]()
        self.replacements = JobTable[str]()  # from the job's name to the address
        self.hub_models: list[Asset] = []

    @property
    def all_parts(self) -> dict[str, Part]:
        return self.parts | self.set_parts

    def add_training_set(self, name: str, source: Source) -> None:
        if name == VIDEOS:
            self._add_videos(source)
            return
        # A job makes one rate, so that a run at a new rate repeats nothing.
        kind, shards, code = self.settings.training_sets[name], {}, ""
        for rate in self._rates(name):
            key, code = self._shards_key(source, rate)
            folders = [self.paths.datasets / f"part_{n}-{key}" for n in range(source.parts)]
            shards[rate] = [folder / SET_SHARD for folder in folders]
            for n, file in enumerate(shards[rate]):
                self.set_parts[file.parent.name] = self._part(name, source, n, {rate: file})
        self.training_sets[name] = TrainingData(source.id, kind, shards, code)

    def _add_videos(self, source: Source) -> None:
        settings, paths = self.settings, self.paths
        key, code = self._shards_key(source)
        if source.origin == "remote" and (url := settings.sources.videos.replacements):
            self.replacements[f"videos-{digest(url)}"] = url
        replacements = tuple(paths.replacements / folder for folder in self.replacements)
        for n in range(source.parts):
            name = f"part_{n}-{key}"
            files = shard_files(paths.videos / name, self.rates)
            part = replace(self._part(VIDEOS, source, n, files), replacements=replacements)
            if source.origin not in ("local", "absent"):
                archive, origin = paths.downloads / f"{name}.tar.gz", source.downloads[n : n + 1]
                part = replace(part, videos=self._from_rule(VIDEOS, source, archive, origin))
            if (before := n - settings.compute.archives_on_disk) >= 0:
                part = replace(part, earlier=(paths.videos / f"part_{before}-{key}/skipped.csv",))
            self.parts[name] = part
        shards = {rate: [p.shard_files[rate] for p in self.parts.values()] for rate in self.rates}
        self.training_sets[VIDEOS] = TrainingData(source.id, "videos", shards, code)

    def _rates(self, name: str) -> list[float]:
        settings = self.settings
        runs = (run for run in settings.runs.values() if name in shares(run.data))
        return sorted({settings.shards.rate(run, settings.training_sets[name]) for run in runs})

    def _shards_key(self, source: Source, *rate: float) -> tuple[str, str]:
        """The whole key, and its second part."""
        changes = self.settings.shards.changes("max_skipped", "still_fps")
        key = digest(source.id, changes, self.keys.revision("resample"), *rate)
        job = self.keys.job("resample", "part_0", key, "resample", self._generator(source))
        return str(Key.parse(job.name)), job.code

    def _part(self, name: str, source: Source, n: int, files: dict[float, Path]) -> Part:
        unpacked = source.parts - len(source.archives)  # these parts come first
        is_archive = n >= unpacked
        return Part(
            videos=self._here(name, source.archives[n - unpacked] if is_archive else source.path),
            shard_files=files,
            shards=self.settings.shards,
            kind=self.settings.training_sets[name],
            folder=source.path,
            listing=source.listings[n] if source.listings else None,
            unpacked=source.listings[:unpacked] if is_archive else source.listings[n : n + 1],
        )

    def add_benchmark(self, name: str, source: Source) -> Asset:
        if source.origin == "absent" or (source.origin == "local" and not source.archives):
            return self._here(name, source.path, source)
        job = self.keys.job("download_benchmark", name, source.id, None, self._generator(source))
        # Two benchmarks may be unpacked from the same files.
        out = self.paths.benchmarks / f"{name}-{Key.parse(job.name)}"
        asset = self._from_rule(name, source, out, source.archives + source.downloads)
        self.benchmarks[out.name] = replace(asset, code=job.code)
        return self.benchmarks[out.name]

    def add_weights(self, name: str, source: Source) -> Asset:
        if source.origin == "function":
            return self._pinned(Asset(name, source.reference, fingerprint=source.content))
        if source.origin != "remote":
            return self._here(name, source.path, source)
        if (url := str(source.downloads[0].url)).startswith("hf:"):  # the hub's client caches it
            return self._pinned(Asset(name, url, optional=True, advice=advice(self.settings, name)))
        out = self.paths.weights / f"{name}-{source.id}.pth"
        self.weights[out.stem] = self._from_rule(name, source, out, source.downloads)
        return self.weights[out.stem]

    def _pinned(self, asset: Asset) -> Asset:
        """Give a model on a hub the file that holds its commit."""
        if not is_hub_model(reference := str(asset.location)):
            return asset
        if may_move(model := split_choice(reference)[0]):
            asset = replace(asset, pin=self.paths.hub_commits / re.sub(r"[^\w.-]+", "--", model))
        self.hub_models.append(asset)
        return asset

    def _generator(self, source: Source) -> str:
        """The second part of the key of generated data."""
        if source.origin != "generated":
            return ""
        return self.keys.job("generate", "generated", source.id, "generate").code

    def _here(self, name: str, location: Path | None, source: Source | None = None) -> Asset:
        settings = self.settings
        asset = Asset(
            name, location, advice=advice(settings, name), layout=settings.layout_of(name)
        )
        return _with_fingerprint(asset, source) if source else asset

    def _from_rule(
        self, name: str, source: Source, out: Path, origins: tuple[Download | Path, ...]
    ) -> Asset:
        generated: tuple[Path, ...] = ()
        if source.origin == "generated":
            job = f"{name}-{Key(source.id, self._generator(source))}"
            self.generated[job] = name
            generated = (self.paths.generated / f"{job}.archive",)
        asset = Asset(
            source=name,
            location=out,
            rule_outputs=(out,),
            origins=origins,
            generated=generated,
            optional=source.origin == "remote" and name not in ("videos", MAIN_BENCHMARK),
            advice=advice(self.settings, name),
            layout=self.settings.layout_of(name),
        )
        return _with_fingerprint(asset, source)


def _with_fingerprint(asset: Asset, source: Source) -> Asset:
    if not source.content:
        return asset
    return replace(asset, local=Path(split_choice(str(source.path))[0]), fingerprint=source.content)
