"""Map each run and seed to its output folder and cache key."""

from pathlib import Path

from crwalk.pipeline.assets import Asset, Assets
from crwalk.pipeline.evaluations import Model
from crwalk.pipeline.keys import JobTable, Key, Keyed
from crwalk.pipeline.sources import Source
from crwalk.report.study import Trained
from crwalk.runtime.storage import digest
from crwalk.settings.preset import Settings
from crwalk.settings.training import Train
from crwalk.training.job import MODEL, TrainConfig, TrainJob


class Trainings:
    def __init__(self, settings: Settings, assets: Assets, videos: str) -> None:
        self.settings, self.assets, self.videos = settings, assets, videos
        self.paths, self.keys = assets.paths, assets.keys
        self.runs = JobTable[TrainJob]()

    def add(self, label: str, train: Train, seed: int, init: Source | None) -> TrainJob:
        settings = self.settings
        shards, data, snapshots = settings.shards, self.videos, settings.snapshots
        config = TrainConfig(
            train=train,
            shards=shards,
            data=data,
            seed=seed,
            snapshots=snapshots,
            init=init.id if init else None,
        )
        if train.batch_norm == "per_process":
            config = config.replace(processes=settings.compute.gpus)
        name, _ = self.keys.job("train", label, self._key(config), "train", self.assets.shards_code)
        self.runs[name] = TrainJob(
            name=name,
            config=config,
            compute=settings.compute,
            shard_files=self.assets.shards(settings.shards.rate(train)),
            workdir=self.paths.training / name,
            out=self.paths.models / name,
            is_keyed=True,
            init_fingerprint=init.content if init else "",
        )
        return self.runs[name]

    def model(self, run: TrainJob, file: str = MODEL) -> Model:
        weights = Asset(
            run.name, run.out / file, rule_outputs=(run.out / file,), code=Key.parse(run.name).code
        )
        return Model(
            key=digest(self._key(run.config), file),
            network=run.config.train.network,
            weights=weights,
            trained=Trained(curve=self.curve(run), weights=run.out / file),
            seed=run.config.seed,
        )

    def stored_in_float32(self, run: TrainJob) -> str | None:
        """The name of the same run in that precision, if it was begun in this workspace."""
        train = run.config.train.replace(precision="float32")
        key = Key(self._key(run.config.replace(train=train)))
        name = next(iter(self.keys.others("train", Keyed("", key))), None)
        return None if name in self.runs else name

    def curve(self, run: TrainJob) -> Path:
        return self.paths.curve(run.name)

    def _key(self, config: TrainConfig) -> str:
        return digest(config.identity(), *map(self.keys.revision, ("resample", "train")))
