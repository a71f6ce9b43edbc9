"""Map each run and seed to its output folder and cache key."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

from crwalk.encoders.registry import VERSIONS, is_name
from crwalk.pipeline.assets import Asset, Assets
from crwalk.pipeline.builtin import NEWEST, version_hash, version_of_init
from crwalk.pipeline.evaluations import Model
from crwalk.pipeline.keys import JobTable, OutputNames, revision
from crwalk.pipeline.sources import Source
from crwalk.report.study import Trained
from crwalk.runtime.storage import digest, read_record
from crwalk.settings import Settings, Train
from crwalk.training.job import DESCRIPTION, MODEL, PROVENANCE, TrainConfig, TrainJob


class Trainings:
    def __init__(self, settings: Settings, assets: Assets, videos: str) -> None:
        self.settings, self.assets, self.videos = settings, assets, videos
        self.paths = paths = assets.paths
        self.names = OutputNames(paths.training, paths.curves, paths.models)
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
        if train.init == "builtin" and is_name("builtin"):
            config = self._pin_init(config)
        gpus = settings.compute.gpus
        if train.batch_norm == "per_process" and gpus > 1 and self._started_on(config) != gpus:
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
        key, network = digest(self._key(run.config), file), run.config.train.network
        return Model(
            key, network, weights, trained=Trained(curve=self.curve(run), weights=run.out / file)
        )

    def curve(self, run: TrainJob) -> Path:
        return self.paths.curves / f"{run.name}.json"

    def _pin_init(self, config: TrainConfig) -> TrainConfig:
        """A run keeps the `builtin` that it began with, and a new run takes that of the others."""
        earlier = {
            name: config.replace(
                init=digest(version_hash(name)), train=config.train.replace(init=name)
            )
            for name in VERSIONS
            if name != NEWEST
        }
        for pinned in earlier.values():
            record = self._record(pinned)
            if record and record["settings"]["train"]["init"] == "builtin":
                return pinned
        return earlier.get(self._version_of_init, config)

    @cached_property
    def _version_of_init(self) -> str:
        return version_of_init(self.paths)

    def _record(self, config: TrainConfig) -> dict[str, Any] | None:
        name = self.names.names.get(self._key(config), "")
        paths = (
            self.paths.models / name / PROVENANCE,
            self.paths.curves / f"{name}.json",
            self.paths.training / name / PROVENANCE,
        )
        return next((read_record(p, "provenance") for p in paths if name and p.exists()), None)

    def _started_on(self, config: TrainConfig) -> int | None:
        """How many GPUs the run with one GPU's key had. Early releases gave every run that key."""
        if (record := self._record(config)) and "processes" in record:
            return record["processes"]
        name = self.names.names.get(self._key(config), "")
        if name and (path := self.paths.training / name / DESCRIPTION).exists():
            return json.loads(path.read_bytes())["compute"]["gpus"]
        return None

    def _key(self, config: TrainConfig) -> str:
        return digest(
            config.identity(), *(revision(self.settings, s) for s in ("resample", "train"))
        )
