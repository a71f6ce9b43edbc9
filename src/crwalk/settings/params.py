"""Read `params.yaml` and resolve one preset."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.runtime.template import template
from crwalk.runtime.text import parse_yaml, read_text
from crwalk.settings.evaluation import BENCHMARKS
from crwalk.settings.merging import merge, nest, overlay
from crwalk.settings.preset import Settings
from crwalk.settings.runs import resolve_runs, section
from crwalk.settings.training import SLOTS
from crwalk.settings.warnings import warn_of_left_out, warn_of_overridden, warn_of_unused

PARAMS = "params.yaml"
DERIVED = ("run_options", "series", "skipped")  # fields of `Settings` that no file may give
WITH_TARGETS = (*SLOTS, "propagator", "figures", "benchmarks")  # arguments stand under these


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """['train.steps=5'] -> {'train': {'steps': 5}}"""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        keys, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"'{assignment}' should look like train.learning_rate=1e-3")
        changes = merge(changes, nest(keys, parse_yaml(text, assignment)))
    return changes


def explain(error: ValidationError) -> str:
    """The first problem. Later ones tend to repeat it, once for each run."""
    first = error.errors()[0]
    # Pydantic lists the branches of a union among the keys.
    keys = [str(key) for key in first["loc"] if not re.search(r"\[|^constrained-", str(key))]
    if keys[:1] == ["run_options"]:
        keys[0] = "runs"
    message = first["msg"].removeprefix("Value error, ")
    if not isinstance(first["input"], dict):
        message += f", got {first['input']!r}"
    return f"{'.'.join(keys)}: {message}" if keys else message


class ParamsFiles(NamedTuple):
    """Where the settings are read from."""

    workspace: Path | None = None  # has the params.yaml to use if the working folder has none
    config_files: tuple[Path, ...] = ()  # given to Snakemake's --configfile
    command_line: Mapping[str, Any] = {}  # given to its --config

    @property
    def params(self) -> Path:
        """The working folder's params.yaml, or the workspace's, or else the one crwalk ships."""
        folders = (Path(), self.workspace or template())
        return next((f for f in folders if (f / PARAMS).exists()), folders[1]) / PARAMS


def load_settings(
    changes: Mapping[str, Any] | None = None,
    files: ParamsFiles = ParamsFiles(),
    benchmarks: Collection[str] = BENCHMARKS,
) -> Settings:
    """Apply to the settings of params.yaml first the preset's overrides, and then `changes`.

    `benchmarks` are the names that may stand under `local`, beside the videos and the baselines.
    """
    path, command_line = files.params, _typed(files.command_line)
    changes = dict(changes or {})
    changes |= _typed({key: changes[key] for key in command_line if key in changes})
    values = parse_yaml(read_text(path), path)
    if not files.config_files:
        return _resolve(values, changes, path, benchmarks)
    names = ", ".join(file.name for file in files.config_files)
    try:
        return _resolve(*_with_config_files(values, changes, files), names, benchmarks)
    except InputError as error:
        # The same mistake without the files is not theirs.
        alone = _mistake(values, command_line, path, benchmarks)
        if alone and str(alone).partition(": ")[2] == str(error).partition(": ")[2]:
            raise alone from None
        raise


def _with_config_files(
    values: Any, changes: dict[str, Any], files: ParamsFiles
) -> tuple[Any, dict[str, Any]]:
    """Snakemake has put every config file into `changes`. One with presets belongs in `values`."""
    contents = [parse_yaml(read_text(file), file) or {} for file in files.config_files]
    if not any("presets" in content for content in contents):
        return values, changes
    changes = {}
    for content in contents:
        if "presets" in content:  # whose presets override its own top, as in params.yaml
            values = overlay(values, content)
        else:
            changes = merge(changes, content)
    return values, merge(changes, _typed(files.command_line))


def _mistake(*arguments: Any) -> InputError | None:
    try:
        _resolve(*arguments)
    except InputError as error:
        return error
    return None


def _resolve(
    values: Any, changes: dict[str, Any], path: object, benchmarks: Collection[str]
) -> Settings:
    try:
        values, overrides = _apply(section(values, "the file"), _restore_nulls(changes), benchmarks)
        settings = Settings.model_validate(resolve_runs(values))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        raise InputError(f"{path}, preset {values['preset']}: {explain(error)}") from None
    warn_of_unused(settings)
    if not changes.keys() & {"only", "skip"}:
        warn_of_left_out(settings, overrides)
    return settings


def _apply(
    values: dict[str, Any], changes: dict[str, Any], benchmarks: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns all the values of the chosen preset, and those among them that it sets itself."""
    presets = section(values.pop("presets", None), "presets")
    preset = str(changes.pop("preset", values.get("preset", "demo")))
    extended = lineage(preset, presets)
    values |= {"preset": preset, "local": _local(values.get("local"), changes, presets, extended)}
    top = values
    for name, overrides in extended.items():
        warn_of_overridden(top, overrides, name)
        values = overlay(values, overrides)

    # `videos=PATH` is short for `local={videos: PATH}`.
    own = section(merge(values, changes).get("benchmarks"), "benchmarks")
    baselines = section(values.get("baselines"), "baselines")
    datasets = section(merge(values, changes).get("datasets"), "datasets")
    taken = ["videos", *baselines, *Settings.model_fields]
    _check_benchmark_names(own, benchmarks, taken)
    for name in datasets.keys() & {*taken, *benchmarks, *own}:
        raise InputError(f"datasets: the name '{name}' is taken; choose another")
    sources = ["videos", *datasets, *benchmarks, *own, *baselines]
    local = {name: changes.pop(name) for name in sources if name in changes}
    values = merge(overlay(values, changes), {"local": local})
    for name in section(values["local"], "local").keys() - sources:
        raise InputError(f"local: unknown key '{name}'. {did_you_mean(name, sources)}")
    for name in values.keys() & DERIVED:
        raise InputError(f"unknown key '{name}'. {did_you_mean(name, ['runs', 'skip'])}")
    return values, extended[preset]


