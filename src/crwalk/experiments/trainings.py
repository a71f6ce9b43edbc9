"""The jobs that train."""

from functools import partial
from pathlib import Path

from crwalk.experiments import tasks
from crwalk.experiments.evaluations import Model
from crwalk.experiments.jobs import Job, Jobs
from crwalk.experiments.keys import Names, revision
from crwalk.experiments.launch import DESCRIPTION
from crwalk.experiments.places import Places
from crwalk.settings import Settings, Train
from crwalk.storage import digest, read_record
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
        gpus = settings.compute.gpus
        if train.batch_norm == "per_process" and gpus > 1 and self._started_on(recipe) != gpus:
            recipe = recipe.but(processes=gpus)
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
        key = digest(self._key(run.recipe), file)
        return Model(key, partial(tasks.load, str(path)), run.recipe.train.network, [path])

    def curve(self, run: Run) -> Path:
        out = self.places.curves / f"{run.name}.json"
        work = partial(tasks.curve, run.out, out)
        self.jobs.add(Job("curve", run.name, [out], work, [run.out / LOG, run.out / PROVENANCE]))
        return out

    def _started_on(self, recipe: Recipe) -> int | None:
        """How many GPUs the run with one GPU's key had. Early releases gave every run that key."""
        name = self.names.names.get(self._key(recipe), "")
        for path in (self.places.models / name / PROVENANCE, self.places.curves / f"{name}.json"):
            if name and path.exists():
                return read_record(path, "provenance")["processes"]
        if name and (path := self.places.training / name / DESCRIPTION).exists():
            return Run.model_validate_json(path.read_bytes()).compute.gpus
        return None

    def _key(self, recipe: Recipe) -> str:
        return digest(recipe.identity(), *(revision(self.settings, s) for s in ("data", "train")))
