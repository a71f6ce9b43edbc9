"""The jobs that train."""

from functools import partial
from pathlib import Path

from crwalk.experiments import tasks
from crwalk.experiments.evaluations import Model
from crwalk.experiments.jobs import Job, Jobs
from crwalk.experiments.keys import Names, revision
from crwalk.experiments.places import Places
from crwalk.settings import Settings, Train
from crwalk.storage import digest
from crwalk.training.run import LOG, MODEL, PROVENANCE, SKIPPED, Recipe, Run, snapshot_name


class Trainings:
    def __init__(
        self, settings: Settings, jobs: Jobs, videos: str, shards: dict[float, list[Path]]
    ) -> None:
        self.settings, self.jobs, self.videos, self.shards = settings, jobs, videos, shards
        self.places = places = Places(settings.preset)
        self.names = Names(places.training, places.curves, places.models)
        self.runs: dict[str, Run] = {}  # by the name of their job

    def add(self, label: str, train: Train, seed: int) -> Run:
        settings = self.settings
        recipe = Recipe(
            train=train,
            shards=settings.shards,
            data=self.videos,
            seed=seed,
            snapshots=settings.snapshots,
        )
        name = self.names(label, self._key(recipe))
        shards = self.shards[settings.shards.rate(train)]
        run = self.runs[name] = Run(
            name=name,
            recipe=recipe,
            compute=settings.compute,
            shard_files=tuple(shards),
            state=self.places.training / name,
            out=self.places.models / name,
        )
        snapshots = map(snapshot_name, range(1, settings.snapshots + 1))
        outputs = [run.out / file for file in (MODEL, LOG, SKIPPED, PROVENANCE, *snapshots)]
        self.jobs.add(Job("train", name, outputs, partial(tasks.train, run), shards))
        return run

    def model(self, run: Run, file: str = MODEL) -> Model:
        path = run.out / file
        return Model(digest(self._key(run.recipe), file), partial(tasks.load, str(path)), [path])

    def curve(self, run: Run) -> Path:
        out = self.places.curves / f"{run.name}.json"
        work = partial(tasks.curve, run.out, out)
        self.jobs.add(Job("curve", run.name, [out], work, [run.out / LOG, run.out / PROVENANCE]))
        return out

    def _key(self, recipe: Recipe) -> str:
        return digest(recipe.identity(), *(revision(self.settings, s) for s in ("data", "train")))
