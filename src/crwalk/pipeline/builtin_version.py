"""Hold `builtin` at the version that a preset's stored results are of, when a newer one ships."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from crwalk.encoders.registry import NEWEST, VERSIONS
from crwalk.pipeline.paths import Paths
from crwalk.runtime.provenance.code import changed_files
from crwalk.runtime.provenance.records import codes_in, read_provenance
from crwalk.settings.preset import Settings
from crwalk.training.job import PROVENANCE

INIT = "train.init"


def with_builtin(settings: Settings, pins: dict[str, str]) -> Settings:
    """`pins` go from a baseline's name, or INIT, to an older version. New ones are added."""
    paths = Paths(settings.preset)
    baselines, local, runs = dict(settings.baselines), dict(settings.local), dict(settings.runs)
    for name, baseline in settings.baselines.items():
        if (local.get(name) or baseline.weights) != "builtin":
            continue
        files = (f for each in settings.benchmarks for f in paths.scores.glob(f"{name}.{each}*"))
        if version := _pin(pins, name, (each.get("weights_sha256") for each in _earlier(files))):
            baselines[name] = baseline.replace(label=f"{baseline.label or name} ({version})")
            if name in local:
                local[name] = version
            else:
                baselines[name] = baselines[name].replace(weights=version)
    for name, train in settings.runs.items():
        if train.init == "builtin" and (version := _pin(pins, INIT, _inits(paths))):
            runs[name] = train.replace(init=version)
    return settings.model_copy(update={"baselines": baselines, "local": local, "runs": runs})


def _pin(pins: dict[str, str], name: str, hashes: Iterable[str | None]) -> str | None:
    if name not in pins:
        used = set(hashes)
        version = next((each for each, sha256 in VERSIONS.items() if sha256 in used), NEWEST)
        if version != NEWEST:
            pins[name] = version
    return pins.get(name)


def _inits(paths: Paths) -> Iterator[str | None]:
    folders = (paths.models, paths.training)
    files = [*paths.curves.glob("*.json"), *(f for d in folders for f in d.glob(f"*/{PROVENANCE}"))]
    for record in _earlier(files):
        if record.get("settings", {}).get("train", {}).get("init") == "builtin":
            yield record.get("init_sha256")


def _earlier(files: Iterable[Path]) -> Iterator[dict[str, Any]]:
    """Today's code used an older version only where the settings named it."""
    for record in map(read_provenance, files):
        is_newest = VERSIONS[NEWEST] in (record.get("weights_sha256"), record.get("init_sha256"))
        if is_newest or not codes_in(record) or changed_files(codes_in(record)):
            yield record
