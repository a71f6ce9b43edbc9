"""Keep `builtin` at the version that a preset's stored results were made with."""

from collections.abc import Collection
from functools import cache

from crwalk.encoders.registry import VERSIONS, is_name
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.records import stored_trainings
from crwalk.runtime.storage import file_hash, try_record
from crwalk.settings import Settings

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


def version_of_init(paths: Paths) -> str:
    """The version that the stored trainings with `init: builtin` started from."""
    records = (
        r for r in stored_trainings(paths) if r["settings"]["train"].get("init") == "builtin"
    )
    return _newest_among({record.get("init_sha256") for record in records})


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
