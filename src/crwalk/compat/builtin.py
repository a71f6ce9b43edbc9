"""Keep `builtin` at the version that a preset's stored results were made with."""

from collections.abc import Callable, Collection
from functools import cache, cached_property

from crwalk.compat.records import stored_training, stored_trainings
from crwalk.encoders.registry import VERSIONS, is_name
from crwalk.pipeline.paths import Paths
from crwalk.runtime.storage import digest, file_hash, try_record
from crwalk.settings.preset import Settings
from crwalk.training.job import TrainConfig

NEWEST = next(iter(VERSIONS))


def pin_baselines(settings: Settings) -> Settings:
    """Name the version of each `builtin` baseline whose stored scores are of an earlier one."""
    baselines, local = dict(settings.baselines), dict(settings.local)
    for name, baseline in settings.baselines.items():
        if (local.get(name) or baseline.weights) != "builtin" or not is_name("builtin"):
            continue
        version = _newest_among(_scored_weights(settings, name))
        if version == NEWEST:
            continue
        baselines[name] = baseline.replace(label=f"{baseline.label or name} ({version})")
        if name in local:
            local[name] = version
        else:
            baselines[name] = baselines[name].replace(weights=version)
    return settings.model_copy(update={"baselines": baselines, "local": local})


class InitVersions:
    """A run keeps the `builtin` that it began with, and a new run takes that of the others."""

    def __init__(self, paths: Paths, stored_name: Callable[[TrainConfig], str | None]) -> None:
        self._paths, self._stored_name = paths, stored_name

    def pin(self, config: TrainConfig) -> TrainConfig:
        if config.train.init != "builtin" or not is_name("builtin"):
            return config
        earlier = {
            name: config.replace(
                init=digest(version_hash(name)), train=config.train.replace(init=name)
            )
            for name in VERSIONS
            if name != NEWEST
        }
        for pinned in earlier.values():
            record = stored_training(self._paths, self._stored_name(pinned))
            if record and record["settings"]["train"]["init"] == "builtin":
                return pinned
        return earlier.get(self._of_the_others, config)

    @cached_property
    def _of_the_others(self) -> str:
        records = stored_trainings(self._paths)
        started = (r for r in records if r["settings"]["train"].get("init") == "builtin")
        return _newest_among({record.get("init_sha256") for record in started})


@cache
def version_hash(version: str) -> str:
    return file_hash(VERSIONS[version])


def _newest_among(hashes: Collection[str | None]) -> str:
    """With none of them among `hashes`, this is the newest of all."""
    return next((name for name in VERSIONS if hashes and version_hash(name) in hashes), NEWEST)


def _scored_weights(settings: Settings, baseline: str) -> set[str | None]:
    folder = Paths(settings.preset).scores
    files = (file for b in settings.benchmarks for file in folder.glob(f"{baseline}.{b}[-.]*"))
    records = filter(None, (try_record(file, "scores") for file in files))
    return {record.get("provenance", {}).get("weights_sha256") for record in records}