def lineage(preset: str, presets: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The overrides of the presets that `preset` extends, the furthest first, and then its own."""
    found: dict[str, dict[str, Any]] = {}
    name, what = preset, "preset"
    while name not in found:
        _check_known(name, presets, what)
        found[name] = section(presets[name], f"presets.{name}")
        if (parent := found[name].pop("extends", None)) is None:
            return dict(reversed(found.items()))
        name, what = str(parent), f"preset under presets.{name}.extends"
    raise InputError(f"presets.{name}.extends leads back to {name}")


def _local(
    in_file: Any, changes: dict[str, Any], presets: Mapping[str, Any], extended: Collection[str]
) -> dict[str, Any]:
    """The paths of a preset and of those that it extends. They are taken out of `changes`."""
    by_preset = section(in_file, "local")
    # In a config file, `local` may be split by preset, as it is in params.yaml.
    if isinstance(given := changes.get("local"), Mapping):
        by_preset = merge(by_preset, {k: v for k, v in given.items() if isinstance(v, Mapping)})
        changes["local"] = {k: v for k, v in given.items() if not isinstance(v, Mapping)}
    for name in by_preset:
        _check_known(name, presets, "preset under local")
    paths: dict[str, Any] = {}
    for name in extended:
        paths |= section(by_preset.get(name), f"local.{name}")
    return paths


def _check_known(name: str, names: Collection[str], what: str) -> None:
    if name not in names:
        raise InputError(f"unknown {what} '{name}'. {did_you_mean(name, names)}")


def _check_benchmark_names(
    listed: Mapping[str, Any], known: Collection[str], taken: Collection[str]
) -> None:
    for name, entry in listed.items():
        entry = section(entry, f"benchmarks.{name}")
        if name in taken or (name in known and entry not in ({}, {"layout": name})):
            raise InputError(f"benchmarks: the name '{name}' is taken; choose another")
        if name not in known and not entry:
            raise InputError(f"benchmarks.{name} needs a layout or a _target_")


def _typed(value: Any, is_argument: bool = False) -> Any:
    """Snakemake's --config passes nested numbers on as text, and no schema types an argument."""
    if isinstance(value, Mapping):
        return {
            key: _typed(item, is_argument or not set(str(key).split(".")).isdisjoint(WITH_TARGETS))
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_typed(item, is_argument) for item in value]
    if is_argument and isinstance(value, str) and re.fullmatch(r"[\w.+-]+", value):
        typed = parse_yaml(value, value)
        return typed if isinstance(typed, int | float | None) else value
    return value


def _restore_nulls(value: Any) -> Any:
    """Snakemake's --config passes `null` on as text."""
    if isinstance(value, Mapping):
        return {key: _restore_nulls(item) for key, item in value.items()}
    return None if value == "null" else value
