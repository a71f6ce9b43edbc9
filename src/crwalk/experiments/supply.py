"""Names for the parts of the training videos, the benchmarks and other people's weights."""

from dataclasses import dataclass
from pathlib import Path

from crwalk.data.shards import shard_name
from crwalk.experiments.keys import ByName, revision
from crwalk.experiments.places import Places
from crwalk.experiments.sources import Source, advice
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest
from crwalk.settings import Download, Settings, Shards


@dataclass(frozen=True)
class Supplied:
    """Data or weights, as a job finds them."""

    source: str  # its name under `local`
    location: Path | str | None  # None if it is on record but not here
    made: tuple[Path, ...] = ()  # the location again, if a rule makes it
    origins: tuple[Download | Path, ...] = ()  # what that rule fetches or unpacks
    generated: tuple[Path, ...] = ()  # the same, where `generate` makes it
    optional: bool = False  # somebody else's file, whose failure must not cost the report
    advice: str = ""

    def find(self) -> Path | str:
        if self.location is None:
            raise InputError(
                f"This needs {self.source}, which is not on this machine. {self.advice}"
            )
        return self.location


@dataclass(frozen=True)
class Part:
    """Training videos that one job resamples."""

    videos: Supplied
    share: tuple[int, int]  # (i, n) is share i of n of a folder
    earlier: tuple[Path, ...]  # its download waits for this, which bounds the archives on disk
    replacements: tuple[Path, ...]  # folders of videos that stand in for damaged ones
    rates: tuple[float, ...]
    shards: Shards


class Supply:
    """Each mapping holds what a rule has to make, by the name of its job."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.places = settings, Places(settings.preset)
        self.rates = sorted({settings.shards.rate(train) for train in settings.runs.values()})
        self.generated, self.parts = ByName[str](), ByName[Part]()
        self.benchmarks, self.weights = ByName[Supplied](), ByName[Supplied]()
        self.replacements = ByName[str]()  # their address

    def shards(self, rate: float) -> tuple[Path, ...]:
        return tuple(self.places.videos / name / shard_name(rate) for name in self.parts)

    def add_videos(self, source: Source) -> None:
        settings, places = self.settings, self.places
        changes = settings.shards.changes("max_skipped", "still_fps")
        key = digest(source.id, changes, revision(settings, "data"))
        if source.origin == "remote" and (url := settings.sources.videos.replacements):
            self.replacements[f"videos-{digest(url)}"] = url
        spares = tuple(places.replacements / name for name in self.replacements)
        for n in range(source.parts):
            name, share = f"part_{n}-{key}", (0, 1)
            if source.archives:
                videos = self._here("videos", source.archives[n])
            elif source.origin in ("local", "absent"):
                videos, share = self._here("videos", source.path), (n, source.parts)
            else:
                archive = places.downloads / f"{name}.tar.gz"
                videos = self._made("videos", source, archive, source.downloads[n : n + 1])
            before = n - settings.compute.archives_on_disk
            earlier = (places.videos / f"part_{before}-{key}/skipped.csv",) * (before >= 0)
            self.parts[name] = Part(
                videos, share, earlier, spares, tuple(self.rates), settings.shards
            )

    def add_benchmark(self, name: str, source: Source) -> Supplied:
        if source.origin == "absent" or (source.origin == "local" and not source.archives):
            return self._here(name, source.path)
        out = self.places.benchmarks / f"{name}-{source.id}"
        self.benchmarks[out.name] = self._made(
            name, source, out, source.archives + source.downloads
        )
        return self.benchmarks[out.name]

    def add_weights(self, name: str, source: Source) -> Supplied:
        settings = self.settings
        if source.origin == "function":
            return self._here(name, settings.local.get(name) or settings.baselines[name].weights)
        if source.origin != "remote":
            return self._here(name, source.path)
        if (url := str(source.downloads[0].url)).startswith("hf:"):  # the hub's client caches it
            return Supplied(name, url, optional=True, advice=advice(settings, name))
        out = self.places.weights / f"{name}-{source.id}.pth"
        self.weights[out.stem] = self._made(name, source, out, source.downloads)
        return self.weights[out.stem]

    def _here(self, name: str, location: Path | str | None) -> Supplied:
        return Supplied(name, location, advice=advice(self.settings, name))

    def _made(
        self, name: str, source: Source, out: Path, origins: tuple[Download | Path, ...]
    ) -> Supplied:
        generated: tuple[Path, ...] = ()
        if source.origin == "generated":
            self.generated[f"{name}-{source.id}"] = name
            generated = (self.places.generated / f"{name}-{source.id}.archive",)
        optional = source.origin == "remote" and name not in ("videos", "davis")
        return Supplied(
            name, out, (out,), origins, generated, optional, advice(self.settings, name)
        )
