"""Read `params.yaml` and resolve one preset."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML, YAMLError

from crwalk.benchmarks import LISTED
from crwalk.media.text import read_text
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.settings.preset import Settings


def template() -> Path:
    """Where crwalk's `params.yaml` and workflow lie: in a wheel, or at the top of a checkout."""
    package = Path(__file__).parents[1]
    packed = package / "template"
    return packed if (packed / "params.yaml").exists() else package.parents[1]


def parse_yaml(text: str, name: object) -> Any:
    # YAML 1.2, as in DVC: 1e-4 is a number, and a key given twice is an error.
    try:
        return YAML(typ="safe", pure=True).load(text)
    except YAMLError as error:
        raise InputError(f"{name} is not valid YAML: {error}") from None


def merge(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: merge(base.get(key), value) for key, value in changes.items()}}


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """['train.steps=5'] -> {'train': {'steps': 5}}"""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        keys, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"'{assignment}' should look like train.learning_rate=1e-3")
        value = parse_yaml(text, assignment)
        for key in reversed(keys.split(".")):
            value = {key: value}
        changes = merge(changes, value)
    return changes


def explain(error: ValidationError) -> str:
    """The first problem. Later ones tend to repeat it, once for each run."""
    first = error.errors()[0]
    # Pydantic lists the branches of a union among the keys.
    keys = [str(key) for key in first["loc"] if not re.search(r"\[|^constrained-", str(key))]
    message = first["msg"].removeprefix("Value error, ")
    if not isinstance(first["input"], dict):
        message += f", got {first['input']!r}"
    return f"{'.'.join(keys)}: {message}" if keys else message


def load_settings(changes: Mapping[str, Any] | None = None, path: Path | None = None) -> Settings:
    """Apply to the file's settings first the preset's overrides and then `changes`.

    Without `path`, read `params.yaml` in this folder, or else the one that crwalk ships.
    """
    if path is None:
        path = Path("params.yaml") if Path("params.yaml").exists() else template() / "params.yaml"

    def section(value: Any, name: str) -> dict[str, Any]:
        if not isinstance(value, Mapping | None):
            raise InputError(f"{path}: {name} should be a mapping of keys to values")
        return dict(value or {})

    def known(name: str, names: Mapping[str, Any], what: str) -> str:
        if name not in names:
            raise InputError(f"{path}: unknown {what} '{name}'. {did_you_mean(name, names)}")
        return name

    values = section(parse_yaml(read_text(path), path), "the file")
    changes = _restore_nulls(dict(changes or {}))
    presets = section(values.pop("presets", None), "presets")
    preset = known(str(changes.pop("preset", values.get("preset", "demo"))), presets, "preset")
    places = section(values.pop("local", None), "local")
    for name in places:
        known(name, presets, "preset under local")
    values |= {"preset": preset, "local": section(places.get(preset), f"local.{preset}")}
    overrides = section(presets[preset], f"presets.{preset}")
    _warn_of_overridden(values, overrides, preset)
    values = merge(values, overrides)

    # `videos=PATH` is short for `local={videos: PATH}`.
    sources = ["videos", *LISTED, *section(values.get("baselines"), "baselines")]
    local = {name: changes.pop(name) for name in sources if name in changes}
    values = merge(merge(values, changes), {"local": local})

    runs, train = section(values.get("runs"), "runs"), section(values.get("train"), "train")
    skip = values.pop("skip", None) or []
    if not isinstance(skip, list):
        raise InputError(f"{path}: skip should be a list of runs")
    skip = [known(str(name), runs, "run under skip") for name in skip]
    values["runs"] = {
        name: train | section(run, f"runs.{name}") for name, run in runs.items() if name not in skip
    }
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{path}, preset {preset}: {explain(error)}") from None


def _warn_of_overridden(values: dict[str, Any], overrides: dict[str, Any], preset: str) -> None:
    """An edit that the preset hides would otherwise pass for an experiment that changed nothing."""
    defaults = Settings.model_construct().model_dump(mode="json", exclude={"sources"})

    def compare(edited: Any, default: Any, override: Any, key: str) -> None:
        if all(isinstance(value, Mapping) for value in (edited, default, override)):
            for name in edited.keys() & default.keys() & override.keys():
                compare(edited[name], default[name], override[name], f"{key}.{name}")
        elif edited not in (default, override):
            _warn_once(f"{key[1:]} has no effect: presets.{preset}{key} overrides it.")

    compare(values, defaults, overrides, "")


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def _restore_nulls(value: Any) -> Any:
    """Snakemake's --config passes `null` on as text."""
    if isinstance(value, Mapping):
        return {key: _restore_nulls(item) for key, item in value.items()}
    return None if value == "null" else value
