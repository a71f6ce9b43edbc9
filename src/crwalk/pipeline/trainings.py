"""Map each run and seed to its output folder and cache key."""

from collections.abc import Mapping
from pathlib import Path

from crwalk.pipeline.assets import Asset, Assets
from crwalk.pipeline.evaluations import Model
from crwalk.pipeline.keys import JobTable, Key, Keyed
from crwalk.pipeline.sources import Source
from crwalk.report.study import Trained
from crwalk.runtime.storage import digest
from crwalk.settings.datasets import shares
from crwalk.settings.preset import Settings
from crwalk.settings.training import Train
from crwalk.training.job import MODEL, Share, TrainConfig, TrainJob


class Trainings:
    def __init__(
        self, settings: Settings, assets: Assets, sources: Mapping[str, Source | None]
    ) -> None:
        self.settings, self.assets, self.sources = settings, assets, sources
        self.paths, self.keys = assets.paths, assets.keys
        self.runs = JobTable[TrainJob]()
        self._added: dict[tuple[str, int], TrainJob] = {}

    def add(self, run: str, seed: int) -> TrainJob:
        """With its earlier stages. Asking again gives the same job."""
        if (run, seed) not in self._added:
            job = self._added[run, seed] = self._job(run, seed)
            self.runs[job.name] = job
        return self._added[run, seed]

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

    def _job(self, run: str, seed: int) -> TrainJob:
        settings, train = self.settings, self.settings.without_stages(run)
        *before, _ = settings.stages_of(run)
        earlier = self.add(before[-1], seed) if before else None
        init = None if earlier else self.sources.get(f"init {train.init}")
        mixture, files, codes = self._data(train)
        drawn = [(share.fingerprint, share.chance) for share in mixture]
        config = TrainConfig(
            train=train,
            shards=settings.shards,
            data=digest(drawn) if drawn[1:] else mixture[0].fingerprint,
            seed=seed,
            snapshots=settings.snapshots,
            processes=settings.compute.gpus if train.batch_norm == "per_process" else 1,
            init=init.id if init else None,
        )
        if earlier:
            config = config.replace(init=self._key(earlier.config))
            codes.append(Key.parse(earlier.name).code)
        name, _ = self.keys.job("train", run, self._key(config), "train", *codes)
        return TrainJob(
            name=name,
            config=config,
            compute=settings.compute,
            shard_files=files,
            mixture=mixture if mixture[1:] or mixture[0].kind == "images" else (),
            earlier=earlier.out / MODEL if earlier else None,
            workdir=self.paths.training / name,
            set_aside=self.paths.replaced / name,
            out=self.paths.models / name,
            is_keyed=True,
            init_fingerprint=init.content if init else "",
        )

    def _data(self, train: Train) -> tuple[tuple[Share, ...], tuple[Path, ...], list[str]]:
        """The sets, their shards and their code, in an order that no renaming changes."""
        stored = self.assets.training_sets
        chances = shares(train.data)
        mixture, files, codes = [], list[Path](), []
        for name in sorted(chances, key=lambda name: (stored[name].id, chances[name])):
            each = stored[name]
            shards = each.shards[self.settings.shards.rate(train, each.kind)]
            mixture.append(
                Share(kind=each.kind, fingerprint=each.id, chance=chances[name], parts=len(shards))
            )
            files += shards
            codes.append(each.code)
        return tuple(mixture), tuple(files), codes

    def _key(self, config: TrainConfig) -> str:
        return digest(config.identity(), *map(self.keys.revision, ("resample", "train")))
