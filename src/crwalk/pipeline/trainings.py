"""Map each run and seed to its output folder and cache key."""

from pathlib import Path

from crwalk.compat.builtin import InitVersions
from crwalk.compat.records import gpus_of
from crwalk.pipeline.assets import Asset, Assets
from crwalk.pipeline.evaluations import Model
from crwalk.pipeline.keys import JobTable, OutputNames, revision
from crwalk.pipeline.sources import Source
from crwalk.report.study import Trained
from crwalk.runtime.storage import digest
from crwalk.settings.preset import Settings
from crwalk.settings.training import Train
from crwalk.training.job import MODEL, TrainConfig, TrainJob


class Trainings:
    def __init__(self, settings: Settings, assets: Assets, videos: str) -> None:
        self.settings, self.assets, self.videos = settings, assets, videos
        self.paths = paths = assets.paths
        self.names = OutputNames(paths.training, paths.curves, paths.models)
        self.runs = JobTable[TrainJob]()
        self._init_versions = InitVersions(paths, self._stored_name)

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
        config, gpus = self._init_versions.pin(config), settings.compute.gpus
        keeps_apart = train.batch_norm == "per_process" and gpus > 1
        if keeps_apart and gpus_of(self.paths, self._stored_name(config)) != gpus:
            config = config.replace(processes=gpus)
        name = self.names(label, self._key(config))
        self.runs[name] = TrainJob(
            name=name,
            config=config,
            compute=settings.compute,
            shard_files=self.assets.shards(settings.shards.rate(train)),
            workdir=self.paths.training / name,
            out=self.paths.models / name,
            init_fingerprint=init.content if init else "",
        )
        return self.runs[name]

    def model(self, run: TrainJob, file: str = MODEL) -> Model:
        weights = Asset(run.name, run.out / file, rule_outputs=(run.out / file,))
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
        name = self._stored_name(run.config.replace(train=train))
        return None if name in self.runs else name

    def curve(self, run: TrainJob) -> Path:
        return self.paths.curves / f"{run.name}.json"

    def _stored_name(self, config: TrainConfig) -> str | None:
        return self.names.find(self._key(config))

    def _key(self, config: TrainConfig) -> str:
        return digest(
            config.identity(), *(revision(self.settings, s) for s in ("resample", "train"))
        )
