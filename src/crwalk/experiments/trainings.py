"""Names for the trainings."""

from pathlib import Path

from crwalk.experiments.evaluations import Model
from crwalk.experiments.keys import ByName, Names, revision
from crwalk.experiments.supply import Supplied, Supply
from crwalk.runtime.storage import digest, read_record
from crwalk.settings import Settings, Train
from crwalk.training.run import DESCRIPTION, MODEL, PROVENANCE, Recipe, Run


class Trainings:
    def __init__(self, settings: Settings, supply: Supply, videos: str) -> None:
        self.settings, self.supply, self.videos = settings, supply, videos
        self.places = places = supply.places
        self.names = Names(places.training, places.curves, places.models)
        self.runs = ByName[Run]()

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
        self.runs[name] = Run(
            name=name,
            recipe=recipe,
            compute=settings.compute,
            shard_files=self.supply.shards(settings.shards.rate(train)),
            state=self.places.training / name,
            out=self.places.models / name,
        )
        return self.runs[name]

    def model(self, run: Run, file: str = MODEL) -> Model:
        weights = Supplied(run.name, run.out / file, made=(run.out / file,))
        return Model(digest(self._key(run.recipe), file), run.recipe.train.network, weights)

    def curve(self, run: Run) -> Path:
        return self.places.curves / f"{run.name}.json"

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
