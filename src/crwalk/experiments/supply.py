"""The jobs that bring data: generate, download, unpack and resample."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from crwalk.data.shards import shard_name
from crwalk.experiments import tasks
from crwalk.experiments.jobs import Job, Jobs
from crwalk.experiments.keys import revision
from crwalk.experiments.optional import attempt
from crwalk.experiments.places import Places
from crwalk.experiments.sources import Source, absence, advice
from crwalk.settings import Download, Settings
from crwalk.storage import digest


@dataclass(frozen=True)
class Supplied:
    """A benchmark or weights, as a later job finds them."""

    id: str
    location: Path | str | None  # None if the data is on record but not here
    inputs: list[Path] = field(default_factory=list)


class Supply:
    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        self.settings, self.jobs, places = settings, jobs, Places(settings.preset)
        self.data, self.scratch = places.data, places.scratch
        self.rates = sorted({settings.shards.rate(train) for train in settings.runs.values()})

    def shards(self, source: Source) -> dict[float, list[Path]]:
        """For each stored rate, its shards."""
        settings, shards = self.settings, self.settings.shards
        key = digest(
            source.id, shards.changes("max_skipped", "still_fps"), revision(settings, "data")
        )
        replacements = self._replacements(source)
        done: list[Job] = []
        for n in range(source.parts):
            name, path, part, inputs = f"part_{n}-{key}", source.path, (0, 1), []
            out = self.data / "videos" / name
            if source.archives:
                path = source.archives[n]
            elif source.origin == "local":
                part = (n, source.parts)
            elif source.origin != "absent":
                # Each download waits for an earlier part, which bounds the archives on disk.
                earlier = n - settings.compute.archives_on_disk
                path = self._archive(
                    source, n, name, done[earlier].outputs[-1:] if earlier >= 0 else []
                )
                inputs = [path, *replacements]
            work = tasks.refusal(absence(settings, "videos"))
            if path:
                work = partial(tasks.resample, path, out, self.rates, shards, part, *replacements)
            outputs = [*(out / shard_name(rate) for rate in self.rates), out / "skipped.csv"]
            done.append(self.jobs.add(Job("resample", name, outputs, work, inputs)))
        return {rate: [job.outputs[i] for job in done] for i, rate in enumerate(self.rates)}

    def benchmark(self, name: str, source: Source) -> Supplied:
        if source.origin == "absent" or (source.origin == "local" and not source.archives):
            return Supplied(source.id, source.path)
        out = self.data / "benchmarks" / f"{name}-{source.id}"
        inputs = self._generated(name, source)
        files: list[Download | Path] = [*source.archives, *inputs, *source.downloads]
        help_ = advice(self.settings, name)
        work = partial(tasks.unpack_all, files, out, self.scratch / "downloads", help_, name)
        work = partial(attempt, work, out, [], source.origin == "remote" and name != "davis")
        self.jobs.add(Job("download_benchmark", out.name, [out], work, inputs))
        return Supplied(source.id, out, [out])

    def weights(self, name: str, source: Source) -> Supplied:
        if source.origin == "function":
            return Supplied(
                source.id, self.settings.local.get(name) or self.settings.baselines[name].weights
            )
        if source.origin != "remote":
            return Supplied(source.id, source.path)
        out = self.data / "weights" / f"{name}-{source.id}.pth"
        work = partial(tasks.fetch, source.downloads[0], out, advice(self.settings, name))
        work = partial(attempt, work, out, [], name != self.settings.stand_in)
        self.jobs.add(Job("download_weights", out.stem, [out], work))
        return Supplied(source.id, out, [out])

    def _generated(self, name: str, source: Source) -> list[Path]:
        if source.origin != "generated" or not self.settings.synthetic:
            return []
        out = self.scratch / "generated" / f"{name}-{source.id}.archive"
        work = partial(tasks.generate, name, self.settings.synthetic, out)
        return self.jobs.add(Job("generate", out.stem, [out], work)).outputs

    def _archive(self, source: Source, n: int, name: str, after: list[Path]) -> Path:
        out = self.scratch / "downloads" / f"{name}.tar.gz"
        generated = self._generated("videos", source)
        origin = generated[0] if generated else source.downloads[n]
        work = partial(tasks.fetch, origin, out, advice(self.settings, "videos"))
        self.jobs.add(Job("download_videos", name, [out], work, generated + after))
        return out

    def _replacements(self, source: Source) -> list[Path]:
        if source.origin != "remote" or not (url := self.settings.sources.videos.replacements):
            return []
        out = self.scratch / "replacements" / f"videos-{digest(url)}"
        help_ = "To go without, set sources.videos.replacements to null."
        work = partial(
            tasks.unpack_all, [Download(url=url)], out, self.scratch / "downloads", help_
        )
        return self.jobs.add(Job("download_replacements", out.name, [out], work)).outputs
