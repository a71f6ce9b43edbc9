"""Map the training videos, the benchmarks and the baselines' weights to their paths."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from crwalk.data.shards import shard_name
from crwalk.encoders.references import is_hub_model, may_move, split_choice
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.pipeline.keys import JobTable, Key, Keys
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.sources import Source, advice
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest
from crwalk.settings.evaluation import MAIN_BENCHMARK, Layout
from crwalk.settings.preset import Settings
from crwalk.settings.shards import Shards
from crwalk.settings.sources import Download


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
    """Training videos that one job resamples."""

    videos: Asset
    scan: tuple[Path, Path] | None  # of a local folder: its stored listing, and the folder
    portion: tuple[int, int]  # (i, n) is portion i of n of that listing
    earlier: tuple[Path, ...]  # its download waits for this, which bounds the archives on disk
    replacements: tuple[Path, ...]  # folders of videos that stand in for damaged ones
    rates: list[float]
    shards: Shards

    @property
    def shard_names(self) -> list[str]:
        return [shard_name(rate) for rate in self.rates]


class Assets:
    """Each table maps the name of a rule's job to what that job makes."""

    def __init__(self, settings: Settings, keys: Keys) -> None:
        self.settings, self.keys, self.paths = settings, keys, Paths(settings.preset)
        self.shards_code = ""  # the second part of the shards' key
        self.rates = sorted({settings.shards.rate(train) for train in settings.runs.values()})
        self.generated, self.parts = JobTable[str](), JobTable[Part]()
        self.benchmarks, self.weights = JobTable[Asset](), JobTable[Asset]()
        self.replacements = JobTable[str]()  # from the job's name to the address
        self.hub_models: list[Asset] = []

    def shards(self, rate: float) -> tuple[Path, ...]:
        return tuple(self.paths.videos / name / shard_name(rate) for name in self.parts)

    def add_videos(self, source: Source) -> None:
        settings, paths = self.settings, self.paths
        changes = settings.shards.changes("max_skipped", "still_fps")
        key = digest(source.id, changes, self.keys.revision("resample"))
        job = self.keys.job("resample", "part_0", key, "resample", self._generator(source))
        key, self.shards_code = str(Key.parse(job.name)), job.code
        if source.origin == "remote" and (url := settings.sources.videos.replacements):
            self.replacements[f"videos-{digest(url)}"] = url
        scan = (source.scan, source.path) if source.scan and source.path else None
        unpacked = source.parts - len(source.archives)  # these parts come first
        for n in range(source.parts):
            name, portion = f"part_{n}-{key}", (0, 1)
            if n >= unpacked:
                videos = self._here("videos", source.archives[n - unpacked])
            elif source.origin in ("local", "absent"):
                videos, portion = self._here("videos", source.path), (n, unpacked)
            else:
                archive = paths.downloads / f"{name}.tar.gz"
                videos = self._from_rule("videos", source, archive, source.downloads[n : n + 1])
            earlier: tuple[Path, ...] = ()
            if (before := n - settings.compute.archives_on_disk) >= 0:
                earlier = (paths.videos / f"part_{before}-{key}/skipped.csv",)
            self.parts[name] = Part(
                videos=videos,
                scan=scan,
                portion=portion,
                earlier=earlier,
                replacements=tuple(paths.replacements / folder for folder in self.replacements),
                rates=self.rates,
                shards=settings.shards,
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
